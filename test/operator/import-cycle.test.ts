// The lint rule against import cycles finds one of any length, however its imports are written.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Linter } from 'eslint';
import ts from 'typescript-eslint';
import { expect, test } from 'vitest';
import { importCycle } from '../../scripts/import-cycle.js';
import { tempFolder } from '../support/broker.js';

const config = {
  files: ['**/*.ts'],
  languageOptions: { parser: ts.parser },
  plugins: { project: { rules: { cycle: importCycle } } },
  rules: { 'project/cycle': 'error' },
};
const CYCLE = ['Import cycle: a.ts → b.tsx → c.ts → a.ts.'];

test.each([
  ["import { a } from './a.js'", CYCLE],
  ["import type { A } from './a.js'", CYCLE],
  ["export type { A } from './a.js'", CYCLE],
  ["type A = import('./a.js').A", CYCLE],
  ["await import('./a.js')", CYCLE],
  ["// import './a.js'", []],
  ["import './b.js'", []],
])('a imports b, b imports c, and c has %s', (code, messages) => {
  const cwd = tempFolder();
  const files = { 'a.ts': "import './b.js'", 'b.tsx': "import './c.js'", 'c.ts': code };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  const found = new Linter({ cwd }).verify(files['a.ts'], config, join(cwd, 'a.ts'));
  expect(found.map(({ message }) => message)).toEqual(messages);
});
