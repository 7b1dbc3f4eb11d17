import { expect, test } from 'vitest';
import { startBroker, startScene } from '../support/broker.js';
import { HAPI_AGENT, hapiNotification, startHapiModel } from '../support/hapi-model.js';
import { accepted, notification, refOf } from '../support/notifications.js';
import { parameter, startReceiver } from '../support/receiver.js';
import { linked, relayOf } from '../support/relay-link.js';
import { BP, device, evaluation, MAIA_TOPIC, SD } from '../support/samples.js';

const RELAY = '/fhir/$relay';
const WHOLE = (id) => [`RiskAssessment/${id}`, 'Basic/aki-rule', 'Device/maia'];
const carriedBy = ({ bundle }) => bundle.entry.slice(1).map(({ resource }) => refOf(resource));
const refusalsOf = async (broker) => (await broker.ok('GET', '/admin/refusals')).refusals;
const missedAt = async (broker) =>
  (await relayOf(broker)).missed.map(({ numbers, cause }) => (numbers ? `${numbers.first}..${numbers.last}` : cause));

async function scene() {
  const [hapi, ehr] = await Promise.all([startHapiModel(), startReceiver()]);
  const broker = await startBroker(hapi.settings);
  const [id] = await Promise.all([broker.subscribe(ehr), linked(broker)]);
  return { hapi, broker, ehr, id };
}

test("the broker subscribes with a filter only after MAIA's form was refused, and an alert arrives whole", async () => {
  const { hapi, ehr } = await scene();
  expect(hapi.requested.map(({ meta, _criteria }) => [meta.profile, _criteria?.extension[0].valueString])).toEqual([
    [[`${SD}MaiaSubscription`], undefined],
    [[`${SD}MaiaSubscription`, `${BP}backport-subscription`], 'RiskAssessment?'],
  ]);
  await hapi.send(1, accepted('a'));
  await hapi.send(2, accepted('b'), 'id-only');
  const withDevice = hapiNotification(3, hapi.store(accepted('c')));
  await hapi.post({ ...withDevice, entry: [...withDevice.entry, { resource: device() }] });
  await ehr.event(3);
  expect(ehr.events().map(carriedBy)).toEqual(['a', 'b', 'c'].map(WHOLE));
  const times = ehr.events().map(({ parameters }) => parameter(parameters, 'notification-event').part[1].valueInstant);
  expect(new Set(times)).toEqual(new Set(['2026-01-05T10:00:01.250Z']));
});

test("an upstream's reason for refusing the subscription is shown, without the secrets that it repeats", async () => {
  const hapi = await startHapiModel();
  hapi.faultOf = ({ channel }) => `No rest-hook\nis allowed: ${channel.header[0]}, from key-of-the-login`;
  const broker = await startBroker({ ...hapi.settings, BROKER_RELAY_HEADER: 'Cookie: sid=key-of-the-login; lang=de' });
  await expect
    .poll(async () => (await relayOf(broker)).links[0].error)
    .toContain('HTTP 422 to POST /fhir/Subscription: "No rest-hook is allowed: Authorization: Bearer ***, from ***".');
  expect(broker.log()).not.toMatch(/mb_relay_|key-of-the-login/);
});

test.each([
  [HAPI_AGENT, 204],
  [{ prefer: 'return=minimal' }, 200],
  [{ ...HAPI_AGENT, prefer: 'return=OperationOutcome' }, 200],
  [{}, 200],
])('a notification with the headers %o is answered with %i', async (headers, status) => {
  const broker = await startBroker();
  expect((await broker.post(RELAY, hapiNotification(1, accepted('a')), headers)).status).toBe(status);
});

test('after a restart of the upstream, an old number with another version or content is another event', async () => {
  const hapi = await startHapiModel();
  const { broker } = await startScene({ settings: hapi.settings });
  const taken = async (...bundles) => {
    const counts = [];
    for (const bundle of bundles)
      counts.push(Number(/taken: (\d)/.exec((await broker.post(RELAY, bundle)).message)[1]));
    return counts;
  };
  for (const number of [1, 2]) {
    const [first, second] = [1, 2].map(() => hapiNotification(number, hapi.store(accepted('a'))));
    expect(await taken(first, first, second, { ...second, id: 'retry' })).toEqual([1, 0, 1, 0]);
  }
  const byId = hapiNotification(2, hapi.store(accepted('a')), 'id-only');
  expect(await taken(byId, byId)).toEqual([1, 0]);
  hapi.store(accepted('a'));
  expect(await taken(byId)).toEqual([1]);

  const withRisk = (text) => accepted('b', (each) => (each.prediction[0].rationale = text));
  for (const at of ['2026-01-05', '2026-01-05T10:00:00Z', '2026-01-05T10:00:00.123Z', null]) {
    const [first, second] = ['one', 'other'].map((text) => notification([{ number: 2, at, focus: withRisk(text) }]));
    expect(await taken(first, second, first, second)).toEqual([1, 1, 0, 0]);
  }

  // Nothing but the bundle's id tells these apart: they name no version, and their focus cannot be read.
  const [first, second] = [1, 2].map(() => hapiNotification(2, accepted('unreadable'), 'id-only'));
  expect(await taken(first, first, second)).toEqual([1, 0, 1]);
});

test('a count that starts again is shown, and so is a gap in the new count', async () => {
  const { hapi, broker, ehr } = await scene();
  for (const [index, number] of [1, 2, 3, 4, 5, 1, 3].entries()) await hapi.send(number, accepted(`e${index}`));
  await ehr.event(7);
  await expect.poll(() => missedAt(broker)).toEqual(['count-restarted', '2..2']);
  expect((await relayOf(broker)).links[0].lastNumber).toBe(3);
});

test('numbers that come out of order, or twice in place of a skipped one, raise no alarm at any moment', async () => {
  const { hapi, broker, id } = await scene();
  for (const together of [[2], [1], [4, 4], [7], [5, 7], [8], [8], [10], [12, 13, 11]]) {
    await Promise.all(together.map((number) => hapi.send(number, accepted('a'))));
    expect(await missedAt(broker)).toEqual([]);
  }
  const stored = JSON.parse(await broker.redis().hget('maia:1:{default}:relay-link:topics', MAIA_TOPIC));
  expect(stored).toMatchObject({ lastNumber: 13, misses: [] });
  await expect.poll(() => broker.count(id)).toBe(13);
});

test('an alert waits for an include while the upstream fails, and goes without one that it will not give', async () => {
  const { hapi, broker, ehr } = await scene();
  hapi.failing['aki-rule'] = 503;
  await hapi.send(1, accepted('a'));
  expect((await relayOf(broker)).held).toMatchObject([{ ref: 'RiskAssessment/a', reason: /HTTP 503/ }]);
  delete hapi.failing['aki-rule'];
  expect(carriedBy(await ehr.event(1))).toEqual(WHOLE('a'));
  expect(broker.log()).not.toContain('without an include');

  hapi.failing.maia = 403;
  await hapi.send(2, accepted('b'));
  expect(carriedBy(await ehr.event(2))).toEqual(WHOLE('b').slice(0, 2));
  await expect.poll(broker.log).toMatch(/"ref":"RiskAssessment\/b","lacking":\["performer"\].*without an include/);
});

test('an include that is of no use holds up no alert, and one that stays away does so for five minutes', async () => {
  const { hapi, broker, ehr } = await scene();
  for (const [index, status] of [401, 204].entries()) {
    hapi.failing.maia = status;
    await hapi.send(index + 1, accepted(`a${status}`));
  }
  hapi.failing = { 'aki-rule': 503 };
  await ehr.event(2);
  await hapi.send(3, accepted('b'));
  const [{ id, since }] = (await relayOf(broker)).held;
  const [redis, key] = [broker.redis(), `maia:1:{default}:waiting:relayed:${id}`];
  const ageUnlessGone = `if redis.call('EXISTS', KEYS[1]) == 1 then redis.call('HSET', KEYS[1], 'since', ARGV[1]) end`;
  await expect.poll(() => redis.eval(ageUnlessGone, 1, key, since - 300_001).then(ehr.numbers)).toContain(3);
  expect(carriedBy(await ehr.event(3))).toEqual(['RiskAssessment/b']);
});

test('an older version is never taken for the one that an event names, and a refused event may come again mended', async () => {
  const { hapi, broker, ehr } = await scene();
  const second = hapiNotification(1, hapi.store(evaluation('a', 'open')), 'id-only');
  second.entry[1].fullUrl = 'RiskAssessment/a/_history/2';
  await hapi.post(second);
  expect([await refusalsOf(broker), (await relayOf(broker)).heldCount]).toEqual([[], 1]);
  hapi.store(accepted('a'));
  await ehr.event(1);

  const at = '2026-01-05T10:00:00.123Z';
  for (const review of ['open', 'accepted'])
    await broker.ok('POST', RELAY, notification([{ at, focus: evaluation('b', review) }]));
  await ehr.event(2);
  expect([ehr.foci(), await refusalsOf(broker)]).toEqual([['a', 'b'], []]);
});

test('the includes of a focus that lies on another server are not read from this one', async () => {
  const { hapi, broker, ehr } = await scene();
  await broker.ok('POST', RELAY, notification([{ focus: accepted('a') }], { base: 'https://other.example/fhir/' }));
  expect([carriedBy(await ehr.event(1)), hapi.reads]).toEqual([['RiskAssessment/a'], []]);
});

test('an evaluation that is not accepted is shown as refused, goes to nobody and holds up no other', async () => {
  const { hapi, broker, ehr } = await scene();
  await hapi.send(1, evaluation('open', 'open'));
  await hapi.send(2, evaluation('rejected', 'rejected'), 'id-only');
  hapi.failing.slow = 503;
  await hapi.send(3, evaluation('slow', 'open'), 'id-only');
  await hapi.send(4, accepted('a'));
  delete hapi.failing.slow;
  await ehr.event(1);
  expect((await refusalsOf(broker)).map(({ ref }) => ref.split('/')[1])).toEqual(['open', 'rejected', 'slow']);

  // The version that the event names counts, and not the one that has followed it.
  const acceptedThen = hapiNotification(5, hapi.store(accepted('b')), 'id-only');
  hapi.store(evaluation('b', 'rejected'));
  await hapi.post(acceptedThen);
  await hapi.send(6, accepted('open'));
  await ehr.event(3);
  expect(ehr.foci()).toEqual(['a', 'b', 'open']);
  expect(await refusalsOf(broker)).toMatchObject([{ cause: /does not meet that topic's trigger/ }, { status: 422 }]);
  expect(await relayOf(broker)).toMatchObject({ missed: [], heldCount: 0 });
});

test('without heartbeats a check stands in for them, the limits are said once, and a restart shows until a number accounts for it', async () => {
  const { hapi, broker } = await scene();
  await hapi.send(1, accepted('a'));
  const [redis, key] = [broker.redis(), 'maia:1:{default}:relay-link:topics'];
  await expect
    .poll(async () => {
      const link = JSON.parse(await redis.hget(key, MAIA_TOPIC));
      await redis.hset(key, MAIA_TOPIC, JSON.stringify({ ...link, heardAt: Date.now() - 115_000 }));
      return link.checkedAt;
    })
    .toBeDefined();
  const [link] = (await relayOf(broker)).links;
  expect([link.error, link.limits, link.silenceMs < 60_000]).toEqual([undefined, expect.any(String), true]);
  expect(broker.log().match(/sends no heartbeats/g)).toHaveLength(1);

  await broker.stop();
  const again = await startBroker({
    ...hapi.settings,
    BROKER_DATA_DIR: broker.dataDir,
    PORT: new URL(broker.url).port,
  });
  await expect.poll(() => missedAt(again)).toEqual(['awaiting-count']);
  await hapi.send(2, accepted('b'));
  expect([await missedAt(again), again.log()]).toEqual([[], expect.not.stringContaining('sends no heartbeats')]);
});

test('a server that advertises the topic owes a handshake, even if it calls the subscription active', async () => {
  const hapi = await startHapiModel();
  hapi.capabilities.rest = [{ resource: [{ type: 'Subscription', extension: [{ valueCanonical: MAIA_TOPIC }] }] }];
  const broker = await startBroker(hapi.settings);
  await expect.poll(async () => (await relayOf(broker)).links[0].status).toBe('active');
  await expect.poll(() => hapi.capabilityReads).toBeGreaterThan(0);
  expect((await relayOf(broker)).links[0].error).toMatch(/No handshake has come/);
});

test("the refusal of HAPI's plain rest-hook sends its user to the watcher", async () => {
  const broker = await startBroker();
  const refusal = await broker.put(
    { ...accepted('a'), meta: { versionId: '1' } },
    { 'if-match': 'W/"1"', ...HAPI_AGENT },
  );
  expect(refusal).toMatchObject({ status: 412, message: expect.stringMatching(/BROKER_WATCH_URL.*out of order/) });
  expect((await broker.put(accepted('a'), { 'if-match': 'W/"1"' })).message).not.toContain('HAPI');
});
