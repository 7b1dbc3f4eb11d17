// The ESLint rule that forbids import cycles. Knip's own check passes over imports of types, which count here too.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

/** @type {Map<string, string[]>} */
const importsByFile = new Map();

/** @type {(file: string, code: string) => string[]} */
const importsIn = (file, code) =>
  ts
    .preProcessFile(code)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => resolve(dirname(file), fileName))
    .flatMap((path) => ['.ts', '.tsx'].map((ending) => path.replace(/\.js$/, ending)).filter(existsSync));

/** @type {(file: string) => string[]} */
const importsOf = (file) => {
  const imports = importsByFile.get(file) ?? importsIn(file, readFileSync(file, 'utf8'));
  importsByFile.set(file, imports);
  return imports;
};

/**
 * The shortest chain of imports that leads from the file back to it.
 * @type {(file: string, code: string) => string[] | undefined}
 */
const cycleThrough = (file, code) => {
  // A Map's iteration reaches the entries that are added meanwhile, so this is a breadth-first search.
  const chains = new Map(importsIn(file, code).map((first) => [first, [file, first]]));
  for (const [last, chain] of chains) {
    if (last === file) return chain;
    for (const next of importsOf(last)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
};

/** @type {import('eslint').Rule.RuleModule} */
export const importCycle = {
  create: (context) => ({
    Program: () => {
      const names = cycleThrough(context.filename, context.sourceCode.text)?.map((file) => relative(context.cwd, file));
      if (names) context.report({ loc: { line: 1, column: 0 }, message: `Import cycle: ${names.join(' → ')}.` });
    },
  }),
};
