import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { freePort } from '../../bench/support/free-port.js';
import { startBroker } from '../support/broker.js';
import { accepted, refOf } from '../support/notifications.js';
import { parameter, startReceiver } from '../support/receiver.js';
import { linked, relayOf } from '../support/relay-link.js';
import { BP, evaluation, MERGE_TOPIC, subscription, upTo } from '../support/samples.js';
import { startHapi } from './support/hapi-server.js';

let hapi;
beforeAll(async () => {
  hapi = await startHapi();
});
afterAll(() => hapi?.stop());

// HAPI would go on calling a broker that has ended, and hold up its other subscribers.
afterEach(async () => {
  const { entry = [] } = await hapi.ok('GET', '/fhir/Subscription', undefined, { 'cache-control': 'no-cache' });
  for (const { resource } of entry) await hapi.ok('DELETE', `/fhir/${refOf(resource)}`);
});

const whole = (id) => [`RiskAssessment/${id}`, 'Basic/aki-rule', 'Device/maia'];
const alertsAt = (ehr) =>
  ehr.events().map(({ bundle }) => bundle.entry.slice(1).map(({ resource }) => refOf(resource)));
const focusOf = ({ bundle }) => bundle.entry[1].resource;

/** As a clinician does it: the evaluation is there, and then its review status changes. */
async function accept(id) {
  await hapi.store(evaluation(id, 'open'));
  return hapi.store(accepted(id));
}

async function startRelay(settings = {}) {
  const [broker, ehr] = await Promise.all([startBroker({ BROKER_RELAY_URL: hapi.base, ...settings }), startReceiver()]);
  await Promise.all([broker.subscribe(ehr), linked(broker)]);
  const [{ id }] = (await relayOf(broker)).links;
  await hapi.inForce(id);
  return { broker, ehr, id };
}

test('the relay subscribes, and an accept arrives whole, with the time at which it was stored', async () => {
  const { broker, ehr } = await startRelay();
  await hapi.store(evaluation('stray', 'open'));
  const stored = await accept('first');
  const event = await ehr.event(1);
  expect([alertsAt(ehr), focusOf(event).meta.versionId]).toEqual([[whole('first')], '2']);
  const time = parameter(event.parameters, 'notification-event').part.find(({ name }) => name === 'timestamp');
  expect(Date.parse(time.valueInstant)).toBe(Date.parse(stored.meta.lastUpdated));

  await expect
    .poll(() => broker.ok('GET', '/admin/refusals'))
    .toMatchObject({ refusals: [{ ref: 'RiskAssessment/stray' }] });
  await expect
    .poll(() => relayOf(broker))
    .toMatchObject({ missed: [], links: [{ limits: /no heartbeats/, lastNumber: 2 }] });
  expect(hapi.log()).not.toMatch(/Failure handling subscription payload/);
});

test('a burst of 500 accepts arrives, each once, and none is shown as missed', async () => {
  const { broker, ehr } = await startRelay();
  const ids = upTo(500).map((number) => `burst-${number}`);
  for (const from of [0, 100, 200, 300, 400])
    await hapi.transaction(ids.slice(from, from + 100).map((id) => accepted(id)));
  const shown = [];
  await expect
    .poll(
      async () => {
        shown.push(...(await relayOf(broker)).missed);
        return ehr.events().length;
      },
      { interval: 250, timeout: 150_000 },
    )
    .toBe(500);
  expect(alertsAt(ehr).sort()).toEqual(ids.map(whole).sort());
  const [link] = await broker.redis().hvals('maia:1:{default}:relay-link:topics');
  expect([shown, JSON.parse(link)]).toMatchObject([[], { misses: [], lastNumber: 500 }]);
});

test('subscribed by hand at id-only, the broker fetches each alert whole', async () => {
  // Its own subscription is for another topic, so this one's events come only by the subscription below.
  const { broker, ehr } = await startRelay({ BROKER_RELAY_TOPICS: MERGE_TOPIC });
  const { token } = await broker.as('publisher');
  const { id } = await hapi.ok('POST', '/fhir/Subscription', {
    ...subscription(`${broker.url}/fhir/$relay`, {
      content: 'id-only',
      filters: ['RiskAssessment?'],
      header: [`Authorization: Bearer ${token}`],
    }),
    meta: { profile: [`${BP}backport-subscription`] },
  });
  await hapi.inForce(id);
  await accept('by-id');
  await hapi.store(accepted('by-id-too'));
  await ehr.event(2);
  expect(alertsAt(ehr).sort()).toEqual([whole('by-id'), whole('by-id-too')].sort());
  expect(ehr.events().map((event) => focusOf(event).extension[0].valueCoding.code)).toEqual(['accepted', 'accepted']);
});

test('through a restart of the broker and a kill of HAPI, every accept arrives, and the new count is shown', async () => {
  const settings = { BROKER_RELAY_URL: hapi.base, PORT: String(await freePort()) };
  const { broker, ehr, id } = await startRelay(settings);
  const acceptInTurn = async (name, number) => {
    await accept(name);
    await ehr.event(number);
  };
  await acceptInTurn('a', 1);
  await broker.stop();
  await accept('b');
  await expect.poll(hapi.log).toMatch(/Connection refused/);
  const again = await startBroker({ ...settings, BROKER_DATA_DIR: broker.dataDir });
  await ehr.event(2);
  await expect.poll(() => relayOf(again)).toMatchObject({ missed: [], links: [{ id, lastNumber: 2 }] });

  // The same two evaluations get the same two numbers.
  await hapi.restart();
  await hapi.inForce(id);
  await acceptInTurn('a', 3);
  await acceptInTurn('b', 4);
  expect(alertsAt(ehr)).toEqual(['a', 'b', 'a', 'b'].map(whole));
  expect(ehr.events().map((event) => focusOf(event).meta.versionId)).toEqual(['2', '2', '4', '4']);
  expect((await relayOf(again)).missed).toContainEqual(expect.objectContaining({ cause: 'count-restarted' }));
}, 300_000);

test.each(['history', 'search'])(
  'the watcher takes a transaction of several pages by %s, and a deletion',
  async (mode) => {
    const settings = {
      BROKER_WATCH_URL: hapi.base,
      BROKER_WATCH_TYPES: 'RiskAssessment',
      BROKER_WATCH_MODE: mode,
      BROKER_WATCH_INTERVAL: '500ms',
    };
    const ids = upTo(35).map((number) => `${mode}-${number}`);
    const known = (id) => broker.get(`/fhir/RiskAssessment/${id}`).then(({ status }) => status);
    await hapi.transaction([accepted(`${mode}-old`), ...ids.map((id) => evaluation(id, 'open'))]);
    const [broker, ehr] = await Promise.all([startBroker(settings), startReceiver()]);
    await broker.subscribe(ehr);
    await expect.poll(() => known(`${mode}-old`)).toBe(200);

    await hapi.transaction(ids.map((id) => accepted(id)));
    await ehr.event(35);
    await hapi.ok('DELETE', `/fhir/RiskAssessment/${ids[0]}`);
    await hapi.store(accepted(`${mode}-last`));
    await expect.poll(ehr.foci).toContain(`${mode}-last`);
    const own = alertsAt(ehr).filter(([focus]) => focus.includes(mode));
    expect(own.sort()).toEqual([...ids, `${mode}-last`].map(whole).sort());
    // A search cannot show a deletion.
    await expect.poll(() => known(ids[0])).toBe(mode === 'history' ? 410 : 200);
    expect((await broker.ok('GET', '/admin/watcher')).error).toBeUndefined();
  },
);

test("HAPI's plain rest-hook is refused, and HAPI's log names the watcher", async () => {
  const broker = await startBroker();
  const { token } = await broker.as('publisher');
  const channel = {
    type: 'rest-hook',
    endpoint: `${broker.url}/fhir`,
    payload: 'application/fhir+json',
    header: [`Authorization: Bearer ${token}`],
  };
  const plain = {
    resourceType: 'Subscription',
    status: 'requested',
    reason: 'Copy',
    criteria: 'RiskAssessment?',
    channel,
  };
  await hapi.inForce((await hapi.ok('POST', '/fhir/Subscription', plain)).id);
  await hapi.store(accepted('copied'));
  await expect.poll(hapi.log).toMatch(/HTTP 412.*BROKER_WATCH_URL/);
});
