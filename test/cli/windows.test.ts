// The npm scripts in a stand-in checkout, with a Node that takes itself to be on Windows.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { tempFile, tempFolder } from '../support/broker.js';

const { scripts } = JSON.parse(readFileSync(packagePath('package.json'), 'utf8'));

function windowsCheckout() {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'node_modules', 'typescript'), { recursive: true });
  cpSync(packagePath('scripts', 'ready.js'), join(cwd, 'scripts', 'ready.js'));
  tempFile('package.json', { type: 'module' }, cwd);
  tempFile('scripts/build.js', "import { mkdirSync } from 'node:fs'; mkdirSync('dist', { recursive: true });", cwd);
  const disguise = tempFile('windows.cjs', "Object.defineProperty(process, 'platform', { value: 'win32' });", cwd);
  const env = { PATH: process.env.PATH, NODE_OPTIONS: `--require "${disguise}"`, comspec: '/bin/sh' };
  return { cwd, run: (name) => spawnSync(scripts[name], { shell: true, cwd, env, encoding: 'utf8' }) };
}

test.each(['start', 'demo', 'test'])('on Windows, npm run %s says at once to use WSL or Compose', (name) => {
  expect(windowsCheckout().run(name)).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringMatching(/^[^\n]*use WSL, or Docker Compose[^\n]*\.\n$/),
  });
});

test('on Windows, installing and building still work, for the client commands', () => {
  const { cwd, run } = windowsCheckout();
  expect([run('prepare').status, existsSync(join(cwd, 'dist')), run('build').status]).toEqual([0, true, 0]);
});
