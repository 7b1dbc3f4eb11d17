import { expect, test } from 'vitest';
import { apiFor } from '../support/api.js';
import { startBroker, startRedis } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';
import { linked, relayFrom, relayOf, startUpstream } from '../support/relay-link.js';
import { MAIA_TOPIC, MERGE_TOPIC, SD } from '../support/samples.js';

async function scene(count, settings = {}) {
  const [upstream, ehr] = await Promise.all([startUpstream(), startReceiver()]);
  const broker = await startBroker({ ...upstream.settings, ...settings });
  await Promise.all([upstream.handshake('s1', count), broker.subscribe(ehr)]);
  return { upstream, broker, ehr };
}

test('an accept at a strict broker reaches an EHR behind the relay, with real numbers', async () => {
  const [maia, ehr] = await Promise.all([startBroker({ BROKER_MAIA_STRICT: 'true' }), startReceiver()]);
  const broker = await startBroker(await relayFrom(maia));
  await Promise.all([maia.seed(), broker.subscribe(ehr), linked(broker)]);
  await maia.alerts(3);
  await ehr.event(3);
  expect([ehr.foci(), (await relayOf(broker)).missed]).toEqual([['e1', 'e2', 'e3'], []]);
});

test('the secret opens `$relay` and no other route, and is neither logged nor stored in the clear', async () => {
  const { upstream, broker } = await scene(1, { BROKER_RATE_LIMIT: '20' });
  const caller = upstream.caller('s1');
  const opened = [];
  for (const { method, path } of broker.routes.filter(({ allow }) => allow !== 'anyone')) {
    const { status } = await caller.send(method, path.replace(':type', 'Device').replaceAll(/:\w+/g, '1'));
    if (status !== 403) opened.push(`${method} ${path} ${status}`);
  }
  expect(opened).toEqual(['POST /fhir/$relay 400']);
  expect((await apiFor(broker.url, `${caller.token}x`).post('/fhir/$relay', {})).status).toBe(401);
  const redis = broker.redis();
  const stored = await Promise.all((await redis.keys('*relay-link:*')).map((key) => redis.hgetall(key)));
  expect(stored).toHaveLength(2);
  expect(JSON.stringify([stored, broker.log()])).not.toContain(caller.token);
});

test("a restart mends our subscription, removes our duplicates, and leaves other parties' alone", async () => {
  const { upstream, broker } = await scene(1);
  const ours = upstream.subscriptions.get('s1');
  expect(ours.meta.profile).toEqual([`${SD}MaiaSubscription`]);
  expect(ours.channel.extension).toEqual([expect.objectContaining({ valueUnsignedInt: 60 })]);
  await broker.stop();
  upstream.foreign({ status: 'error', reason: 'Made by hand', channel: ours.channel });
  upstream.foreign({ status: 'error', reason: 'Relay of maia-broker 0123', channel: { endpoint: 'https://b.test/' } });
  upstream.add(ours, 'a-twin');
  upstream.add({ ...ours, criteria: MERGE_TOPIC }, 'given-up');
  ours.status = 'error';

  const again = await startBroker({ ...upstream.settings, BROKER_DATA_DIR: broker.dataDir });
  await expect.poll(() => upstream.writes).toEqual(['POST', 'PUT s1', 'DELETE a-twin', 'DELETE given-up']);
  expect((await relayOf(again)).links[0].error).toMatch(/has stopped/);
  expect(upstream.caller('s1').url).toBe(again.url);
  await upstream.handshake('s1');

  const { missed } = await relayOf(again);
  expect(missed).toEqual([
    { id: expect.any(String), topic: MAIA_TOPIC, from: expect.any(Number), until: expect.any(Number) },
  ]);
  expect(await again.metric('relay_missed_spans')).toBe(1);
  await again.ok('DELETE', `/admin/relay/missed/${missed[0].id}`);
  expect((await relayOf(again)).missed).toEqual([]);
});

test('a subscription that is gone is made anew, even if another party now has its id', async () => {
  const { upstream, broker } = await scene(0);
  await broker.stop();
  upstream.add({ resourceType: 'Subscription', criteria: MAIA_TOPIC, status: 'error', channel: {} }, 's1');
  const again = await startBroker({ ...upstream.settings, BROKER_DATA_DIR: broker.dataDir });
  await upstream.handshake('s2', 0);
  expect([upstream.writes, (await relayOf(again)).missed.length]).toEqual([['POST', 'POST'], 1]);
});

test('a broker that has lost its store gives its subscription the new secret, and fetches none of its past', async () => {
  const { upstream, broker } = await scene(0);
  await broker.stop();
  const again = await startBroker({ ...upstream.settings, PORT: new URL(broker.url).port });
  await upstream.handshake('s1', 40);
  const { links, missed } = await relayOf(again);
  expect([upstream.writes, links[0].lastNumber, missed]).toEqual([['POST', 'PUT s1'], 40, []]);
});

test('a gap is fetched before the event that follows it, and what `$events` lacks stays on show', async () => {
  const { upstream, broker, ehr } = await scene(0);
  upstream.history = [6, 3, 2, 1].map((number) => [number, `e${number}`]);
  for (const number of [1, 4, 3, 7]) await upstream.event('s1', number);
  await ehr.event(6);
  expect(ehr.foci()).toEqual(['e1', 'e2', 'e3', 'e4', 'e6', 'e7']);
  expect((await ehr.event(2)).bundle.entry).toHaveLength(4);
  expect((await relayOf(broker)).missed).toMatchObject([
    { numbers: { first: 5, last: 5 }, failure: expect.stringContaining('does not have them') },
  ]);
  await upstream.event('s1', 5);
  expect((await relayOf(broker)).missed).toEqual([]);
});

test('an unnumbered event that could not be taken lies within a span', async () => {
  const { upstream, broker } = await scene(1);
  const [{ heardAt }] = (await relayOf(broker)).links;
  const redis = broker.redis();
  await redis.set('maia:1:{default}:relayed', 'of a type that makes the store fail');
  await expect(upstream.event('s1', 1)).rejects.toThrow(/: 50\d/);
  expect((await relayOf(broker)).links[0].error).toMatch(/could not take/);
  await upstream.send('s1', 'heartbeat', 1);
  expect((await relayOf(broker)).missed).toMatchObject([{ from: heardAt }]);
});

test('a restart leaves a span where there are no numbers, although the subscription stayed active', async () => {
  const { upstream, broker } = await scene(1);
  await broker.stop();
  const settings = { ...upstream.settings, BROKER_DATA_DIR: broker.dataDir, PORT: new URL(broker.url).port };
  const again = await startBroker(settings);
  await upstream.send('s1', 'heartbeat', 1);
  await upstream.send('s1', 'heartbeat', 1);
  expect([upstream.writes, (await relayOf(again)).missed.length]).toEqual([['POST'], 1]);
});

test('a subscription that was off leaves a span although its count is unchanged', async () => {
  const { upstream, broker } = await scene(0);
  await broker.stop();
  upstream.subscriptions.get('s1').status = 'off';
  const again = await startBroker({ ...upstream.settings, BROKER_DATA_DIR: broker.dataDir });
  await upstream.handshake('s1', 0);
  expect((await relayOf(again)).missed).toHaveLength(1);
});

test('silence is an error and a metric although no worker runs', async () => {
  const [upstream, redis] = await Promise.all([startUpstream(), startRedis()]);
  const settings = { ...upstream.settings, REDIS_URL: redis.url, BROKER_PUBLIC_URL: 'http://127.0.0.1' };
  const broker = await startBroker(settings, { role: 'api' });
  expect((await relayOf(broker)).links[0].error).toMatch(/is a worker running/);
  const [client, key] = [redis.client(), 'maia:1:{default}:relay-link:topics'];
  const link = JSON.parse(await client.hget(key, MAIA_TOPIC));
  await client.hset(key, MAIA_TOPIC, JSON.stringify({ ...link, wantedSince: link.wantedSince - 121_000 }));
  expect((await broker.ok('GET', '/admin/overview')).relay.links[0].error).toMatch(/Nothing has been heard/);
  expect(await broker.metric('relay_silence_seconds')).toBeGreaterThan(120);
});

test.each([
  [{ BROKER_RELAY_TOPICS: 'https://example.org/other' }, /does not serve/],
  [{ BROKER_RELAY_TOPICS: `${MAIA_TOPIC}|1.0.0` }, /without a version/],
  [{ BROKER_PUBLIC_URL: 'http://127.0.0.1', BROKER_RELAY_URL: 'http://127.0.0.1/fhir' }, /this broker itself/],
])('a relay that cannot work is refused at the start: %o', async (settings, cause) => {
  const upstream = await startUpstream();
  await expect(startBroker({ ...upstream.settings, ...settings })).rejects.toThrow(cause);
});
