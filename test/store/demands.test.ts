// What is demanded of Redis holds at the start, after a reconnect, and in between.
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { findRedisBinary } from '../../src/redis/own/binary.js';
import { runCommand, startBroker, startRedis, startScene } from '../support/broker.js';
import { onEvents } from '../support/receiver.js';
import { BLIND_BROKER_USER, BROKER_USER, DEFAULT_WITH_RIGHTS, startRedisWithUsers } from '../support/redis-acl.js';
import { evaluation } from '../support/samples.js';

const readiness = (broker) => async () => (await broker.get('/readyz')).message || 'ready';

test('a Redis that begins to evict gets no alert until that is mended, and what it evicted is shown', async () => {
  const redis = await startRedis();
  const client = redis.client();
  const { broker } = await startScene({ settings: { REDIS_URL: redis.url } });
  await client.config('SET', 'maxmemory-policy', 'volatile-lru');
  await expect.poll(readiness(broker)).toMatch(/Redis evicts keys \(volatile-lru\).*noeviction/);
  expect([(await broker.put(evaluation('a', 'accepted'))).status, await broker.metric('redis_up')]).toEqual([503, 0]);
  expect(broker.log().match(/No alert is taken or sent, because Redis evicts keys/g)).toHaveLength(1);

  await client.config('SET', 'maxmemory', '1');
  await expect.poll(() => client.info('stats')).toMatch(/evicted_keys:[1-9]/);
  await client.config('SET', 'maxmemory', '0');
  await client.config('SET', 'maxmemory-policy', 'noeviction');
  await expect.poll(readiness(broker)).toBe('ready');
  await expect.poll(async () => (await broker.ok('GET', '/admin/overview')).loss?.message).toMatch(/has evicted keys/);
});

const { command, env } = await findRedisBinary(console.error);
const loadsAsDefaultUser = /Valkey|v=(7|8\.[0-4])\./.test(execFileSync(command, ['--version'], { env }).toString());

describe.runIf(loadsAsDefaultUser)('a Redis that loads its file with the rights of the user "default"', () => {
  test.each(['user default off', 'user default on nopass ~* +@read +@connection', 'user default off ~other:* +@all'])(
    'is refused with the remedy: %s',
    async (rule) => {
      const { settings } = await startRedisWithUsers(rule, BROKER_USER);
      await expect(startBroker(settings)).rejects.toThrow(`put \`${DEFAULT_WITH_RIGHTS}\` into`);
    },
  );

  test('is not used once it has skipped alerts, so that the remedy brings them back', async () => {
    const { settings, restart } = await startRedisWithUsers('user default off', BLIND_BROKER_USER);
    const { broker, ehr } = await startScene({ settings, answer: onEvents(() => 503) });
    expect(broker.log()).toMatch(/cannot check the rights .* \+acl\|dryrun/);
    await broker.alert('a');

    await restart();
    const skipped = /skipped stored alerts.*user default off ~\* &\* \+@all.*restart Redis/;
    await expect.poll(readiness(broker)).toMatch(skipped);
    expect((await broker.put(evaluation('b', 'accepted'))).status).toBe(503);
    await expect(startBroker(settings)).rejects.toThrow(skipped);
    expect((await runCommand(['backup', 'file'], settings)).stderr).toMatch(skipped);

    ehr.answer = () => 200;
    await restart(DEFAULT_WITH_RIGHTS, BROKER_USER);
    await expect.poll(ehr.foci).toContain('a');
    expect((await broker.ok('GET', '/admin/overview')).loss).toBeUndefined();
  });
});
