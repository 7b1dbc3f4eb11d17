import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

/** Each folder of src/ may import only from those before it. */
const LAYERS = [
  'fhir',
  'config',
  'maia',
  'search',
  'topics',
  'network',
  'store',
  'telemetry',
  'access',
  'subscriptions',
  'delivery',
  'detector',
  'sources',
  'operator',
  'api',
];

const OUTER = ['workers', 'cli', 'console'];

const forbid = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

/** The depth counts, since the store has folders of its own that are named like others in src/. */
const mayNotImport = (root, folders) =>
  [1, 2, 3, 4].map((depth) =>
    forbid(
      [`${root}${'/*'.repeat(depth)}.ts`],
      `^(\\.\\./){${depth},}(${folders.join('|')})/`,
      'Imports point one way; see docs/architecture.md.',
    ),
  );

export default defineConfig(
  { ignores: ['dist', 'data'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: ['{cli,console,src,workers,bench}/**/*.{ts,tsx}'],
    extends: [ts.configs.strictTypeChecked, ts.configs.stylisticTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/consistent-type-assertions': ['error', { assertionStyle: 'never' }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': [
        'error',
        { ignoreArrowShorthand: true, ignoreVoidOperator: true },
      ],
      '@typescript-eslint/restrict-template-expressions': [
        'error',
        { allowNumber: true, allowNullish: true, allowAny: false },
      ],
    },
  },
  {
    rules: {
      // The type checker knows Node's globals.
      'no-undef': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  ...LAYERS.flatMap((layer, index) => mayNotImport(`src/${layer}`, [...LAYERS.slice(index + 1), ...OUTER])),
  ...mayNotImport('workers', ['cli', 'console']),
  forbid(
    ['console/**'],
    '^(\\.\\./)+(cli/|workers/|src/(?!operator/schemas\\.js$))',
    'The console knows the broker only through the schemas of /admin.',
  ),
  forbid(
    ['src/operator/schemas.ts'],
    '^(\\.|node:)',
    'The console is built from this file, so it imports nothing of ours.',
  ),
);
