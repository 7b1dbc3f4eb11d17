import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { spawnBroker, startBroker, startScene, tempFolder } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';

const pidFile = (folder) => join(folder, 'redis', 'redis.pid');
const pidIn = (folder) => Number(readFileSync(pidFile(folder), 'utf8'));

test('it is private and durable, and is restarted if it dies', async () => {
  const { broker, ehr } = await startScene();
  const config = await broker.redis().config('GET', 'port', 'appendfsync');
  expect([...config].sort()).toEqual(['0', 'always', 'appendfsync', 'port']);
  expect(statSync(broker.dataDir).mode & 0o777).toBe(0o700);

  const pid = pidIn(broker.dataDir);
  process.kill(pid, 'SIGKILL');
  await expect.poll(async () => pidIn(broker.dataDir) !== pid && (await broker.get('/readyz')).status).toBe(200);
  await broker.alert('a');
  await expect.poll(ehr.foci).toEqual(['a']);
});

test('one left by a killed broker is adopted, and stopped by the last that uses it', async () => {
  const folder = tempFolder();
  const killed = await spawnBroker({ BROKER_DATA_DIR: folder });
  await killed.seed();
  const pid = pidIn(folder);
  await killed.process.kill();

  const [first, second] = await Promise.all([1, 2].map(() => startBroker({ BROKER_DATA_DIR: folder })));
  await first.stop();
  expect([pidIn(folder), (await second.get('/fhir/Device/maia')).status]).toEqual([pid, 200]);
  await second.stop();
  await expect.poll(() => existsSync(pidFile(folder))).toBe(false);
});

test('brokers that start together in a folder too deep for a socket share one Redis', async () => {
  const folder = join(tempFolder(), 'a folder with a long name '.repeat(6).trim());
  const [first, second] = await Promise.all([1, 2].map(() => startBroker({ BROKER_DATA_DIR: folder })));
  const id = await first.subscribe(await startReceiver());
  expect((await second.read(id)).status).toBe('active');
  expect(readFileSync(join(folder, 'redis', 'redis.log'), 'utf8').match(/is starting/g)).toHaveLength(1);
});
