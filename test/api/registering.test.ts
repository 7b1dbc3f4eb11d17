import { describe, expect, test } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { backport } from '../../src/fhir/backport.js';
import { outsideAddress } from '../../src/redis/address.js';
import { Store } from '../../src/store/store.js';
import { SECRET_KEY, sharedSettings, startBroker, startScene } from '../support/broker.js';
import { gate, onEvents, parameter, startReceiver } from '../support/receiver.js';
import { MAIA_TOPIC, MERGE_TOPIC, subscription, upTo } from '../support/samples.js';

const OUTCOME = { prefer: 'return=OperationOutcome' };
const byUrl = (url) => `url=${encodeURIComponent(url)}`;
const WAYS = {
  create: (client, search, body, headers) =>
    client.post('/fhir/Subscription', body, { 'if-none-exist': search, ...headers }),
  update: (client, search, body, headers) => client.send('PUT', `/fhir/Subscription?${search}`, body, headers),
};
const total = async (client) => (await client.ok('GET', '/fhir/Subscription')).total;

/** Stores what an earlier release would have let through. */
async function storeUnchecked(environment, id, change) {
  const settings = parseSettings({ ...environment, BROKER_SECRET_KEY: SECRET_KEY });
  const store = await Store.open(outsideAddress(settings), settings, () => {});
  const stored = await store.subscriptions.read({ tenant: 'default', id });
  const resource = JSON.parse(stored.definition.resource);
  change(resource);
  await store.subscriptions.update(stored, {
    patch: {},
    definition: { ...stored.definition, resource: JSON.stringify(resource) },
  });
  await store.close();
}

describe.each(Object.entries(WAYS))('a conditional %s', (_, register) => {
  test("creates, finds, or refuses several, among the caller's own", async () => {
    const [broker, ehr] = await Promise.all([startBroker(), startReceiver()]);
    const [kis, lab] = await Promise.all([broker.as('subscriber', 'kis'), broker.as('subscriber', 'lab')]);
    const again = (client) => register(client, `${byUrl(ehr.url)}&topic=${MAIA_TOPIC}`, subscription(ehr.url));
    const first = await again(kis);
    await kis.reaches(first.body.id, 'active');
    const second = await again(kis);
    expect([first.status, second.status]).toEqual([201, 200]);
    expect(second.body).toEqual({ ...first.body, status: 'active' });
    expect(second.headers.get('location')).toBe(first.headers.get('location'));
    await broker.seed();
    await broker.alert('a');
    await ehr.event(1);
    expect(ehr.of('handshake')).toHaveLength(1);

    expect([(await again(lab)).status, (await again(broker)).status]).toEqual([201, 201]);
    await kis.register(ehr.url);
    expect([(await again(kis)).status, await total(kis)]).toEqual([412, 2]);
  });

  test('creates one when many race through two brokers', async () => {
    const { settings } = await sharedSettings();
    const [brokers, ehr] = [[await startBroker(settings), await startBroker(settings)], await startReceiver()];
    const answers = await Promise.all(
      upTo(20).map((turn) => register(brokers[turn % 2], byUrl(ehr.url), subscription(ehr.url))),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([...Array(19).fill(200), 201]);
    expect([new Set(answers.map(({ body }) => body.id)).size, await total(brokers[0])]).toEqual([1, 1]);
  });

  test('refuses a search that it cannot follow, and warns of one that misses', async () => {
    const { broker, ehr } = await startScene();
    for (const search of ['', 'url=', 'identifier=1', 'url:below=x', '_format=json', 'criteria=x,', '_count=1']) {
      expect.soft((await register(broker, search, subscription(ehr.url))).status, search).toBe(400);
    }
    expect(await total(broker)).toBe(1);
    const { status, message } = await register(broker, byUrl(`${ehr.url}/old`), subscription(ehr.url), OUTCOME);
    expect([status, message]).toEqual([201, expect.stringMatching(/creates another.*arrives twice/)]);
  });
});

test('If-None-Exist may start with the type or its URL, and hold an endpoint with a query', async () => {
  const [broker, ehr] = await Promise.all([startBroker(), startReceiver()]);
  const url = `${ehr.url}/Subscription?key=1`;
  await broker.register(url);
  for (const start of ['', '?', 'Subscription?', `${broker.url}/fhir/Subscription?`]) {
    expect.soft((await WAYS.create(broker, `${start}url=${url}`, subscription(url))).status, start).toBe(200);
  }
});

test('a conditional create says that its match is off or differs, and a conditional update mends both', async () => {
  const { broker, ehr, id } = await startScene();
  await broker.update(id, { status: 'off' });
  const wanted = subscription(ehr.url, { header: ['Authorization: new-secret'], filters: ['risk=high'] });
  const found = await WAYS.create(broker, byUrl(ehr.url), wanted, OUTCOME);
  expect(found.headers.get('warning')).toMatch(/^299 - ".*is off.*", 299 - ".*differs/);
  expect(found.message).toMatch(/is off.*differs from this request in: filters, channel\.header\./);
  expect([found.status, found.text.includes('new-secret'), (await broker.read(id)).status]).toEqual([
    200,
    false,
    'off',
  ]);

  expect((await WAYS.update(broker, byUrl(ehr.url), wanted, OUTCOME)).message).toMatch(/was off since/);
  await broker.alert('a');
  expect((await ehr.event(1)).headers.authorization).toBe('new-secret');
});

test('a conditional update minds the id, If-Match and the topic', async () => {
  const { broker, ehr, id } = await startScene();
  const put = async (search, elements, headers) =>
    (await WAYS.update(broker, search, subscription(ehr.url, elements), headers)).status;
  expect([
    await put(byUrl(ehr.url), { id: 'other' }),
    await put('_id=other', { id: 'other' }),
    await put(byUrl(ehr.url), {}, { 'if-match': 'W/"2"' }),
    await put('_id=other', {}, { 'if-match': 'W/"1"' }),
    await put(byUrl(ehr.url), { topic: MERGE_TOPIC }),
    await put(byUrl(ehr.url), { id, reason: 'New' }, { 'if-match': 'W/"1"' }),
  ]).toEqual([400, 400, 412, 412, 422, 200]);
  expect(await broker.read(id)).toMatchObject({ status: 'active', reason: 'New', meta: { versionId: '2' } });
  expect((await broker.ok('GET', '/fhir/metadata')).rest[0].resource[0]).toMatchObject({
    conditionalCreate: true,
    conditionalUpdate: true,
  });
});

test('registering again during a delivery neither repeats it nor adds a handshake', async () => {
  const answered = gate();
  const { broker, ehr, id } = await startScene({ answer: onEvents(() => answered) });
  await broker.alerts(2);
  await expect.poll(ehr.attempts).toEqual([1]);
  await WAYS.update(broker, byUrl(ehr.url), subscription(ehr.url));
  await broker.put(subscription(ehr.url, { id, status: 'active' }));
  answered.open(200);
  await ehr.event(2);
  expect([ehr.attempts(), ehr.of('handshake').length]).toEqual([[1, 2], 1]);
});

test.each([[['Authorization: wrong']], [undefined]])(
  'the header %j is tried before it counts as active',
  async (header) => {
    const { broker, id } = await startScene({
      answer: ({ headers }) => (headers.authorization === 'Bearer sample-ehr-token' ? 200 : 401),
    });
    const { channel } = await broker.read(id);
    expect((await broker.update(id, { channel: { ...channel, header } })).status).toBe('requested');
    await broker.reaches(id, 'error');
  },
);

describe('extensions', () => {
  const filter = { url: backport('backport-filter-criteria'), valueString: 'patient:identifier=555000' };
  const heartbeat = { url: backport('backport-heartbeat-period'), valueUnsignedInt: 60 };
  const onChannel = (url) => (s) => (s.channel.extension = [{ ...filter, url }]);
  const STRAYS = {
    'a filter under the payload': (s) => s.channel._payload.extension.push(filter),
    'a filter in another extension': (s) => (s.channel.extension = [{ ...heartbeat, extension: [filter] }]),
    'a filter on the endpoint': (s) => (s.channel._endpoint = { extension: [filter] }),
    'a filter in meta': (s) => (s.meta.extension = [filter]),
    'a heartbeat on the root': (s) => (s.extension = [heartbeat]),
    'a heartbeat outside an array': (s) => (s.channel.extension = heartbeat),
    'the content on the channel': (s) => (s.channel.extension = s.channel._payload.extension),
    https: onChannel(heartbeat.url.replace('http:', 'https:')),
    'a misspelt name': onChannel(backport('backport-filter-critera')),
    'a misspelt guide': onChannel(heartbeat.url.replace('subscriptions-', 'subscription-')),
    'a bare name': onChannel('backport-timeout'),
    "R5's filterBy": onChannel('http://hl7.org/fhir/5.0/StructureDefinition/extension-Subscription.filterBy'),
  };

  test("one of the guide's that nothing would read is a 422; anybody else's is kept", async () => {
    const [broker, ehr] = await Promise.all([startBroker(), startReceiver()]);
    for (const [name, change] of Object.entries(STRAYS)) {
      const resource = subscription(ehr.url);
      change(resource);
      const { status, message } = await broker.post('/fhir/Subscription', resource);
      expect.soft([status, message], name).toEqual([422, expect.stringMatching(/has no effect/)]);
    }
    const extension = [{ url: 'https://vendor.example/ward', valueString: '3b' }];
    expect((await broker.read(await broker.register(ehr.url, { extension }))).extension).toEqual(extension);
  });

  test('a subscription that was stored with one works on, is flagged, and hides its value from operators', async () => {
    const { settings } = await sharedSettings();
    const { broker, ehr, id } = await startScene({ settings });
    await storeUnchecked(settings, id, (resource) => {
      STRAYS['a filter under the payload'](resource);
      STRAYS['a filter in another extension'](resource);
    });

    expect((await broker.read(id)).error).toMatch(/no effect at channel\._payload\.extension\[1\]; it belongs in/);
    expect(parameter(await broker.status(id), 'error').valueCodeableConcept.text).toMatch(/has no effect/);
    const operator = await broker.as('operator');
    for (const path of [`/fhir/Subscription/${id}`, '/fhir/Subscription', `/admin/subscriptions/${id}`])
      expect(JSON.stringify(await operator.ok('GET', path))).not.toContain('555000');

    await broker.update(id, { status: 'off' });
    await broker.update(id, { status: 'requested' });
    await broker.alert('a');
    await ehr.event(1);
    const stored = await broker.read(id);
    expect(
      (await WAYS.create(broker, byUrl(ehr.url), { ...stored, channel: { ...stored.channel, header: undefined } }))
        .status,
    ).toBe(200);
    expect((await broker.put(JSON.parse(JSON.stringify(stored).replace('555000', '7')))).status).toBe(422);
    expect((await broker.ok('PUT', `/fhir/Subscription/${id}`, subscription(ehr.url))).error).toBeUndefined();
  });
});

test('what is dropped or malformed is said by $validate and by the write', async () => {
  const [broker, ehr] = await Promise.all([startBroker(), startReceiver()]);
  expect((await broker.post('/fhir/Subscription/$validate', subscription(ehr.url))).message).toBe('No findings.');
  const resource = subscription(ehr.url, { header: ['Authorization: a', 'X-Key: secret'], timeout: 61, contact: {} });
  for (const path of ['/fhir/Subscription/$validate', '/fhir/Subscription']) {
    const { status, message } = await broker.post(path, resource, OUTCOME);
    expect(status).toBeLessThan(300);
    expect(message).toMatch(/counts as 60 seconds.*after the first is dropped.*contact must be an array/);
    expect(message).not.toContain('secret');
  }
});
