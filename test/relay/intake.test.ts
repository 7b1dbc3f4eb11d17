import { expect, test } from 'vitest';
import { startBroker, startScene } from '../support/broker.js';
import { accepted, alertFrom, notification, refOf, startReadable } from '../support/notifications.js';
import { startReceiver } from '../support/receiver.js';
import { definition, device, MAIA_TOPIC, MERGE_TOPIC, survivor } from '../support/samples.js';

const RELAY = '/fhir/$relay';
const resourcesOf = ({ bundle }) => bundle.entry.slice(1).map(({ resource }) => resource);
const ofPatient = (id, value) => accepted(id, (resource) => (resource.subject.identifier.value = value));

test('an event is carried as it came, past the profile, and its subscriber can read it', async () => {
  const broker = await startBroker();
  const [subscriber, publisher, ehr] = await Promise.all([
    broker.as('subscriber'),
    broker.as('publisher'),
    startReceiver(),
  ]);
  await subscriber.subscribe(ehr);
  const focus = accepted('odd', (resource) => {
    delete resource.performer;
    resource.prediction[0].probabilityDecimal = 0.7;
  });
  const unnamed = [{ resourceType: 'Observation', id: 'o1' }, definition()];
  const text = JSON.stringify(notification([{ focus, context: [device()], unnamed }])).replace(':0.7', ':0.700');

  expect((await publisher.post(RELAY, text)).status).toBe(200);
  const event = await ehr.event(1);
  expect(resourcesOf(event)).toEqual([focus, device(), ...unnamed]);
  expect(event.text).toContain(':0.700');
  const read = await subscriber.get('/fhir/RiskAssessment/odd');
  expect(read.body).toEqual(focus);
  expect(read.headers.get('etag')).toBeNull();
});

test('a repeat is no event, and whatever else is numbered 1 is', async () => {
  const { broker, id } = await startScene();
  const eventsFrom = async (...bundles) => {
    const before = await broker.count(id);
    await Promise.all(bundles.map((bundle) => broker.ok('POST', RELAY, bundle)));
    return (await broker.count(id)) - before;
  };
  const first = alertFrom('a');
  expect(await eventsFrom(first, first, { ...first, id: 'retry', timestamp: '2026-01-05T10:09:00Z' })).toBe(1);
  expect(await eventsFrom(alertFrom('a', { type: 'query-event', content: 'id-only', base: 'http://maia/fhir/' }))).toBe(
    0,
  );
  expect(await eventsFrom(alertFrom('b'))).toBe(1);
  expect(await eventsFrom(notification([{ focus: accepted('a'), at: '2026-01-05T11:00:00Z' }]))).toBe(1);

  const undated = (number, versionId) =>
    notification([{ number, at: null, focus: { ...accepted('c'), meta: versionId && { versionId } } }]);
  expect(await eventsFrom(undated('7'), undated(7), undated(8))).toBe(2);
  expect(await eventsFrom(undated('1', '2'), { ...undated('1', '2'), id: 'retry' }, undated('1', '4'))).toBe(2);
  expect(await eventsFrom(...['x', 'x', 'y'].map((sent) => ({ ...undated('1'), id: sent })))).toBe(2);
  expect(await eventsFrom(notification([], { type: 'handshake' }), notification([], { type: 'heartbeat' }))).toBe(0);
});

test("of several events, each passes the filters alone and carries nothing of another's", async () => {
  const { broker, ehr } = await startScene();
  const ward = await startReceiver();
  const wardId = await broker.subscribe(ward, { filters: ['patient:identifier=p2'] });
  const note = { resourceType: 'Observation', id: 'of-p1' };
  const events = [
    { focus: ofPatient('a', 'p1'), context: [note], unnamed: [definition(), device()] },
    { focus: ofPatient('b', 'p2') },
  ];
  await broker.ok('POST', RELAY, notification(events));

  await ehr.event(2);
  expect(ehr.foci()).toEqual(['a', 'b']);
  expect(resourcesOf(await ward.event(1)).map(refOf)).toEqual([events[1].focus, definition(), device()].map(refOf));
  expect(await broker.count(wardId)).toBe(1);
});

test('a filter on an include that did not come is judged by what was published, or else not at all', async () => {
  const broker = await startBroker();
  const [ehr, picky] = await Promise.all([startReceiver(), startReceiver()]);
  await broker.subscribe(ehr);
  const pickyId = await broker.subscribe(picky, { filters: ['severity:not=unheard-of'] });

  expect((await broker.post(RELAY, notification([{ focus: accepted('a') }]))).message).toContain('held: 1');
  await ehr.event(1);
  expect(await broker.count(pickyId)).toBe(0);
  await broker.seed();
  await broker.ok('POST', RELAY, notification([{ focus: accepted('b') }]));
  expect(resourcesOf(await picky.event(1))).toEqual([accepted('b')]);
});

test('a refused notification is on record until its event is taken', async () => {
  const { broker, ehr } = await startScene();
  const refused = async () => (await broker.get('/admin/refusals')).text;
  const bundle = alertFrom('a');
  bundle.entry[0].resource.parameter.splice(1, 1);

  expect(await broker.post(RELAY, bundle)).toMatchObject({ status: 400, message: expect.stringContaining('?topic=') });
  expect((await broker.post(`${RELAY}?topic=urn:other`, bundle)).status).toBe(422);
  expect(await refused()).toContain('RiskAssessment/a');
  await broker.ok('POST', `${RELAY}?topic=${MAIA_TOPIC}`, bundle);
  await ehr.event(1);
  expect(await refused()).not.toContain('RiskAssessment/a');

  expect((await broker.post(RELAY, '{"resourceType":')).status).toBe(400);
  const [unread] = /Bundle\/new-\w+/.exec(await refused());
  expect((await broker.send('DELETE', `/admin/refusals/${unread}`)).status).toBe(204);
});

test('the marks of seen events expire', async () => {
  const broker = await startBroker({ BROKER_EVENT_RETENTION: '1ms', BROKER_RETRY_WINDOW: '1ms' });
  const take = async () => (await broker.post(RELAY, alertFrom('a'))).message;
  expect(await take()).toContain('Events taken: 1');
  await expect.poll(take).toContain('Events taken: 1');
});

test('a relayed merge flags the filter that it leaves behind', async () => {
  const { broker, id } = await startScene({ filters: ['patient:identifier=100234'] });
  const merge = JSON.stringify(notification([{ focus: survivor('new', ['100234']) }])).replace(MAIA_TOPIC, MERGE_TOPIC);
  await broker.ok('POST', RELAY, merge);
  expect((await broker.read(id)).error).toMatch(/has been merged/);
});

test('a versioned focus is fetched in that version, an entry keeps its urn, and a deletion stays one', async () => {
  const upstream = await startReadable();
  const { broker, ehr } = await startScene({ settings: { BROKER_RELAY_URL: upstream.base } });
  const byId = JSON.stringify(alertFrom('v', { content: 'id-only' }));
  await broker.ok('POST', RELAY, byId.replace('RiskAssessment/v', 'RiskAssessment/v/_history/3'));
  expect(resourcesOf(await ehr.event(1))[0].id).toBe('v');
  expect(upstream.requests.map(({ url }) => url)).toContain('/fhir/RiskAssessment/v/_history/3');

  const urn = 'urn:uuid:0b0e7d4e-6d0c-4c58-8b1d-3f1f0c3a7e11';
  const withUrn = notification([{ focus: accepted('u', (each) => (each.performer.reference = urn)) }]);
  withUrn.entry.push({ fullUrl: urn, resource: { ...device(), id: undefined } });
  await broker.ok('POST', RELAY, withUrn);
  expect((await ehr.event(2)).bundle.entry[2]).toMatchObject({ fullUrl: urn, resource: { resourceType: 'Device' } });

  const deletion = notification([{ focus: accepted('d') }]);
  deletion.entry[1] = { request: { method: 'DELETE', url: 'RiskAssessment/d' } };
  await broker.ok('POST', RELAY, deletion);
  expect((await ehr.event(3)).bundle.entry[1].request).toEqual({ method: 'DELETE', url: 'RiskAssessment/d' });
});

test('two events in one second are two, and a repeat is one even if its focus has no valid id', async () => {
  const { broker } = await startScene();
  const take = async (...events) => /taken: (\d+)/.exec((await broker.post(RELAY, notification(events))).message)[1];
  const version = (versionId, at) => ({ at, focus: { ...accepted('a'), meta: { versionId } } });
  expect([await take(version('2')), await take(version('4')), await take(version('4'))]).toEqual(['1', '1', '0']);
  const exact = '2026-01-05T10:00:00.123Z';
  expect([await take(version('6', exact)), await take(version('7', exact))]).toEqual(['1', '0']);
  const twins = [{ focus: accepted('b') }, { focus: accepted('b') }];
  expect([await take(...twins), await take(...twins)]).toEqual(['2', '0']);
  const odd = { focus: accepted('no_fhir_id') };
  expect([await take(odd), await take(odd)]).toEqual(['1', '0']);
});

test("context that two events share does not hand either the other's alert", async () => {
  const { broker, ehr } = await startScene();
  const foci = [ofPatient('a', 'p1'), ofPatient('b', 'p2')];
  const run = { resourceType: 'Provenance', id: 'run', target: foci.map((focus) => ({ reference: refOf(focus) })) };
  await broker.ok('POST', RELAY, notification(foci.map((focus) => ({ focus, context: [run] }))));
  expect(resourcesOf(await ehr.event(2)).map(refOf)).toEqual(['RiskAssessment/b', 'Provenance/run']);
});

test("an upstream's test event goes to nobody, but a numbered event with its label does", async () => {
  const { broker, id } = await startScene();
  const meta = { security: [{ system: 'http://terminology.hl7.org/CodeSystem/v3-ActReason', code: 'HTEST' }] };
  for (const number of ['0', '1'])
    await broker.ok('POST', RELAY, { ...notification([{ number, focus: accepted(`t${number}`) }]), meta });
  expect(await broker.count(id)).toBe(1);
});

test.each(['json', 'xml'])("R4B's SubscriptionStatus is read as R4's Parameters are, in %s", async (format) => {
  const { broker, ehr } = await startScene();
  const focus = { resourceType: 'RiskAssessment', id: 'a' };
  const xml = `<Bundle xmlns="http://hl7.org/fhir"><type value="history"/><entry><resource><SubscriptionStatus>
    <type value="event-notification"/><eventsSinceSubscriptionStart value="2"/>
    <notificationEvent><eventNumber value="2"/><timestamp value="2026-01-05T10:00:00.5Z"/>
      <focus><reference value="RiskAssessment/a"/></focus></notificationEvent>
    <subscription><reference value="Subscription/up"/></subscription><topic value="${MAIA_TOPIC}"/>
    </SubscriptionStatus></resource></entry>
    <entry><resource><RiskAssessment><id value="a"/></RiskAssessment></resource></entry></Bundle>`;
  const status = {
    resourceType: 'SubscriptionStatus',
    type: 'event-notification',
    notificationEvent: [
      { eventNumber: '2', timestamp: '2026-01-05T10:00:00.5Z', focus: { reference: 'RiskAssessment/a' } },
    ],
    subscription: { reference: 'Subscription/up' },
    topic: MAIA_TOPIC,
  };
  const json = { resourceType: 'Bundle', entry: [{ resource: status }, { resource: focus }] };
  await broker.ok('POST', RELAY, { json, xml }[format], { 'content-type': `application/fhir+${format}` });
  expect((await ehr.event(1)).text).toMatch(/2026-01-05T10:00:00.500Z.*RiskAssessment\/a/);
  const asParameters = notification([{ number: 2, at: '2026-01-05T10:00:00.5Z', focus }]);
  expect((await broker.post(RELAY, asParameters)).message).toContain('Repeats: 1');
});
