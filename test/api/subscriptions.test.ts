import { describe, expect, test } from 'vitest';
import { startBroker, startScene } from '../support/broker.js';
import { parameter, startReceiver } from '../support/receiver.js';
import { BP, MAIA_TOPIC, MERGE_TOPIC, subscription } from '../support/samples.js';

const extension = (name, value) => ({ url: BP + name, ...value });
const header = (line) => (resource) => (resource.channel.header = [line]);
const timing = (name, value) => (resource) => (resource.channel.extension = [extension(name, value)]);

const BROKEN_RULES = [
  ['no status', (s) => delete s.status, 'status'],
  ['status off on create', (s) => (s.status = 'off'), 'status'],
  ['no reason', (s) => delete s.reason, 'reason'],
  ['an unknown topic', (s) => (s.criteria = 'RiskAssessment?status=final'), 'criteria'],
  ['an end in the past', (s) => (s.end = '2020-01-01T00:00:00Z'), 'end'],
  ['an end without a zone', (s) => (s.end = '2999-01-01T00:00:00'), 'end'],
  ['a modifier extension', (s) => (s.modifierExtension = [{ url: 'urn:x', valueBoolean: true }]), 'modifierExtension'],
  [
    'a foreign extension on criteria',
    (s) => (s._criteria = { extension: [{ url: 'urn:x', valueString: 'risk=high' }] }),
    'criteria.extension[0]',
  ],
  [
    'a filter in the wrong place',
    (s) => (s.extension = [extension('backport-filter-criteria', { valueString: 'risk=high' })]),
    'extension',
  ],
  ['another channel type', (s) => (s.channel.type = 'websocket'), 'channel.type'],
  [
    'a custom channel type',
    (s) => (s.channel._type = { extension: [extension('backport-channel-type', {})] }),
    'channel.type',
  ],
  ['no endpoint', (s) => delete s.channel.endpoint, 'channel.endpoint'],
  ['an ftp endpoint', (s) => (s.channel.endpoint = 'ftp://localhost/x'), 'channel.endpoint'],
  ['XML', (s) => (s.channel.payload = 'application/fhir+xml'), 'channel.payload'],
  ['another FHIR version', (s) => (s.channel.payload += ';fhirVersion=5.0'), 'channel.payload'],
  ['no payload content', (s) => delete s.channel._payload, 'channel.payload.extension'],
  ['id-only', (s) => (s.channel._payload.extension[0].valueCode = 'id-only'), 'channel.payload.extension'],
  [
    'two payload contents',
    (s) => s.channel._payload.extension.push(s.channel._payload.extension[0]),
    'channel.payload.extension',
  ],
  ['a negative heartbeat', timing('backport-heartbeat-period', { valueInteger: -1 }), 'channel.extension'],
  ['a timeout as text', timing('backport-timeout', { valueString: '5' }), 'channel.extension'],
  ['a max-count of 0', timing('backport-max-count', { valuePositiveInt: 0 }), 'channel.extension'],
  ['a header without a colon', header('Bearer secret-value'), 'channel.header[0]'],
  ['a header with a line break', header('Authorization: secret-value\r\nX: y'), 'channel.header[0]'],
  ["a header of the broker's", header('Content-Type: secret-value'), 'channel.header[0]'],
  ['a header other than Authorization', header('X-Key: secret-value'), 'channel.header[0]'],
  ['a mask with nothing behind it', header('Authorization: ***'), 'channel.header[0]'],
];

describe('creating', () => {
  test('each broken rule is a 422 that names its element, and stores nothing', async () => {
    const broker = await startBroker();
    const ehr = await startReceiver();
    for (const [name, change, element] of BROKEN_RULES) {
      const resource = subscription(ehr.url);
      change(resource);
      const { status, expressions, text } = await broker.post('/fhir/Subscription', resource);
      expect.soft([status, expressions], name).toEqual([422, [expect.stringContaining(`Subscription.${element}`)]]);
      expect.soft(text, name).not.toContain('secret-value');
    }
    expect((await broker.ok('GET', '/fhir/Subscription')).total).toBe(0);
  });

  test('all findings come at once, also from $validate', async () => {
    const broker = await startBroker();
    const resource = subscription('ftp://localhost', { reason: '', end: 'soon' });
    const elements = ['Subscription.reason', 'Subscription.end', 'Subscription.channel.endpoint'];
    expect(await broker.post('/fhir/Subscription', resource)).toMatchObject({ status: 422, expressions: elements });
    expect(await broker.post('/fhir/Subscription/$validate', resource)).toMatchObject({
      status: 200,
      expressions: elements,
    });
  });

  test('what real clients send is taken', async () => {
    const broker = await startBroker();
    const ehr = await startReceiver();
    const resource = subscription(ehr.url, {
      id: 'mine',
      status: 'active',
      header: ['authorization:Bearer x', 'no colon'],
    });
    resource.channel.payload = 'application/fhir+json; charset=UTF-8; fhirVersion=4.0';
    resource.channel.extension = ['heartbeat-period', 'timeout', 'max-count'].map((name) =>
      extension(`backport-${name}`, { valueInteger: 600 }),
    );

    const { status, headers, body } = await broker.post('/fhir/Subscription', resource);
    expect([status, body.status, headers.get('etag')]).toEqual([201, 'requested', 'W/"1"']);
    expect(body.id).not.toBe('mine');
    expect(body.channel.header).toEqual(['authorization: ***']);
    expect((await broker.get(headers.get('location').slice(broker.url.length))).body.id).toBe(body.id);
    await expect.poll(() => ehr.requests[0]?.headers.authorization).toBe('Bearer x');
  });
});

describe('updating', () => {
  test('a PUT of the mask keeps the secret, unless the origin changes', async () => {
    const { broker, ehr, id } = await startScene();
    const stored = await broker.read(id);
    const elsewhere = await startReceiver();
    const moved = await broker.put({ ...stored, channel: { ...stored.channel, endpoint: elsewhere.url } });
    expect([moved.status, moved.message]).toEqual([422, expect.stringMatching(/origin has changed/)]);

    await broker.update(id, { channel: { ...stored.channel, endpoint: `${ehr.url}/new` } });
    await broker.alert('a');
    expect(await ehr.event(1)).toMatchObject({
      url: '/hook/new',
      headers: { authorization: 'Bearer sample-ehr-token' },
    });
    expect(elsewhere.connections).toBe(0);
  });

  test('If-Match, a changed topic, an unknown id and a deletion each get their status', async () => {
    const { broker, id } = await startScene();
    const stored = await broker.read(id);
    expect((await broker.put(stored, { 'if-match': 'W/"1"' })).headers.get('etag')).toBe('W/"2"');
    expect((await broker.put(stored, { 'if-match': 'W/"1"' })).status).toBe(412);
    expect((await broker.put({ ...stored, criteria: MERGE_TOPIC })).status).toBe(422);
    expect((await broker.put({ ...stored, id: 'unknown' })).status).toBe(404);

    const remove = (headers) => broker.send('DELETE', `/fhir/Subscription/${id}`, undefined, headers);
    expect([(await remove({ 'if-match': 'W/"1"' })).status, (await remove()).status, (await remove()).status]).toEqual([
      412, 204, 204,
    ]);
    expect([(await broker.get(`/fhir/Subscription/${id}`)).status, (await broker.put(stored)).status]).toEqual([
      410, 410,
    ]);
  });
});

describe('searching', () => {
  async function several() {
    const { broker, ehr, id } = await startScene();
    const merge = await broker.subscribe({ url: `${ehr.url}/merge` }, { topic: MERGE_TOPIC });
    const off = await broker.subscribe(ehr);
    await broker.update(off, { status: 'off' });
    return { broker, ehr, id, merge, off };
  }

  test('by each parameter', async () => {
    const { broker, ehr, id, merge, off } = await several();
    const found = async (query) =>
      (await broker.ok('GET', `/fhir/Subscription?${query}`)).entry?.map(({ resource }) => resource.id);
    expect(await found(`_id=${id},${off}`)).toEqual([id, off]);
    expect(await found('status=active&type=rest-hook')).toEqual([id, merge]);
    expect(await found(`url=${ehr.url}/merge`)).toEqual([merge]);
    expect(await found(`criteria=${MAIA_TOPIC}`)).toEqual([id, off]);
    expect(await found(`topic=${MERGE_TOPIC}`)).toEqual([merge]);
    expect(await found('type=email')).toBeUndefined();
  });

  test('next links skip nothing when a subscription is deleted between pages', async () => {
    const { broker, id, off } = await several();
    const first = await broker.ok('GET', '/fhir/Subscription?_count=2');
    await broker.ok('DELETE', `/fhir/Subscription/${id}`);
    const second = await broker.ok(
      'GET',
      first.link.find(({ relation }) => relation === 'next').url.slice(broker.url.length),
    );
    expect([first.total, second.entry.map(({ resource }) => resource.id), second.link.length]).toEqual([3, [off], 1]);
  });

  test('$status takes repeated ids and statuses, by GET and by POST', async () => {
    const { broker, id, off } = await several();
    const statuses = ({ entry }) => entry.map(({ resource }) => parameter(resource, 'status').valueCode);
    const byGet = await broker.ok('GET', `/fhir/Subscription/$status?id=${id}&id=${off}`);
    expect([byGet.type, statuses(byGet)]).toEqual(['searchset', ['active', 'off']]);
    expect(byGet.entry[0]).toMatchObject({ search: { mode: 'match' } });
    expect(parameter(byGet.entry[0].resource, 'type').valueCode).toBe('query-status');
    const input = { resourceType: 'Parameters', parameter: [{ name: 'status', valueCode: 'off' }] };
    expect(statuses(await broker.ok('POST', '/fhir/Subscription/%24status', input))).toEqual(['off']);
  });
});
