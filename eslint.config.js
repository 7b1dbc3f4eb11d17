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
  'subscriptions',
  'ops',
  'access',
  'detector',
  'delivery',
  'api',
];

const mayNotImport = (files, folders) => ({
  files,
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          { regex: `^(\\.\\./)+(${folders.join('|')})/`, message: 'Imports point one way; see docs/architecture.md.' },
        ],
      },
    ],
  },
});

export default defineConfig(
  { ignores: ['dist', 'data'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: ['{cli,src,workers,bench}/**/*.{ts,tsx}'],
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
  ...LAYERS.map((layer, index) => mayNotImport([`src/${layer}/**`], [...LAYERS.slice(index + 1), 'workers', 'cli'])),
  mayNotImport(['workers/**'], ['cli']),
);
