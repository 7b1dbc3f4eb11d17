import { expect, test } from 'vitest';
import { startBroker } from '../support/broker.js';
import { accepted, alertFrom, notification, refOf, startReadable } from '../support/notifications.js';
import { startReceiver } from '../support/receiver.js';
import { definition, device, MAIA_TOPIC, MERGE_TOPIC, survivor } from '../support/samples.js';

const RELAY = '/fhir/$relay';
const ID_ONLY = { content: 'id-only' };
const heldIds = (broker) => broker.ok('GET', '/admin/relay').then(({ held }) => held.map(({ id }) => id));
const carriedBy = ({ bundle }) => bundle.entry.slice(1).map(({ resource }) => refOf(resource));

async function startRelay() {
  const [upstream, ehr] = await Promise.all([startReadable(), startReceiver()]);
  const broker = await startBroker({ BROKER_RELAY_URL: upstream.base, BROKER_RELAY_HEADER: 'X-Key: for-upstream' });
  return { upstream, broker, ehr, id: await broker.subscribe(ehr) };
}

function mergeFrom(id, content) {
  const bundle = notification([{ focus: survivor(id, ['old']) }], { content });
  return JSON.stringify(bundle).replace(MAIA_TOPIC, MERGE_TOPIC);
}

test('ids are completed from the upstream, and later events wait in order while that fails', async () => {
  const { upstream, broker, ehr, id } = await startRelay();
  await broker.ok('POST', RELAY, notification([{ focus: accepted('a') }], { ...ID_ONLY, base: `${upstream.base}/` }));
  expect(carriedBy(await ehr.event(1))).toEqual([accepted('a'), definition(), device()].map(refOf));
  expect(upstream.requests.at(-1).headers['x-key']).toBe('for-upstream');

  upstream.failing.b = 503;
  for (const bundle of [alertFrom('b', ID_ONLY), alertFrom('c'), alertFrom('d', ID_ONLY), alertFrom('b', ID_ONLY)])
    await broker.ok('POST', RELAY, bundle);
  expect(await broker.count(id)).toBe(1);
  expect(await broker.metric('relay_held_events')).toBe(3);

  delete upstream.failing.b;
  await ehr.event(4);
  expect(ehr.foci()).toEqual(['a', 'b', 'c', 'd']);
  expect(await broker.redis().keys('maia:1:{default}:waiting-line:*')).toEqual([]);
  expect(await heldIds(broker)).toEqual([]);
});

test('a subscriber of ids does not wait and can read later, while a filtered one waits for its verdict', async () => {
  const { upstream, broker } = await startRelay();
  const subscriber = await broker.as('subscriber');
  const [ids, same, other] = await Promise.all([startReceiver(), startReceiver(), startReceiver()]);
  const merges = { topic: MERGE_TOPIC, ...ID_ONLY };
  await subscriber.subscribe(ids, merges);
  await broker.subscribe(same, { ...merges, filters: ['_id=p1'] });
  const otherId = await broker.subscribe(other, { ...merges, filters: ['_id=p2'] });

  upstream.failing.p1 = 503;
  await broker.ok('POST', RELAY, mergeFrom('p1', 'id-only'));
  expect((await ids.event(1)).bundle.entry[1].request).toEqual({ method: 'GET', url: 'Patient/p1' });
  expect((await subscriber.get('/fhir/Patient/p1')).status).toBe(503);
  expect(same.events()).toEqual([]);

  delete upstream.failing.p1;
  await same.event(1);
  expect((await subscriber.get('/fhir/Patient/p1')).body).toEqual(survivor('p1', ['old']));
  expect(await broker.count(otherId)).toBe(0);
  expect(ids.numbers()).toEqual([1]);
});

test('what cannot be completed is kept, holds up nothing, and is never fetched from a base that it names', async () => {
  const { upstream, broker, ehr } = await startRelay();
  const [elsewhere, pinged] = await Promise.all([startReadable(), startReceiver()]);
  await broker.subscribe(pinged, { topic: MERGE_TOPIC, content: 'empty' });
  upstream.failing.gone = 410;
  await broker.ok('POST', RELAY, alertFrom('gone', ID_ONLY));
  await broker.ok('POST', RELAY, alertFrom('foreign', { ...ID_ONLY, base: `${elsewhere.base}/` }));
  await broker.ok('POST', `${RELAY}?topic=${MAIA_TOPIC}`, alertFrom('unnamed', { content: 'empty' }));
  await broker.ok('POST', `${RELAY}?topic=${MERGE_TOPIC}`, mergeFrom('p1', 'empty'));
  await broker.ok('POST', RELAY, alertFrom('whole'));

  await Promise.all([ehr.event(1), pinged.event(1)]);
  expect(ehr.foci()).toEqual(['whole']);
  expect(await heldIds(broker)).toHaveLength(3);
  expect(elsewhere.requests).toEqual([]);
  expect(upstream.requests.filter(({ url }) => url.includes('foreign'))).toEqual([]);
});

test('giving up an event frees those behind it, and a repeat does not bring it back', async () => {
  const { upstream, broker, ehr } = await startRelay();
  upstream.failing.a = 500;
  await broker.ok('POST', RELAY, alertFrom('a', ID_ONLY));
  await broker.ok('POST', RELAY, alertFrom('b'));
  const [first] = await heldIds(broker);

  const stranger = await broker.as('operator', 'stranger', { tenant: 'other' });
  expect((await stranger.send('DELETE', `/admin/relay/held/${first}`)).status).toBe(404);
  expect((await broker.send('DELETE', `/admin/relay/held/${first}`)).status).toBe(204);
  await ehr.event(1);
  await broker.ok('POST', RELAY, alertFrom('a', ID_ONLY));
  expect(ehr.foci()).toEqual(['b']);
  expect(await heldIds(broker)).toEqual([]);
});
