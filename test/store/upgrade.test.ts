// A broker does not start beside a process of release 0.1, which would not notice the new format.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCommand, SECRET_KEY, startBroker, startRedis } from '../support/broker.js';

const FIXTURE = join(import.meta.dirname, 'fixtures', 'format-1.backup');
const REFUSAL = /maia-broker 0\.1 is running on this store; stop all processes of that release first/;

/** `sign` is the key that a process of release 0.1 sets each second, to last for three. */
async function storeOfFormat1() {
  const server = await startRedis();
  const settings = { REDIS_URL: server.url, BROKER_SECRET_KEY: SECRET_KEY };
  expect((await runCommand(['restore', '--paused', FIXTURE], settings)).code).toBe(0);
  const redis = server.client();
  return { settings, redis, sign: `maia:1:transient:sealing:${(await redis.smembers('maia:1:global:key-ids'))[0]}` };
}

test('a start is refused while release 0.1 runs, writes nothing, and succeeds right after that has stopped', async () => {
  const { settings, redis, sign } = await storeOfFormat1();
  const content = async () =>
    Promise.all((await redis.keys('*')).sort().map(async (key) => [key, await redis.dumpBuffer(key)]));
  await redis.set(sign, '');
  const before = await content();
  await expect(startBroker(settings)).rejects.toThrow(REFUSAL);
  expect(await content()).toEqual(before);

  await redis.pexpire(sign, 3000);
  const broker = await startBroker(settings);
  expect([(await broker.get('/readyz')).status, await redis.get('maia:format')]).toEqual([200, '3']);
});

test('a process of release 0.1 whose sign had lapsed for a moment is still seen', async () => {
  const { settings, redis, sign } = await storeOfFormat1();
  await redis.config('RESETSTAT');
  const refused = expect(startBroker(settings)).rejects.toThrow(REFUSAL);
  // The start has looked at the store by then, and has found no sign.
  await expect.poll(() => redis.info('commandstats')).toContain('cmdstat_smembers');
  await redis.set(sign, '');
  await refused;
});

test('a process of release 0.1 also stops a start on a store that is already upgraded', async () => {
  const { settings, redis, sign } = await storeOfFormat1();
  await redis.mset('maia:format', '2', sign, '');
  await expect(startBroker(settings)).rejects.toThrow(REFUSAL);
});
