// The ESLint rule that keeps imports pointing one way. It goes by where a path leads, however it is spelt.
import { dirname, relative, resolve, sep } from 'node:path';

const ROOT = resolve(import.meta.dirname, '..');

/** Each may import only from those before it. */
const LAYERS = [
  ...['fhir', 'config', 'maia', 'search', 'topics', 'network', 'redis', 'store', 'backup', 'telemetry', 'access'].map(
    (name) => `src/${name}`,
  ),
  ...['subscriptions', 'delivery', 'alerts', 'sources', 'patients', 'operator', 'api'].map((name) => `src/${name}`),
  'workers',
  'cli',
  'bench',
];
const KNOW_MAIA = ['src/maia', 'src/api', 'cli', 'bench'];

/** The console is built from these files too. */
const SCHEMAS = ['src/operator/schemas', 'src/operator/alert-schemas', 'src/operator/token-schemas'];

/** @type {(path: string) => string} */
const fromRoot = (path) =>
  relative(ROOT, path)
    .replaceAll(sep, '/')
    .replace(/\.[jt]sx?$/, '');

/** @type {(path: string) => string} */
const layerOf = (path) => /^(src\/)?[^/]*/.exec(path)?.[0] ?? '';

/** @type {(importer: string, imported: string) => string | undefined} */
const objectionTo = (importer, imported) => {
  const [from, to] = [layerOf(importer), layerOf(imported)];
  if (SCHEMAS.includes(importer)) return 'The console is built from this file, so it imports nothing of ours.';
  if (from === to) return undefined;
  if (from === 'console')
    return SCHEMAS.includes(imported) ? undefined : 'The console knows the broker only by the schemas of /admin.';
  if (to === 'src/maia' && !KNOW_MAIA.includes(from)) return 'What belongs to MAIA goes into its topic.';
  const isBeneath = LAYERS.includes(to) && LAYERS.indexOf(to) < LAYERS.indexOf(from);
  return isBeneath ? undefined : `${from} may not import from ${to}; see docs/architecture.md.`;
};

/** @type {import('eslint').Rule.RuleModule} */
export const importDirection = {
  create: (context) => ({
    /** @type {(node: import('eslint').Rule.Node) => void} */
    ':matches(ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration, TSImportType) > Literal.source':
      (node) => {
        if (node.type !== 'Literal' || typeof node.value !== 'string' || !node.value.startsWith('.')) return;
        const message = objectionTo(
          fromRoot(context.filename),
          fromRoot(resolve(dirname(context.filename), node.value)),
        );
        if (message !== undefined) context.report({ node, message });
      },
  }),
};
