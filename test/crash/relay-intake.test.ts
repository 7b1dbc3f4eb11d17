import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCommand, SECRET_KEY, sharedSettings, spawnBroker, startBroker, tempFolder } from '../support/broker.js';
import { alertFrom, startReadable } from '../support/notifications.js';
import { startReceiver } from '../support/receiver.js';
import { upTo } from '../support/samples.js';

const RELAY = '/fhir/$relay';

test('sent to two processes at once, amid kills and an outage of the upstream, each event arrives once and in order', async () => {
  const [{ redis, settings }, upstream, ehr] = await Promise.all([sharedSettings(), startReadable(), startReceiver()]);
  const relaying = { ...settings, BROKER_RELAY_URL: upstream.base };
  const [doomed, other] = await Promise.all([spawnBroker(relaying), startBroker(relaying, { role: 'api' })]);
  const id = await other.subscribe(ehr);
  upstream.failing.e20 = 503;

  const restarts = [];
  for (const number of upTo(100)) {
    const bundle = alertFrom(`e${number}`, { content: number % 2 === 0 ? 'id-only' : 'full-resource' });
    const send = (broker) => broker.post(RELAY, bundle).then(({ status }) => status, String);
    const sending = Promise.all([send(doomed), send(other)]);
    if (number === 10) restarts.push(doomed.process.kill().then(() => doomed.process.start()));
    if (number === 60) restarts.push(Promise.all(restarts).then(() => redis.kill().then(() => redis.start())));
    if (!(await sending).includes(200)) await expect.poll(() => send(other)).toBe(200);
  }
  await Promise.all(restarts);
  delete upstream.failing.e20;

  await expect.poll(ehr.numbers, { timeout: 40_000 }).toContain(100);
  expect(await other.count(id)).toBe(100);
  expect([...new Set(ehr.foci())]).toEqual(upTo(100).map((number) => `e${number}`));
});

test('held events, their order and the marks outlast a new key, a backup and its restore', async () => {
  const [upstream, ehr] = await Promise.all([startReadable(), startReceiver()]);
  const relaying = { BROKER_RELAY_URL: upstream.base };
  const broker = await startBroker(relaying);
  await broker.subscribe(ehr);
  upstream.failing.a = 503;
  await broker.ok('POST', RELAY, alertFrom('a', { content: 'id-only' }));
  await broker.ok('POST', RELAY, alertFrom('b'));
  await broker.stop();

  const newKey = Buffer.alloc(32, 7).toString('base64');
  const file = join(tempFolder(), 'backup');
  const old = { BROKER_DATA_DIR: broker.dataDir, BROKER_SECRET_KEY: `${newKey},${SECRET_KEY}` };
  const fresh = { BROKER_DATA_DIR: tempFolder(), BROKER_SECRET_KEY: newKey };
  expect(await runCommand(['reseal'], old)).toMatchObject({ code: 0 });
  expect(await runCommand(['backup', file], old)).toMatchObject({ code: 0 });
  expect(await runCommand(['restore', file], fresh)).toMatchObject({ code: 0 });

  delete upstream.failing.a;
  const restored = await startBroker({ ...relaying, ...fresh });
  expect((await restored.post(RELAY, alertFrom('b'))).message).toContain('Repeats: 1');
  await ehr.event(2);
  expect(ehr.foci()).toEqual(['a', 'b']);
});
