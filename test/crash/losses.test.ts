// A store that has gone back in time is shown, unless somebody has restored it.
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  clientSettings,
  runCommand,
  SECRET_KEY,
  sharedSettings,
  spawnBroker,
  startBroker,
  startScene,
  tempFile,
  tempFolder,
} from '../support/broker.js';

const lossAt = (broker) => async () => (await broker.get('/admin/overview')).body.loss;
const GONE_BACK = { id: expect.any(String), message: expect.stringMatching(/^The store has gone back in time/) };

/** Copies the files of a Redis, and returns how to put them back once it has stopped. */
function keepFiles(folder) {
  const [parts, copy] = [join(folder, 'appendonlydir'), tempFolder()];
  cpSync(parts, copy, { recursive: true });
  return () => {
    rmSync(parts, { recursive: true });
    cpSync(copy, parts, { recursive: true });
  };
}

test('the loss of the last acknowledged write is shown everywhere, until the admin acknowledges it', async () => {
  const { redis, settings } = await sharedSettings();
  const broker = await startBroker(settings);
  await broker.seed();
  const operator = await broker.as('operator', 'night', { tenant: 'north' });
  const putBack = keepFiles(redis.folder);
  const before = Date.now();
  await broker.alert('a');
  await redis.kill();
  putBack();
  await redis.start();

  await expect.poll(lossAt(operator)).toEqual(GONE_BACK);
  const { loss, warnings } = await operator.ok('GET', '/admin/overview');
  const [from, until] = /between (\S+) and (\S+)\./.exec(loss.message).slice(1).map(Date.parse);
  expect([from <= before, before <= until, warnings[0]]).toEqual([true, true, loss.message]);
  expect([broker.log().includes(loss.message), await broker.metric('store_loss_open')]).toEqual([true, 1]);

  await broker.stop();
  const again = await startBroker({ ...settings, BROKER_DATA_DIR: broker.dataDir });
  expect([await lossAt(again)(), (await again.send('DELETE', '/admin/losses/other')).status]).toEqual([loss, 404]);
  expect((await runCommand(['acknowledge-loss', loss.id], clientSettings(again))).code).toBe(0);
  await again.stop();
  expect(await lossAt(await startBroker({ ...settings, BROKER_DATA_DIR: broker.dataDir }))()).toBeUndefined();
});

test("the broker's own Redis going back while the broker is stopped is shown at the start", async () => {
  const { broker } = await startScene();
  const putBack = keepFiles(join(broker.dataDir, 'redis'));
  await broker.alert('a');
  await broker.stop();
  putBack();
  expect(await lossAt(await startBroker({ BROKER_DATA_DIR: broker.dataDir }))()).toEqual(GONE_BACK);
});

test("a killed broker's loss is found by its successor, although another process has written since", async () => {
  const { redis, settings } = await sharedSettings();
  const folder = tempFolder();
  const killed = await spawnBroker(settings, 'all', folder);
  await killed.seed();
  await expect.poll(() => readFileSync(join(folder, 'data', 'marks', 'latest'), 'utf8')).toContain('process');
  await killed.process.kill();
  await redis.client().flushall();
  const other = await startBroker(settings);
  await other.seed();
  await other.alerts(5);
  await killed.process.start();
  expect(await lossAt(other)()).toEqual(GONE_BACK);
});

test('a restart of Redis or of the broker that loses nothing raises no alarm', async () => {
  const { redis, settings } = await sharedSettings();
  const { broker, ehr } = await startScene({ settings });
  await broker.alert('a');
  await redis.kill();
  await redis.start();
  await expect.poll(async () => (await broker.get('/readyz')).status).toBe(200);
  await broker.alert('b');
  await ehr.event(2);
  await broker.stop();
  const again = await startBroker({ ...settings, BROKER_DATA_DIR: broker.dataDir });
  expect([await lossAt(again)(), broker.log().includes('gone back')]).toEqual([undefined, false]);
});

test('a restore ends the notice and raises none, but a later loss does', async () => {
  const { redis, settings } = await sharedSettings();
  const [file, env] = [join(tempFolder(), 'backup'), { ...settings, BROKER_SECRET_KEY: SECRET_KEY }];
  const { broker } = await startScene({ settings });
  await runCommand(['backup', file], env);
  await broker.alert('a');
  await broker.stop();
  const restart = () => startBroker({ ...settings, BROKER_DATA_DIR: broker.dataDir });
  const client = redis.client();

  await client.flushall();
  expect((await runCommand(['restore', file], env)).code).toBe(0);
  const restored = await restart();
  expect(await lossAt(restored)()).toBeUndefined();
  await restored.stop();

  await client.flushall();
  const emptied = await restart();
  expect(await lossAt(emptied)()).toEqual(GONE_BACK);
  await emptied.stop();
  expect((await runCommand(['restore', file], env)).code).toBe(0);
  expect(await lossAt(await restart())()).toBeUndefined();
});

test('without a data folder the broker says what it cannot notice, and still notices a loss while it runs', async () => {
  const { redis, settings } = await sharedSettings();
  const broker = await startBroker({ ...settings, BROKER_DATA_DIR: join(tempFile('root', ''), 'data') });
  await broker.seed();
  await redis.client().flushall();
  await expect.poll(lossAt(broker)).toEqual(GONE_BACK);
  expect(broker.log().match(/will not notice if Redis loses data while the broker is stopped/g)).toHaveLength(1);
});
