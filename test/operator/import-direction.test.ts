import { Linter } from 'eslint';
import ts from 'typescript-eslint';
import { expect, test } from 'vitest';
import { importDirection } from '../../scripts/import-direction.js';
import { packagePath } from '../../src/config/package.js';

const config = {
  files: ['**/*.ts'],
  languageOptions: { parser: ts.parser },
  plugins: { project: { rules: { direction: importDirection } } },
  rules: { 'project/direction': 'error' },
};

test.each([
  ['src/store/events/a.ts', "import '../subscriptions/subscription.js'", 0],
  ['src/api/a.ts', "import '../store/store.js'", 0],
  ['console/a.ts', "import '../src/operator/schemas.js'", 0],
  ['src/store/events/a.ts', "import '../../subscriptions/view.js'", 1],
  ['src/store/a.ts', "await import('./../../src/api/app.js')", 1],
  ['src/store/a.ts', "type A = import('../api/app.js').AppParts", 1],
  ['src/store/a.ts', "export * from '../../bench/support/child.js'", 1],
  ['src/redis/a.ts', "import '../store/format.js'", 1],
  ['src/store/a.ts', "import '../backup/file.js'", 1],
  ['src/unlisted/a.ts', "import '../fhir/json.js'", 1],
  ['src/delivery/a.ts', "import '../maia/accept.js'", 1],
  ['console/a.ts', "import '../src/fhir/json.js'", 1],
  ['cli/a.ts', "import '../console/api.js'", 1],
])('in %s, %s has %i faults', (file, code, faults) => {
  const found = new Linter({ cwd: packagePath() }).verify(code, config, packagePath(file));
  expect(found.map(({ ruleId }) => ruleId)).toEqual(Array(faults).fill('project/direction'));
});
