import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { Child } from '../../bench/support/child.js';
import { freePort } from '../../bench/support/free-port.js';
import { packagePath } from '../../src/config/package.js';
import { tempFile, tempFolder } from '../support/broker.js';

const run = async (command, args, cwd) => (await promisify(execFile)(command, args, { cwd })).stdout;

test('the tarball installs outside the checkout, and demo and serve work, with topics and console', async () => {
  const cwd = tempFolder();
  const [{ filename, files }] = JSON.parse(
    await run('npm', ['pack', '--json', '--pack-destination', cwd], packagePath()),
  );
  expect(files.map(({ path }) => path).filter((path) => /^(src|test|dist\/bench)\//.test(path))).toEqual([]);
  tempFile('package.json', {}, cwd);
  await run('npm', ['install', `./${filename}`], cwd);

  const command = join(cwd, 'node_modules', '.bin', 'maia-broker');
  expect(await run(command, ['demo'], cwd)).toMatch(/three delivered/);
  const port = await freePort();
  const broker = new Child({
    command,
    args: ['serve'],
    cwd,
    env: { PORT: `${port}`, BROKER_TOPIC_PACKS: 'isik' },
    ready: /is ready/,
  });
  onTestFinished(() => broker.kill('SIGTERM'));
  await broker.start();
  const get = async (path) => (await fetch(`http://127.0.0.1:${port}${path}`)).text();
  expect(await get('/fhir/metadata')).toMatch(/maia-alert-accepted.*patient-merge.*encounter-merge.*generic/);
  expect(await get('/console/app.js')).toContain('Sign in');
}, 300_000);
