// The broker on today's Redis and Valkey, as its own Redis and as an outside one.
import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { about } from '../support/alerts.js';
import { runCommand, SECRET_KEY, startBroker, startRedis, startScene, tempFolder } from '../support/broker.js';
import { byNumber, erase, decryptStore } from '../support/erasure.js';
import { onEvents } from '../support/receiver.js';
import { BLIND_BROKER_USER, BROKER_USER, DEFAULT_WITH_RIGHTS, startRedisWithUsers } from '../support/redis-acl.js';
import { logged, newestIncrement } from '../support/redis-files.js';
import { hasMicromamba, installFromCondaForge } from './support/conda.js';

const SERVERS = [
  { name: 'redis-server', version: '8.8.0', says: 'redis_version', loadsAsDefaultUser: false },
  { name: 'valkey-server', version: '9.1.0', says: 'valkey_version', loadsAsDefaultUser: true },
];

// Vitest shows no output of a file whose tests are all skipped, unless it goes past the console.
if (!hasMicromamba)
  process.stderr.write('\nNOT RUN: the tests on Redis 8 and Valkey 9, because micromamba is not installed.\n');

/** Each gives a new, empty store. `stop` and `start` are for a Redis that the broker does not run itself. */
const WAYS = {
  "as the broker's own": () => {
    const dataDir = tempFolder();
    return { settings: { BROKER_DATA_DIR: dataDir }, folder: join(dataDir, 'redis') };
  },
  'by URL': async () => {
    const redis = await startRedis();
    const settings = { BROKER_DATA_DIR: tempFolder(), REDIS_URL: redis.url };
    return { settings, folder: redis.folder, stop: () => redis.kill('SIGTERM'), start: () => redis.start() };
  },
};

async function command(args, { settings }) {
  const result = await runCommand(args, { ...settings, BROKER_SECRET_KEY: SECRET_KEY });
  expect(result.code, result.stderr).toBe(0);
  return result;
}

const warningsOf = async (broker) => (await broker.ok('GET', '/admin/overview')).warnings;
const readiness = (broker) => async () => (await broker.get('/readyz')).message || 'ready';

function filesOf({ folder }) {
  const parts = join(folder, 'appendonlydir');
  return readdirSync(parts)
    .map((name) => readFileSync(join(parts, name), 'latin1'))
    .join('');
}

describe.runIf(hasMicromamba).each(SERVERS)('$name $version', ({ name, version, says, loadsAsDefaultUser }) => {
  // The broker and the tests' helpers both take the first Redis on the PATH.
  beforeAll(async () => {
    vi.stubEnv('PATH', [await installFromCondaForge(name, version), process.env.PATH].join(delimiter));
  });
  afterAll(() => void vi.unstubAllEnvs());

  describe.each(Object.entries(WAYS))('%s', (_, newStore) => {
    test('alerts arrive in order, across a second start and the repair of a torn write', async () => {
      const store = await newStore();
      const { broker, ehr } = await startScene({ settings: store.settings });
      expect(await broker.redis().info('server')).toContain(`${says}:${version}`);
      await broker.alerts(2);
      await ehr.event(2);
      ehr.answer = onEvents(() => 503);
      await broker.alerts(4, 3);
      await broker.stop();
      await store.stop?.();
      expect((await command(['repair-aof', store.folder], store)).stdout).toMatch(/is whole; nothing was changed/);
      await store.start?.();

      const second = await startBroker(store.settings);
      await second.alerts(5, 5);
      await expect.poll(() => second.redis().info('persistence')).toContain('aof_rewrite_in_progress:0');
      await second.stop();
      await store.stop?.();
      appendFileSync(
        newestIncrement(store.folder),
        logged('MULTI', 'SET maia:1:half 1', 'SET maia:1:torn 1').slice(0, -4),
      );
      expect((await command(['repair-aof', store.folder], store)).stderr).toMatch(/ended in an unfinished write/);
      await store.start?.();

      ehr.answer = () => 200;
      const third = await startBroker(store.settings);
      await third.alerts(6, 6);
      await ehr.event(6);
      expect(ehr.foci()).toEqual(['e1', 'e2', 'e3', 'e4', 'e5', 'e6']);
      expect([await third.redis().exists('maia:1:half'), await warningsOf(third)]).toEqual([0, []]);
    });

    test('an erased patient leaves the memory and the files, and the rewritten files load again', async () => {
      const store = await newStore();
      const { broker, ehr } = await startScene({ settings: store.settings });
      await broker.alert('theirs', about('700001', 'F-1'));
      await broker.alert('kept', about('700002', 'F-2'));
      await ehr.event(2);
      const client = broker.redis();
      const sealed = await Promise.all(
        ['theirs', 'kept'].map((id) => client.hget(`maia:1:{default}:resource:RiskAssessment/${id}`, 'sealed')),
      );
      const inFiles = () => sealed.map((value) => filesOf(store).includes(value));
      expect(inFiles()).toEqual([true, true]);

      await erase(broker, byNumber('700001'));
      await expect.poll(() => decryptStore(client)).not.toContain('700001');
      await expect.poll(() => broker.metric('erasures_awaiting_rewrite')).toBe(0);
      await broker.stop();
      await store.stop?.();
      expect(inFiles()).toEqual([false, true]);
      await store.start?.();
      const again = await startBroker(store.settings);
      expect(new Set((await decryptStore(again.redis())).match(/"70000\d"/g))).toEqual(new Set(['"700002"']));
    });

    test('a backup of the running broker is restored, and its waiting alerts arrive', async () => {
      const [store, restored, file] = [await newStore(), await newStore(), join(tempFolder(), 'backup')];
      const { broker, ehr } = await startScene({ settings: store.settings, answer: onEvents(() => 503) });
      await broker.alertsAtOnce(100);
      await command(['backup', file], store);
      await broker.stop();
      await command(['restore', file], restored);

      ehr.answer = () => 200;
      const again = await startBroker(restored.settings);
      await again.alerts(101, 101);
      await ehr.event(101);
      expect(ehr.numbers()).toEqual(Array.from({ length: 101 }, (__, index) => index + 1));
      expect(await warningsOf(again)).toEqual([]);
    });
  });

  async function alertAcrossRestart(...users) {
    const { settings, restart } = await startRedisWithUsers(...users);
    const { broker, ehr } = await startScene({ settings, answer: onEvents(() => 503) });
    await broker.alert('a');
    await restart();
    ehr.answer = () => 200;
    return { broker, ehr, restart };
  }

  test("the manual's users keep an alert across a clean restart", async () => {
    const { broker, ehr } = await alertAcrossRestart(DEFAULT_WITH_RIGHTS, BROKER_USER);
    await expect.poll(ehr.foci).toEqual(['a']);
    expect(broker.log()).not.toMatch(/cannot check|does not allow|gone back/);
  });

  if (loadsAsDefaultUser) {
    test('`user default off` is refused, and where the broker cannot see it, the remedy brings the alert back', async () => {
      const { settings } = await startRedisWithUsers('user default off', BROKER_USER);
      await expect(startBroker(settings)).rejects.toThrow(DEFAULT_WITH_RIGHTS);

      const { broker, ehr, restart } = await alertAcrossRestart('user default off', BLIND_BROKER_USER);
      await expect.poll(readiness(broker)).toContain('skipped stored alerts');
      await restart(DEFAULT_WITH_RIGHTS, BROKER_USER);
      await expect.poll(ehr.foci).toEqual(['a']);
    });
  } else {
    test('`user default off` is taken, and keeps an alert across a clean restart', async () => {
      const { ehr } = await alertAcrossRestart('user default off', BROKER_USER);
      await expect.poll(ehr.foci).toEqual(['a']);
    });
  }
});
