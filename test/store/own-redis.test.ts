import { existsSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { ensureRunning } from '../../src/redis/own/launch.js';
import { redisClient, spawnBroker, startBroker, startScene, tempFolder } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';
import { pidFileIn, redisPidIn } from '../support/redis-files.js';

test('it is private and durable, and is restarted if it dies', async () => {
  const { broker, ehr } = await startScene();
  const config = await broker.redis().config('GET', 'port', 'appendfsync');
  expect([...config].sort()).toEqual(['0', 'always', 'appendfsync', 'port']);
  expect(statSync(broker.dataDir).mode & 0o777).toBe(0o700);

  const pid = redisPidIn(broker.dataDir);
  process.kill(pid, 'SIGKILL');
  await expect.poll(async () => redisPidIn(broker.dataDir) !== pid && (await broker.get('/readyz')).status).toBe(200);
  await broker.alert('a');
  await expect.poll(ehr.foci).toEqual(['a']);
});

test('one left by a killed broker is adopted, and stopped by the last that uses it', async () => {
  const folder = tempFolder();
  const killed = await spawnBroker({ BROKER_DATA_DIR: folder });
  await killed.seed();
  const pid = redisPidIn(folder);
  await killed.process.kill();

  const [first, second] = await Promise.all([1, 2].map(() => startBroker({ BROKER_DATA_DIR: folder })));
  await first.stop();
  expect([redisPidIn(folder), (await second.get('/fhir/Device/maia')).status]).toEqual([pid, 200]);
  await second.stop();
  await expect.poll(() => existsSync(pidFileIn(folder))).toBe(false);
});

test('brokers that start together in a folder too deep for a socket share one Redis', async () => {
  const folder = join(tempFolder(), 'a folder with a long name '.repeat(6).trim());
  const [first, second] = await Promise.all([1, 2].map(() => startBroker({ BROKER_DATA_DIR: folder })));
  const id = await first.subscribe(await startReceiver());
  expect((await second.read(id)).status).toBe('active');
  expect(readFileSync(join(folder, 'redis', 'redis.log'), 'utf8').match(/is starting/g)).toHaveLength(1);
});

const MB = 1024 * 1024;
const limitOf = (broker) => {
  const client = broker.redis();
  return async () => Number((await client.config('GET', 'maxmemory'))[1]);
};

test('its memory is limited to half of what there is, or to the setting, also after it has died', async () => {
  const usual = await limitOf(await startBroker())();
  expect(Math.abs(usual - Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2)).toBeLessThan(32 * MB);

  const broker = await startBroker({ BROKER_REDIS_MAXMEMORY: '1.5GB' });
  const limit = limitOf(broker);
  expect(await limit()).toBe(1536 * MB);
  const pid = redisPidIn(broker.dataDir);
  process.kill(pid, 'SIGKILL');
  await expect.poll(async () => redisPidIn(broker.dataDir) !== pid && limit()).toBe(1536 * MB);

  expect(parseSettings({ BROKER_REDIS_MAXMEMORY: '0' }).BROKER_REDIS_MAXMEMORY).toBe(0);
  for (const size of ['2', '-1gb', 'half', '4 gigs'])
    expect(() => parseSettings({ BROKER_REDIS_MAXMEMORY: size })).toThrow(/BROKER_REDIS_MAXMEMORY must be a size/);
});

test('an adopted one that has outgrown the default gets a higher limit, once, and says so', async () => {
  const container = vi.spyOn(process, 'constrainedMemory').mockReturnValue(64 * MB);
  onTestFinished(() => container.mockRestore());
  const dataDir = tempFolder();
  const folder = join(dataDir, 'redis');
  mkdirSync(folder);
  const unlimited = await ensureRunning(folder, join(folder, 'redis.sock'), console);
  onTestFinished(() => void unlimited.kill('SIGKILL'));
  await redisClient(join(folder, 'redis.sock')).setbit('ballast', 33 * MB * 8, 1);

  const broker = await startBroker({ BROKER_DATA_DIR: dataDir });
  await broker.seed();
  expect(broker.log()).toMatch(/"warn".*too large for the default limit of 32 MB.*BROKER_REDIS_MAXMEMORY/);
  const raised = await limitOf(broker)();
  await broker.redis().setbit('more', 5 * MB * 8, 1);
  expect(await limitOf(await startBroker({ BROKER_DATA_DIR: dataDir }))()).toBe(raised);
});
