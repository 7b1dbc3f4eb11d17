// What describes the broker is held to the broker itself.
import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { Validator } from '@seriousme/openapi-schema-validator';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { packagePath } from '../../src/config/package.js';
import { parseSettings, SECRET_SETTINGS, settingsSchema } from '../../src/config/settings.js';
import { spawnBroker, startBroker, tempFolder } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';

const read = (path) => readFileSync(packagePath(path), 'utf8');
const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  'examples/README.md',
  ...readdirSync(packagePath('docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const anchorsOf = (path) =>
  [...read(path).matchAll(/^#+ (.+)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replaceAll(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test("the README's curl commands deliver an alert", async () => {
  const folder = tempFolder();
  const [broker, ehr] = await Promise.all([spawnBroker({ BROKER_ADMIN_TOKEN: '' }, 'all', folder), startReceiver()]);
  await promisify(execFile)('cp', ['-r', packagePath('examples'), folder]);
  const commands = [...read('README.md').matchAll(/```sh\n([^`]+)```/g)]
    .map(([, block]) => block)
    .find((block) => block.includes('curl'));
  // Only the two ports differ from what a reader types.
  const script = `sed -i.bak s/:9090/:${ehr.port}/ examples/samples/subscription.json\n${commands.replaceAll('http://127.0.0.1:8080', broker.url)}`;
  await promisify(execFile)('bash', ['-ec', script], { cwd: folder });
  expect((await ehr.event(1)).bundle.entry).toHaveLength(4);
});

test('the settings reference names every setting, with its real default and its _FILE form', () => {
  const rows = [...read('docs/settings.md').matchAll(/^\| `([A-Z_]+)`( †)? +\| (?:`([^`]+)`)?/gm)];
  expect(rows.map(([, name]) => name).sort()).toEqual(Object.keys(settingsSchema.shape).sort());
  expect(
    rows
      .filter(([, , dagger]) => dagger)
      .map(([, name]) => name)
      .sort(),
  ).toEqual(SECRET_SETTINGS.toSorted());
  expect(parseSettings(Object.fromEntries(rows.map(([, name, , value]) => [name, value])))).toEqual(parseSettings({}));
  const defaulted = Object.entries(parseSettings({})).filter(([, value]) => !Array.isArray(value) || value.length > 0);
  expect(rows.filter(([, , , value]) => value).length).toBe(defaulted.length);
});

test("the manual's examples of .env name only real settings", () => {
  const blocks = PAGES.flatMap((page) => read(page).match(/```dotenv\n[^]*?```/g) ?? []);
  const names = blocks.flatMap((block) => block.match(/^\w+(?==)/gm));
  expect(names).toContain('BROKER_WATCH_URL');
  expect(names.filter((name) => !(name in settingsSchema.shape))).toEqual([]);
});

test('every metric in a rule, panel or page exists, and every metric is documented', async () => {
  const broker = await spawnBroker({});
  const served = [...(await broker.get('/metrics')).text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name);
  const namedIn = (path) =>
    [...read(path).matchAll(/maia_broker_\w*[a-z]\b/g)].map(([name]) => name.replace(/_(bucket|count|sum)$/, ''));
  const named = ['deploy/prometheus/alerts.yml', 'deploy/grafana/dashboard.json', ...PAGES].flatMap(namedIn);
  expect(named.filter((name) => !served.includes(name))).toEqual([]);
  expect(
    served.filter((name) => !/_(process|nodejs)_/.test(name) && !namedIn('docs/metrics.md').includes(name)),
  ).toEqual([]);
});

test('every link in the docs, and every alert rule, leads to a page and a heading', () => {
  const { rules } = parse(read('deploy/prometheus/alerts.yml')).groups[0];
  const links = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!http)([^)]+)\)/g)].map(([, link]) =>
      link.startsWith('#') ? page + link : join(dirname(page), link),
    ),
  );
  const broken = [...links, ...rules.map(({ annotations }) => annotations.runbook_url)].filter((link) => {
    const [path, anchor] = link.split('#');
    return !existsSync(packagePath(path)) || (anchor && !anchorsOf(path).includes(anchor));
  });
  expect([links.length > 20, broken]).toEqual([true, []]);
});

test('the OpenAPI description is valid, and has exactly the routes that answer under /fhir and /admin', async () => {
  const broker = await startBroker();
  const description = await broker.ok('GET', '/openapi.json');
  expect(await new Validator().validate(structuredClone(description))).toEqual({ valid: true });

  const described = Object.entries(description.paths).flatMap(([path, operations]) =>
    Object.keys(operations).map((method) => [method.toUpperCase(), path]),
  );
  const served = broker.routes.filter(({ path }) => /^\/(fhir|admin)/.test(path));
  expect(described.map((route) => route.join(' ').replaceAll(/\{(\w+)\}/g, ':$1')).sort()).toEqual(
    served.map(({ method, path }) => `${method} ${path}`).sort(),
  );
  // The metrics name the route that really took each request, so one that is shadowed by another shows.
  for (const [method, path] of described)
    await broker.send(method, path.replace('{type}', 'Device').replaceAll(/\{\w+\}/g, '1'));
  const { text } = await broker.get('/metrics');
  expect(
    served.filter(
      ({ method, path }) =>
        !new RegExp(`method="${method}",status="\\d+",route="${path.replace('$', '\\$')}"`).test(text),
    ),
  ).toEqual([]);
});
