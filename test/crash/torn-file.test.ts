// Cuts a real append-only file inside a commit and inside a record. EVERY_BYTE=1 tries every byte instead of a sample.
import { cpSync, existsSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { expect, test } from 'vitest';
import * as processes from '../../bench/support/processes.js';
import { seededRandom } from '../../bench/support/random.js';
import { findRunningRedis } from '../../src/redis/aof/running.js';
import { ensureRunning } from '../../src/redis/own/launch.js';
import { redisClient, startBroker, startRedis, startScene, tempFolder } from '../support/broker.js';
import { lastTransaction, logged, newestIncrement, redisPidIn } from '../support/redis-files.js';
import { evaluation } from '../support/samples.js';

const EVERY_BYTE = Boolean(process.env.EVERY_BYTE);
const SAMPLE = 24;
const LANES = 3;
const WRITES = { commit: /RPUSH\r\n[^\n]+\n[^\n]+:log:/, record: /\r\ncursor\r\n\$1\r\n2\r\n/ };

/** A stopped broker that has delivered the alerts `e1` and `e2`, and where the second one's write lies in its file. */
async function history(kind) {
  const { broker, ehr, id } = await startScene();
  await broker.alert('e1');
  await ehr.event(1);
  await broker.alert('e2');
  await ehr.event(2);
  await broker.stop();
  const folder = join(broker.dataDir, 'redis');
  await expect.poll(() => findRunningRedis(folder)).toBeUndefined();
  const bytes = readFileSync(newestIncrement(folder));
  return { ehr, id, dataDir: broker.dataDir, folder, bytes, ...lastTransaction(bytes, WRITES[kind]) };
}

const STATE = `
  local readers = { hash = { 'HGETALL' }, set = { 'SMEMBERS' }, list = { 'LRANGE', 0, -1 }, zset = { 'ZRANGE', 0, -1, 'WITHSCORES' } }
  local state = {}
  for _, key in ipairs(redis.call('KEYS', 'maia:1:[{g]*')) do
    local reader = readers[redis.call('TYPE', key).ok]
    local values = redis.call(reader[1], key, unpack(reader, 2))
    if reader[1] ~= 'LRANGE' then table.sort(values) end
    state[#state + 1] = key .. ' ' .. redis.sha1hex(table.concat(values, ' '))
  end
  table.sort(state)
  return state`;

/** Starts Redis as the broker does, and kills it after `use`. */
async function whileRunning(folder, use) {
  const socket = join(folder, 'redis.sock');
  const child = await ensureRunning(folder, socket, { info() {}, warn() {} });
  const client = new Redis(socket, { protocol: 2 });
  try {
    return await use(client);
  } finally {
    client.disconnect();
    await new Promise((resolve) => child.once('exit', resolve).kill('SIGKILL'));
  }
}

/** The state after each of two starts, between which something else is written. */
async function twoStarts(original, content, folder) {
  rmSync(folder, { recursive: true, force: true });
  cpSync(join(original, 'appendonlydir'), join(folder, 'appendonlydir'), { recursive: true });
  writeFileSync(newestIncrement(folder), content);
  const first = await whileRunning(folder, async (client) => {
    const state = await client.eval(STATE, 0);
    await client.multi().rpush('between', 'a').rpush('between', 'b').exec();
    return state;
  });
  return whileRunning(folder, async (client) => ({
    first,
    second: await client.eval(STATE, 0),
    between: await client.lrange('between', 0, -1),
  }));
}

test.each(Object.keys(WRITES))(
  'wherever the file ends in a %s, the write is wholly there or wholly absent, at two starts',
  { timeout: EVERY_BYTE ? 0 : undefined },
  async (kind) => {
    const { folder, bytes, start, end } = await history(kind);
    const scratch = join(tempFolder(), 'redis');
    const absent = (await twoStarts(folder, bytes.subarray(0, start), scratch)).first;
    const whole = (await twoStarts(folder, bytes.subarray(0, end), scratch)).first;
    expect(whole).not.toEqual(absent);

    const random = seededRandom(kind);
    const anywhere = () => start + 1 + Math.floor(random() * (end - start - 1));
    const sample = [start + 1, end - 1, end, ...Array.from({ length: SAMPLE }, anywhere)];
    const cuts = EVERY_BYTE ? Array.from({ length: end - start }, (_, index) => start + 1 + index) : sample;
    const cases = [
      ...cuts.map((cut) => ({ cut, length: cut })),
      // The file had grown, but the rest of the write never reached the disk.
      ...sample.slice(0, SAMPLE / 2).map((cut) => ({ cut, length: end + Math.floor(random() * 2) * 512 })),
    ];
    const work = async (lane) => {
      for (const { cut, length } of cases.filter((_, index) => index % LANES === lane)) {
        const state = cut === end ? whole : absent;
        const outcome = await twoStarts(folder, Buffer.concat([bytes.subarray(0, cut)], length), `${scratch}-${lane}`);
        expect(outcome, `cut at ${cut - start} of ${end - start}`).toEqual({
          first: state,
          second: state,
          between: ['a', 'b'],
        });
      }
    };
    await Promise.all(Array.from({ length: LANES }, (_, lane) => work(lane)));
    if (EVERY_BYTE) console.log(`${kind}: ${cuts.length} cuts, and ${cases.length - cuts.length} filled with zeros`);
  },
);

/** Ends the file within the event, which leaves the resource whole: the cut that loses the alert if it is revived. */
async function tornCommit() {
  const scene = await history('commit');
  const { folder, bytes, start, text } = scene;
  const torn = bytes.subarray(0, start + text.indexOf(':event:') + 100);
  writeFileSync(newestIncrement(folder), torn);
  scene.ehr.requests.length = 0;
  return { ...scene, torn };
}

async function expectRepeatToAlert(broker, { ehr, id }) {
  await expect.poll(async () => (await broker.get('/readyz')).status).toBe(200);
  expect((await broker.put(evaluation('e2', 'accepted'))).status).toBe(201);
  await expect.poll(ehr.foci).toContain('e2');
  expect(await broker.count(id)).toBe(2);
}

test("after a torn commit and two starts, the publisher's repeat is an alert", async () => {
  const scene = await tornCommit();
  const first = await startBroker({ BROKER_DATA_DIR: scene.dataDir });
  expect(first.log()).toMatch(/"level":"warn"[^\n]+ended in an unfinished write[^\n]+aof-repairs/);
  await first.seed();
  await first.stop();
  await expectRepeatToAlert(await startBroker({ BROKER_DATA_DIR: scene.dataDir }), scene);
});

test('the file is also repaired when Redis dies under a running broker', async () => {
  const scene = await tornCommit();
  const broker = await startBroker({ BROKER_DATA_DIR: scene.dataDir });
  for (const tear of [scene.torn.subarray(scene.start), '']) {
    const pid = redisPidIn(scene.dataDir);
    await broker.redis().multi().rpush('between', 'a').rpush('between', 'b').exec();
    process.kill(pid, 'SIGSTOP');
    await expect.poll(() => readFileSync(`/proc/${pid}/stat`, 'utf8')).toMatch(/\) T /);
    writeFileSync(newestIncrement(scene.folder), tear, { flag: 'a' });
    process.kill(pid, 'SIGKILL');
    await expect.poll(async () => redisPidIn(scene.dataDir) !== pid && (await broker.get('/readyz')).status).toBe(200);
  }
  expect(broker.log().match(/ended in an unfinished write/g)).toHaveLength(2);
  await expectRepeatToAlert(broker, scene);
});

test('a file that Redis has appended to unrepaired keeps what followed, and not the half commit', async () => {
  const scene = await tornCommit();
  const unrepaired = await processes.startRedis(scene.folder);
  const client = redisClient(unrepaired.url);
  await client.set('alone', '1');
  await client.multi().set('a', '2').set('b', '3').exec();
  await unrepaired.kill();

  const broker = await startBroker({ BROKER_DATA_DIR: scene.dataDir });
  expect(broker.log()).toMatch(/held half a write/);
  expect(await broker.redis().mget('alone', 'a', 'b')).toEqual(['1', '2', '3']);
  await expectRepeatToAlert(broker, scene);
});

test('an outside Redis that has loaded a torn file is made to rewrite it before the half can come back', async () => {
  const redis = await startRedis();
  const { broker, ehr, id } = await startScene({ settings: { REDIS_URL: redis.url } });
  await broker.alert('e1');
  await ehr.event(1);
  await broker.alert('e2');
  await ehr.event(2);
  await redis.kill();
  const file = newestIncrement(redis.folder);
  const { start, text } = lastTransaction(readFileSync(file), WRITES.commit);
  truncateSync(file, start + text.indexOf(':event:') + 100);
  ehr.requests.length = 0;

  await redis.start();
  await expect.poll(() => existsSync(file)).toBe(false);
  await redis.kill();
  await redis.start();
  await expectRepeatToAlert(broker, { ehr, id });
});

test('an outside Redis that has already revived half a write is named in a warning, and not rewritten', async () => {
  const redis = await startRedis();
  const broker = await startBroker({ REDIS_URL: redis.url });
  await redis.kill();
  const file = newestIncrement(redis.folder);
  writeFileSync(file, logged('MULTI', 'SET half 1', 'SELECT 0', 'MULTI', 'SET whole 1', 'EXEC'), { flag: 'a' });
  await redis.start();
  await expect.poll(broker.log).toMatch(/may have revived half a write.*repair-aof/);
  expect(newestIncrement(redis.folder)).toBe(file);
});
