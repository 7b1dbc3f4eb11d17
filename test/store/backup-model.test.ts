// A restore equals the store at the backup's last step, whatever is written between its steps, which are tiny here.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { backUp } from '../../src/backup/backup.js';
import { restore } from '../../src/backup/restore.js';
import { FORMAT_KEY, globalKey, isDurableKey, tenantPrefix } from '../../src/redis/keys.js';
import { Connection } from '../../src/redis/connection.js';
import { BACKUP_LOCK, BACKUP_NOTES, script } from '../../src/redis/script.js';
import { Cipher } from '../../src/store/encryption/cipher.js';
import { startRedis, tempFolder } from '../support/broker.js';
import { upTo } from '../support/samples.js';

const SEED = 17;
const RUNS = 10;
const WRITES = script(import.meta.url, 'writes.lua');
const LIMITS = { small: 2, range: 4, tries: 3, stepBytes: 3000 };
const CIPHER = new Cipher([Buffer.alloc(32)]);
const [LIST, HASH, SET, ZSET] = ['list', 'hash', 'set', 'zset'].map(
  (kind) => (n) => `${tenantPrefix('t')}${kind}:${n}`,
);

/** Each takes `draw`, which gives a whole number below its argument. Keys 0 and 1 begin large, and the others empty. */
function writers(draw, size) {
  const n = () => draw(3);
  const member = () => `m${draw(size)}`;
  const text = () => `"ü/\n${draw(1e6)}`;
  const texts = () => upTo(1 + draw(3)).map(text);
  // More digits than Lua prints unasked.
  const score = () => 1_700_000_000_000_000 + draw(1000);
  const anyKey = () => [LIST, HASH, SET, ZSET][draw(4)](draw(8) === 0 ? n() : 2);
  const trims = [() => [draw(3), -1], () => [0, size - draw(9)], () => [-size - draw(3), -1 - draw(3)]];
  return {
    RPUSH: () => [LIST(n()), ...texts()],
    RPUSHX: () => [LIST(n()), ...texts()],
    LPUSH: () => [LIST(n()), ...texts()],
    LSET: () => [LIST(n()), draw(2 * size) - size, text()],
    LTRIM: () => [LIST(n()), ...(draw(12) === 0 ? [draw(size), draw(2 * size) - size] : trims[draw(3)]())],
    HSET: () => [HASH(n()), member(), draw(100), member(), score()],
    HDEL: () => [HASH(n()), member()],
    HINCRBY: () => [HASH(n()), member(), draw(9) - 4],
    SADD: () => [SET(n()), member(), text()],
    SREM: () => [SET(n()), member()],
    ZADD: () => [ZSET(n()), ...(draw(2) ? ['NX'] : []), score(), member()],
    ZREM: () => [ZSET(n()), member()],
    ZPOPMIN: () => [ZSET(n()), 1 + draw(2)],
    DEL: () => [anyKey()],
    UNLINK: () => [anyKey()],
    // No script uses it. It stands for any command that a backup cannot replay.
    ZINTERSTORE: () => [ZSET(1), 2, ZSET(0), ZSET(0), 'WEIGHTS', 1, draw(2)],
  };
}

const ALL = Object.keys(writers());
const REPLAYED = ALL.filter((command) => command !== 'ZINTERSTORE');

async function contents(redis) {
  const readers = {
    list: (key) => redis.lrange(key, 0, -1),
    hash: (key) => redis.hgetall(key),
    set: async (key) => (await redis.smembers(key)).sort(),
    zset: (key) => redis.zrange(key, 0, -1, 'WITHSCORES'),
  };
  const keys = (await redis.keys('*')).filter(isDurableKey);
  return Object.fromEntries(
    await Promise.all(keys.map(async (key) => [key, await readers[await redis.type(key)](key)])),
  );
}

/** Its small keys are no single blobs, which a scan would return whole. */
async function startStore() {
  const options = ['hash-max-ziplist-entries', 'zset-max-ziplist-entries'].flatMap((name) => [`--${name}`, '2']);
  const server = await startRedis(...options);
  const [redis, connection] = [server.client(), await Connection.open({ host: '127.0.0.1', port: server.port })];
  onTestFinished(() => connection.close());
  await redis.config('SET', 'appendfsync', 'no');
  const file = join(tempFolder(), 'backup');

  /** As release 0.1 writes: it notes only the key's name. */
  async function writeAsReleased([command, key, ...values]) {
    await redis.call(command, key, ...values).catch(() => {});
    await redis.sadd(BACKUP_NOTES.BACKUP_JOURNAL, key);
  }

  /** Backs up amid the writes that `between` gives for each step, restores, and returns the lines of each step. */
  async function roundTrip({ size, format = 2, isFull = false, smallKeys = 0 }, between) {
    const members = upTo(size).map((number) => `m${number}`);
    const seeding = redis.multi().flushall().set(FORMAT_KEY, format).sadd(globalKey('key-ids'), CIPHER.currentKeyId);
    for (const n of [0, 1]) {
      seeding.rpush(LIST(n), members).sadd(SET(n), members);
      seeding.hset(HASH(n), ...members.flatMap((each, at) => [each, at]));
      seeding.zadd(ZSET(n), ...members.flatMap((each, at) => [at / 3, each]));
    }
    for (const n of upTo(smallKeys)) seeding.hset(HASH(`small-${n}`), 'a', 'b');
    await seeding.exec();

    const steps = [];
    let atLastStep;
    const interleaved = Object.create(connection);
    interleaved.run = async (...call) => {
      const reply = await connection.run(...call);
      if (Array.isArray(reply)) steps.push(reply[reply.indexOf('lines') + 1]);
      if (!(await redis.exists(BACKUP_LOCK))) atLastStep = await contents(redis);
      expect(steps.length, 'the backup ends').toBeLessThan(10 * size);
      const { writes = [], released = [] } = between(steps.length, steps.flat());
      await connection.run(WRITES, 't', { writes });
      if (!atLastStep) for (const each of released) await writeAsReleased(each);
      return reply;
    };
    await redis.config('SET', 'maxmemory', Number(isFull));
    await backUp(interleaved, file, LIMITS);
    await redis.config('SET', 'maxmemory', 0);
    expect(await redis.keys('*backup*')).toEqual([]);

    await redis.flushall();
    await restore(connection, CIPHER, file, false);
    expect(await contents(redis)).toEqual(atLastStep);
    return steps;
  }
  return { roundTrip };
}

function forSeeds(check) {
  const property = fc.asyncProperty(fc.noShrink(fc.infiniteStream(fc.noBias(fc.nat()))), (numbers) => {
    const draw = (below) => numbers.next().value % below;
    const some = (count, commands, size) =>
      upTo(count).map(() => {
        const command = commands[draw(commands.length)];
        return [command, ...writers(draw, size)[command]()];
      });
    return check(draw, some);
  });
  return fc.assert(property, { seed: SEED, numRuns: RUNS });
}

const valuesIn = (lines) => lines.reduce((sum, [, , values]) => sum + values.length, 0);

/** A value costs at least 64 bytes of a step's two budgets, and a scan may return some members more than it was asked for. */
const MOST_VALUES = 2 * (LIMITS.stepBytes / 64) + 8 * LIMITS.range;

test('amid steady writes to large keys, also to a full Redis, no step passes its limit', async () => {
  const { roundTrip } = await startStore();
  await forSeeds(async (draw, some) => {
    const size = 20 + draw(130);
    const spoilAt = draw(40);
    const steps = await roundTrip({ size, isFull: draw(2) === 0 }, (step) => ({
      writes: some(3, step === spoilAt ? ['ZINTERSTORE'] : REPLAYED, size),
    }));
    expect(Math.max(...steps.map(valuesIn))).toBeLessThanOrEqual(MOST_VALUES);
  });
});

test('a list is right however it is pushed, trimmed and set while it is read, and faster than it is read', async () => {
  const { roundTrip } = await startStore();
  await forSeeds(async (draw, some) => {
    const count = 1 + draw(25);
    await roundTrip({ size: 60 }, () => ({ writes: some(count, ['RPUSH', 'LPUSH', 'LSET', 'LTRIM'], 60) }));
  });
});

test('a list that is half read takes a change at each place, also if release 0.1 writes to it next', async () => {
  const { roundTrip } = await startStore();
  const writes = upTo(59, 0).map((index) => ['LSET', LIST(0), index, 'changed']);
  for (const released of [[], [['RPUSH', LIST(0), 'more']]]) {
    const once = [{ writes, released }];
    const isBegun = (lines) => lines.some(([key, word]) => key === LIST(0) && word === 'RPUSH');
    await roundTrip({ size: 60 }, (_, lines) => (isBegun(lines) && once.pop()) || {});
    expect(once).toEqual([]);
  }
});

test('it ends, and is right, amid writes that cannot be replayed and those of release 0.1', async () => {
  const { roundTrip } = await startStore();
  await forSeeds(async (draw, some) => {
    const [own, old] = [draw(20), draw(6)];
    await roundTrip({ size: 40 }, () => ({ writes: some(own, ALL, 40), released: some(old, ALL, 40) }));
  });
});

test('keys that are written at every step are in the file once, and ten times the store makes no step larger', async () => {
  const { roundTrip } = await startStore();
  for (const size of [50, 500]) {
    const steps = await roundTrip({ size }, (step) => ({
      writes: [
        ['LPUSH', LIST(0), step],
        ['LTRIM', LIST(0), 0, size - 1],
        ['ZADD', ZSET(0), step, 'hot'],
        ['HSET', HASH(`new-${step}`), 'a', 'b'],
      ],
    }));
    // Twelve values for each member that was seeded, and seven that each step's writes have.
    expect(valuesIn(steps.flat())).toBeLessThan(12 * size * 1.1 + 7 * steps.length);
    expect(Math.max(...steps.map(valuesIn))).toBeLessThanOrEqual(MOST_VALUES);
  }
});

test('a burst of writes does not lengthen the steps for the rest of the backup', async () => {
  const { roundTrip } = await startStore();
  const burst = upTo(20).flatMap((at) => [0, 1].map((n) => ['HSET', HASH(n), 'hot', at]));
  burst.push(...upTo(20).flatMap((at) => [0, 1].map((n) => ['ZADD', ZSET(n), at, 'hot'])));
  const steps = await roundTrip({ size: 100, smallKeys: 2000 }, (step) => ({ writes: step === 300 ? burst : [] }));
  const counts = steps.map((lines) => lines.filter(([key]) => key.includes('small-')).length);
  expect(Math.max(...counts.slice(360))).toBe(Math.max(...counts.slice(0, 300)));
});

test('a backup of format 1 has only whole keys, as release 0.1 reads them, and a large one at most twice', async () => {
  const { roundTrip } = await startStore();
  const steps = await roundTrip({ size: 50, format: 1 }, (step) => ({ released: [['RPUSH', LIST(0), step]] }));
  expect(new Set(steps.flat().map(([, word]) => word))).toEqual(new Set(['list', 'hash', 'set', 'zset']));
  expect(steps.flat().filter(([key]) => key === LIST(0))).toHaveLength(2);
});

// Any other would be safe, but would make a backup begin a large key again: see REPLAYABLE in prelude.lua.
test('the scripts write only with commands that are replayed', () => {
  const scripts = readdirSync(packagePath('src'), { recursive: true }).filter((path) => path.endsWith('.lua'));
  const code = scripts.map((path) => readFileSync(packagePath('src', path), 'utf8')).join('\n');
  const used = [...code.matchAll(/\bwrite\('(\w+)'/g)].map(([, command]) => command);
  // PERSIST only has a resource's or event's hash copied again, which is too small to be followed.
  expect([...REPLAYED, 'PERSIST']).toEqual(expect.arrayContaining(used));
});
