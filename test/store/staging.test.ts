import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { tenantKey, transientKey } from '../../src/redis/keys.js';
import { Connection } from '../../src/redis/connection.js';
import { BACKUP_LOCK, BACKUP_NOTES } from '../../src/redis/script.js';
import { Staging } from '../../src/store/commit/staging.js';
import { runCommand, SECRET_KEY, startBroker, startRedis, startScene, tempFolder } from '../support/broker.js';
import { byNumber, erase, decryptStore } from '../support/erasure.js';
import { startReceiver } from '../support/receiver.js';
import { evaluation, upTo } from '../support/samples.js';

const NOTE = 'confidential '.repeat(8000);
const bulky = (resource) => (resource.note = [{ text: NOTE }]);
const IDS = upTo(8).map((number) => `e${number}`);
const PATIENT = byNumber(evaluation('any').subject.identifier.value, evaluation('any').subject.identifier.system);

/** Its resources and events take several steps. */
const LARGE = {
  resourceType: 'Bundle',
  type: 'transaction',
  entry: IDS.map((id) => ({
    resource: evaluation(id, 'accepted', bulky),
    request: { method: 'PUT', url: `RiskAssessment/${id}` },
  })),
};

async function startStage() {
  const redis = await startRedis();
  const scene = await startScene({ settings: { REDIS_URL: redis.url } });
  const client = redis.client();
  // The first write finds the subscription index out of date, and is attempted twice.
  await scene.broker.alert('first');
  const staged = () => client.keys(transientKey('staged', '*'));
  const stored = async () => [await scene.broker.count(scene.id), (await client.keys('*}:resource:*/e?')).length];
  return { ...scene, redis, client, staged, stored, send: () => scene.broker.post('/fhir', LARGE) };
}

/** Puts `around` in the place of the next staging, and gives it the real one. */
function aroundStaging(around) {
  const { send } = Staging.prototype;
  const spy = vi.spyOn(Staging.prototype, 'send').mockImplementationOnce(function (...args) {
    return around(() => send.apply(this, args));
  });
  onTestFinished(() => spy.mockRestore());
  return spy;
}

const beforeCommit = (meanwhile) => aroundStaging((stage) => stage().then(meanwhile));

test('a large commit stores what small ones do, for good', async () => {
  const { broker, ehr, redis, client, staged, send } = await startStage();
  const [small, large] = ['small', 'e1'].map((id) => tenantKey('default', 'resource', `RiskAssessment/${id}`));
  for (const id of ['small', 'e1']) await broker.store(evaluation(id));
  for (const key of [small, large]) await client.hset(key, 'of-a-later-release', 'kept');
  let ahead;
  const spy = beforeCommit(async () => (ahead = await Promise.all((await staged()).map((key) => client.hvals(key)))));
  await broker.alert('small', bulky);
  expect(spy).not.toHaveBeenCalled();

  expect((await send()).status).toBe(200);
  expect(ahead).toHaveLength(2 * IDS.length);
  for (const [sealed] of ahead) expect(Buffer.from(sealed.slice(9), 'base64').includes('confidential')).toBe(false);
  await expect.poll(ehr.foci).toEqual(['first', 'small', ...IDS]);
  const opened = await decryptStore(client);

  // Redis replays its file long after the staged keys would have expired.
  await redis.kill();
  const file = join(redis.folder, 'appendonlydir', 'appendonly.aof.1.incr.aof');
  const commands = readFileSync(file, 'latin1');
  const aged = commands.replaceAll(/(:staged:\S+\r\n\$13\r\n)\d{13}/g, (_, start) => start + 10 ** 12);
  expect(aged === commands).toBe(false);
  writeFileSync(file, aged, 'latin1');
  await redis.start();
  expect((await decryptStore(client)).split('\n').sort()).toEqual(opened.split('\n').sort());
  expect(await client.hgetall(large)).toEqual({ ...(await client.hgetall(small)), sealed: expect.any(String) });
  const events = await client.keys(tenantKey('default', 'event', '*'));
  for (const key of events) expect((await client.hkeys(key)).sort()).toEqual(['at', 'holders', 'refs', 'sealed']);
  for (const key of await client.keys('maia:1:{*')) expect(await client.pttl(key)).toBe(-1);
  expect(await staged()).toEqual([]);
});

test('a subscription that comes meanwhile gets the events', async () => {
  const { broker, staged, stored, send } = await startStage();
  const other = await startReceiver();
  beforeCommit(() => broker.subscribe(other));
  expect([(await send()).status, await stored(), await staged()]).toEqual([200, [9, 8], []]);
  await expect.poll(other.foci).toEqual(IDS);
});

test('what an attempt has staged in vain is removed', async () => {
  const { broker, id, staged, send } = await startStage();
  const spy = beforeCommit(() => broker.store(evaluation('e3')));
  expect([(await send()).status, await broker.count(id), await staged()]).toEqual([200, 9, []]);
  expect((await broker.get('/fhir/RiskAssessment/e3')).body.meta.versionId).toBe('2');

  spy.mockRestore();
  for (const each of IDS) await broker.ok('DELETE', `/fhir/RiskAssessment/${each}`);
  beforeCommit(() => broker.ok('DELETE', `/fhir/Subscription/${id}`));
  expect([(await send()).status, await staged()]).toEqual([200, []]);
});

test.each([
  ['a value is gone', ({ client }, keys) => client.del(keys[5]), /is gone, and nothing was stored/],
  ['Redis has become full', ({ client }) => client.config('SET', 'maxmemory', '1'), /OOM/],
])('if %s, nothing is stored or left, and the Bundle can be repeated', async (_, harm, cause) => {
  const stage = await startStage();
  const { client, staged, stored, send } = stage;
  beforeCommit(async () => harm(stage, await staged()));
  const { status, message } = await send();
  await client.config('SET', 'maxmemory', '0');
  expect([status, message, await stored(), await staged()]).toEqual([503, expect.stringMatching(cause), [1, 0], []]);
  expect([(await send()).status, await stored()]).toEqual([200, [9, 8]]);
});

test('a Redis that fills up between two steps is emptied of them again', async () => {
  const { client, staged, stored, send } = await startStage();
  const { run } = Connection.prototype;
  const steps = [];
  const spy = vi.spyOn(Connection.prototype, 'run').mockImplementation(async function (script, tenant, args, texts) {
    if (texts && steps.push(texts) === 2) await client.config('SET', 'maxmemory', '1');
    return run.call(this, script, tenant, args, texts);
  });
  onTestFinished(() => spy.mockRestore());
  const { status } = await send();
  await client.config('SET', 'maxmemory', '0');
  expect([status, steps.length, await stored(), await staged()]).toEqual([503, 2, [1, 0], []]);
});

test('a running backup learns of each key that a value is moved to', async () => {
  const { client, redis, send } = await startStage();
  await client.set(BACKUP_LOCK, 'held');
  await send();
  const noted = await client.smembers(BACKUP_NOTES.BACKUP_JOURNAL);
  expect(noted.filter((key) => /}:(resource|event):/.test(key)).length).toBeGreaterThanOrEqual(2 * IDS.length);
  expect(noted.filter((key) => key.includes('staged'))).toEqual([]);
  await client.del(BACKUP_LOCK);

  const file = join(tempFolder(), 'backup');
  const store = { BROKER_DATA_DIR: tempFolder(), BROKER_SECRET_KEY: SECRET_KEY };
  await runCommand(['backup', file], { REDIS_URL: redis.url });
  await runCommand(['restore', file], store);
  expect((await (await startBroker(store)).get('/fhir/RiskAssessment/e8')).body.note).toEqual([{ text: NOTE }]);
});

test('what was read before an erasure is not staged after it', async () => {
  const { broker, staged, send } = await startStage();
  await broker.store(evaluation('e1'));
  let ahead;
  aroundStaging(async (stage) => {
    await erase(broker, PATIENT);
    await stage();
    ahead = await staged();
  });
  expect([(await send()).status, ahead]).toEqual([200, []]);
});

test('what a crash leaves expires, and an erasure and a key rotation end only then', async () => {
  const { broker, redis, client, staged, stored, send } = await startStage();
  beforeCommit(() => redis.kill());
  expect((await send()).status).toBe(503);
  await redis.start();
  await expect.poll(async () => (await broker.get('/readyz')).status).toBe(200);
  const left = await staged();
  expect([left.length, await stored()]).toEqual([2 * IDS.length, [1, 0]]);
  for (const key of left) expect(await client.pttl(key)).toBeGreaterThan(0);

  const monitor = await client.monitor();
  onTestFinished(() => monitor.disconnect());
  const looks = new Map();
  monitor.on('monitor', (_, [command, key], source) => {
    if (command === 'exists' && left.includes(key)) looks.set(source, (looks.get(source) ?? 0) + 1);
  });
  await erase(broker, PATIENT);
  const resealing = runCommand(['reseal'], { REDIS_URL: redis.url, BROKER_SECRET_KEY: SECRET_KEY });
  await expect.poll(() => [...looks.values()].filter((count) => count > 3)).toHaveLength(2);
  expect(await broker.metric('erasures_awaiting_rewrite')).toBeGreaterThan(0);

  for (const key of left) await client.pexpire(key, 1);
  expect((await resealing).code).toBe(0);
  await expect.poll(() => broker.metric('erasures_awaiting_rewrite')).toBe(0);
});
