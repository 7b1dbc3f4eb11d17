import { join } from 'node:path';
import { expect, test } from 'vitest';
import { clientSettings, runCommand, SECRET_KEY, spawnBroker, startRedis, tempFolder } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';
import { linked, relayFrom, relayOf, startUpstream } from '../support/relay-link.js';
import { upTo } from '../support/samples.js';

const restart = async ({ process }) => {
  await process.kill();
  await process.start();
};

/** Two brokers, each on a Redis that outlives it. The upstream gives up on its subscriber after a second. */
async function chain(upstreamSettings) {
  const [theirs, ours, ehr] = await Promise.all([startRedis(), startRedis(), startReceiver()]);
  const maia = await spawnBroker({ REDIS_URL: theirs.url, BROKER_RETRY_WINDOW: '1s', ...upstreamSettings });
  const settings = { REDIS_URL: ours.url, ...(await relayFrom(maia)) };
  const broker = await spawnBroker(settings);
  await Promise.all([maia.seed(), broker.subscribe(ehr), linked(broker)]);
  const upstreamIds = async () => (await maia.ok('GET', '/fhir/Subscription')).entry.map(({ resource }) => resource.id);
  /** Delivery to the EHR is at least once, so a number may come twice; it must then be the same alert. */
  const received = () => [...new Set(ehr.foci().map((focus, index) => `${ehr.numbers()[index]} ${focus}`))];
  return { maia, broker, settings, upstreamIds, received };
}

const inOrder = (count) => upTo(count).map((number) => `${number} e${number}`);

test('with kills on both sides, a strict upstream keeps one subscription, and each accept arrives once', async () => {
  const { maia, broker, settings, upstreamIds, received } = await chain({ BROKER_MAIA_STRICT: 'true' });
  const worker = await spawnBroker({ ...settings, BROKER_PUBLIC_URL: broker.url }, 'worker');
  const [id] = await upstreamIds();
  for (const [round, victim] of [broker, maia, worker, maia, broker].entries()) {
    await maia.alerts(round * 10 + 10, round * 10 + 1);
    await restart(victim);
  }
  await expect.poll(received).toEqual(inOrder(50));

  await broker.process.kill();
  const killedAt = Date.now();
  await maia.alert('e51');
  await maia.reaches(id, 'error');
  await worker.process.kill();
  await Promise.all([broker.process.start(), worker.process.start()]);
  await expect.poll(received).toEqual(inOrder(51));
  expect(await upstreamIds()).toEqual([id]);
  expect((await relayOf(broker)).missed.some(({ from, until }) => from <= killedAt && killedAt <= until)).toBe(true);

  await maia.ok('DELETE', `/fhir/Subscription/${id}`);
  await expect.poll(async () => (await relayOf(broker)).links[0].id ?? id).not.toBe(id);
  await linked(broker);
  await maia.alert('e52');
  await expect.poll(received).toEqual(inOrder(52));
  expect(await upstreamIds()).toHaveLength(1);
});

test('an upstream with real numbers leaves nothing in doubt after an outage', async () => {
  const { maia, broker, upstreamIds, received } = await chain({ BROKER_AUTO_RECOVER: 'false' });
  await maia.alerts(2);
  await expect.poll(received).toEqual(inOrder(2));
  await broker.process.kill();
  await maia.alerts(8, 3);
  await maia.reaches((await upstreamIds())[0], 'error');
  await broker.process.start();
  await linked(broker);
  await maia.alert('e9');
  await expect.poll(received).toEqual(inOrder(9));
  expect(await relayOf(broker)).toMatchObject({ missed: [], links: [{ lastNumber: 9 }] });
});

test('a kill between creating and saving leaves one subscription', async () => {
  const [upstream, redis] = await Promise.all([startUpstream(), startRedis()]);
  const settings = { ...upstream.settings, REDIS_URL: redis.url };
  const api = await spawnBroker(settings, 'api');
  upstream.beforeAnswer = async (method) => method === 'POST' && (await worker).process.kill();
  const worker = spawnBroker({ ...settings, BROKER_PUBLIC_URL: api.url }, 'worker');
  await expect.poll(() => upstream.writes).toEqual(['POST']);
  await (await worker).process.kill();
  expect((await relayOf(api)).links[0].id).toBeUndefined();
  await (await worker).process.start();
  await expect.poll(async () => (await relayOf(api)).links[0].id).toBe('s1');
  expect(upstream.writes).toEqual(['POST']);
});

test('the secret and the missed spans outlast a reseal, a backup and a restore', async () => {
  const [upstream, first, second] = await Promise.all([startUpstream(), startRedis(), startRedis()]);
  const broker = await spawnBroker({ ...upstream.settings, REDIS_URL: first.url });
  await upstream.handshake('s1', 0);
  await upstream.event('s1', 3);
  await broker.process.kill('SIGTERM');

  const [newKey, file] = [Buffer.alloc(32, 2).toString('base64'), join(tempFolder(), 'backup')];
  for (const [args, { url }, keys] of [
    [['reseal'], first, `${newKey},${SECRET_KEY}`],
    [['backup', file], first, newKey],
    [['restore', file], second, newKey],
  ])
    expect(await runCommand(args, { REDIS_URL: url, BROKER_SECRET_KEY: keys })).toMatchObject({ code: 0 });
  const restored = await spawnBroker({
    ...upstream.settings,
    PORT: String(broker.process.port),
    REDIS_URL: second.url,
    BROKER_SECRET_KEY: newKey,
  });
  await upstream.send('s1', 'heartbeat', 3);
  expect([(await relayOf(restored)).missed[0].numbers, upstream.writes]).toEqual([{ first: 1, last: 2 }, ['POST']]);
});

test('after a kill the command still shows what is missed and held, and clears both', async () => {
  const [upstream, redis] = await Promise.all([startUpstream(), startRedis()]);
  const broker = await spawnBroker({ ...upstream.settings, REDIS_URL: redis.url });
  await Promise.all([upstream.handshake('s1', 0), broker.subscribe(await startReceiver())]);
  await upstream.idOnly('s1', 2);
  await restart(broker);
  const relay = async (...args) => (await runCommand(['relay', ...args], clientSettings(broker))).stdout;
  const { held, missed } = await relayOf(broker);
  expect(await relay()).toMatch(
    new RegExp(`${missed[0].id} .*Cannot fetch event no. 1.*${held[0].id} +RiskAssessment/absent`, 's'),
  );
  await Promise.all([relay('acknowledge', missed[0].id), relay('dismiss', held[0].id)]);
  expect(await relayOf(broker)).toMatchObject({ heldCount: 0, missed: [] });
});
