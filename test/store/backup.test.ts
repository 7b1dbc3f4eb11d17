import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Webhook } from 'standardwebhooks';
import { expect, test } from 'vitest';
import { apiFor, eventNumbers } from '../support/api.js';
import {
  runCommand,
  SECRET_KEY,
  startBroker,
  startRedis,
  startScene,
  tempFile,
  tempFolder,
} from '../support/broker.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { upTo } from '../support/samples.js';

const FIXTURES = join(import.meta.dirname, 'fixtures');
const FORMAT_1 = join(FIXTURES, 'format-1.backup');
const emptyStore = () => ({ BROKER_DATA_DIR: tempFolder(), BROKER_SECRET_KEY: SECRET_KEY });

test('a backup taken amid writes is sealed and consistent, and restores numbers and cursors', async () => {
  const { broker, ehr, id } = await startScene({ answer: onEvents(({ number }) => (number <= 20 ? 200 : 503)) });
  await broker.alertsAtOnce(400);
  await expect.poll(ehr.attempts).toContain(21);
  const file = join(tempFolder(), 'backup');
  let result;
  void runCommand(['backup', file], { BROKER_DATA_DIR: broker.dataDir }).then((done) => (result = done));
  let written = 400;
  while (!result) await broker.alert(`e${(written += 1)}`);
  expect(result).toMatchObject({ code: 0, stderr: '' });
  expect(readFileSync(file, 'utf8')).not.toMatch(/"100234|Nieren|sample-ehr-token/);
  await broker.stop();

  const store = emptyStore();
  expect((await runCommand(['restore', file], store)).code).toBe(0);
  ehr.answer = () => 200;
  const restored = await startBroker(store);
  const count = await restored.count(id);
  expect(count).toBeGreaterThan(400);
  // Exactly the writes whose events are in the backup are there themselves.
  const around = await Promise.all([count, count + 1].map((number) => restored.get(`/fhir/RiskAssessment/e${number}`)));
  expect(around.map(({ status }) => status)).toEqual([200, 404]);
  await restored.alert(`e${count + 1}`);
  await ehr.event(count + 1);
  expect(ehr.foci()).toEqual(upTo(count + 1).map((number) => `e${number}`));
});

test('the committed backup of format 1 opens whole, and delivers', async () => {
  const fixture = JSON.parse(readFileSync(join(FIXTURES, 'format-1.json'), 'utf8'));
  const store = emptyStore();
  expect(await runCommand(['restore', FORMAT_1], store)).toMatchObject({ code: 0 });
  const broker = await startBroker({ ...store, BROKER_EVENT_RETENTION: '99999d', BROKER_RESOURCE_RETENTION: '99999d' });
  const owner = apiFor(broker.url, fixture.token);
  const stored = await owner.read(fixture.subscription);
  expect(stored).toMatchObject({ status: 'error', channel: { header: ['Authorization: ***'] } });
  expect(eventNumbers(await owner.ok('GET', `/fhir/Subscription/${stored.id}/$events`))).toEqual([1, 2, 3, 4]);

  // Event 1 was delivered, 2 is a dead letter, and 3 and 4 wait. The old endpoint is never called: `error` sends nothing.
  const ehr = await startReceiver();
  await owner.update(stored.id, { channel: { ...stored.channel, endpoint: ehr.url, header: undefined } });
  await broker.alert('e1');
  await broker.alert('other-patient', (resource) => (resource.subject.identifier.value = '1'));
  await broker.alert('e5');
  const last = await ehr.event(5);
  expect(ehr.foci()).toEqual(['e3', 'e4', 'e5']);
  expect(new Webhook(fixture.secret).verify(last.text, last.headers)).toEqual(last.bundle);
});

test('only a broker raises the format, so a backup before its first start is a way back', async () => {
  const redis = await startRedis();
  const store = { REDIS_URL: redis.url, BROKER_SECRET_KEY: SECRET_KEY };
  const formatOfNextBackup = async () => {
    const file = join(tempFolder(), 'backup');
    await runCommand(['backup', file], store);
    return JSON.parse(readFileSync(file, 'utf8').split('\n')[0]).maiaBrokerBackup;
  };
  await runCommand(['restore', '--paused', FORMAT_1], store);
  expect(await formatOfNextBackup()).toBe(1);
  await redis.client().config('SET', 'maxmemory', 1);
  await startBroker(store);
  expect(await formatOfNextBackup()).toBe(3);
});

test('restore refuses, in one sentence, what it cannot do rightly', async () => {
  const text = readFileSync(FORMAT_1, 'utf8');
  const store = emptyStore();
  const refusals = [
    [tempFile('cut', text.slice(0, text.lastIndexOf('{"sha256'))), store, /damaged or incomplete/],
    [tempFile('changed', text.replace('"error"', '"active"')), store, /damaged or incomplete/],
    [
      tempFile('newer', text.replace('"maiaBrokerBackup":1', '"maiaBrokerBackup":4')),
      store,
      /format 4.*newer maia-broker/,
    ],
    [tempFile('other', '{}'), store, /not a backup/],
    [FORMAT_1, { ...store, BROKER_SECRET_KEY: Buffer.alloc(32, 2).toString('base64') }, /sealed with a key/],
  ];
  for (const [file, settings, message] of refusals) {
    expect(await runCommand(['restore', file], settings)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(message),
    });
  }
  expect((await runCommand(['restore', FORMAT_1], store)).code).toBe(0);
  expect((await runCommand(['restore', FORMAT_1], store)).stderr).toMatch(/^The store is not empty.*\.\n$/);
});

test('restore lists what it revives, and with --paused sends nothing until an operator resumes', async () => {
  const broker = await startBroker();
  await broker.seed();
  const ehr = await startReceiver();
  const [vendor, revoked] = await Promise.all([broker.as('subscriber', 'vendor'), broker.as('publisher', 'revoked')]);
  const id = await vendor.subscribe({ url: `${ehr.url}?key=hidden` });
  await broker.ok('DELETE', `/fhir/Subscription/${await broker.subscribe(ehr)}`);
  await broker.ok('DELETE', `/admin/tokens/${revoked.tokenId}`);
  const file = join(tempFolder(), 'backup');
  await runCommand(['backup', file], { BROKER_DATA_DIR: broker.dataDir });

  const store = emptyStore();
  const [plain, paused] = await Promise.all([
    runCommand(['restore', file], emptyStore()),
    runCommand(['restore', '--paused', '--json', file], store),
  ]);
  const endpoint = `${ehr.url}?***`;
  expect(plain.stdout.replaceAll(/ +/g, ' ').split('\n')).toEqual(
    expect.arrayContaining([`default ${id} vendor active ${endpoint}`, `default ${vendor.tokenId} vendor subscriber`]),
  );
  expect(JSON.parse(paused.stdout)).toEqual({
    file,
    subscriptions: [{ tenant: 'default', id, owner: 'vendor', status: 'active', endpoint, paused: true }],
    tokens: [{ tenant: 'default', id: vendor.tokenId, name: 'vendor', role: 'subscriber' }],
  });

  const restored = await startBroker(store);
  const witness = await startReceiver();
  await restored.subscribe(witness);
  await restored.alerts(2);
  await witness.event(2);
  expect([ehr.foci(), (await restored.read(id)).error]).toEqual([[], expect.stringMatching(/paused by an operator/)]);
  await restored.ok('POST', `/admin/subscriptions/${id}/resume`, {});
  await expect.poll(ehr.foci).toEqual(['e1', 'e2']);
});

test('a store on which a broker has only idled counts as empty', async () => {
  const store = emptyStore();
  const broker = await startBroker(store);
  await broker.redis().hset('maia:1:global:clock', 'offset', 0, 'latest', Date.now());
  await broker.stop();
  expect(await runCommand(['restore', FORMAT_1], store)).toMatchObject({ code: 0 });
});

test('a full Redis is backed up, and a restore into one names the remedy and can be repeated', async () => {
  const redis = await startRedis();
  const store = { REDIS_URL: redis.url, BROKER_SECRET_KEY: SECRET_KEY };
  const limit = (bytes) => redis.client().config('SET', 'maxmemory', bytes);
  await limit(1);
  expect(await runCommand(['restore', FORMAT_1], store)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/does not fit into this Redis; raise its maxmemory.*again\.\n$/),
  });
  await limit(0);
  expect((await runCommand(['restore', '--paused', FORMAT_1], store)).stdout).toContain('resume ID --tenant TENANT');

  const [roomy, full] = [join(tempFolder(), 'backup'), join(tempFolder(), 'backup')];
  await runCommand(['backup', roomy], store);
  await limit(1);
  expect(await runCommand(['backup', full], store)).toMatchObject({ code: 0, stderr: '' });
  const copies = (file) =>
    readFileSync(file, 'utf8')
      .split('\n')
      .filter((line) => line.startsWith('['))
      .sort();
  expect(copies(full)).toEqual(copies(roomy));
});
