import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { startBroker } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';
import { MERGE_TOPIC, subscription } from '../support/samples.js';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const idsIn = ({ body }) => body.entry?.map(({ resource }) => resource.id) ?? [];
const linkIn = ({ body }, name) => new URL(body.link.find(({ relation }) => relation === name).url);

test('subscriptions are searched as ISiK demands', async () => {
  const [broker, ehr] = await Promise.all([startBroker(), startReceiver()]);
  const [kis, other] = await Promise.all([broker.as('subscriber', 'kis'), broker.as('subscriber', 'other')]);
  await other.register(ehr.url);
  const alert = await kis.subscribe(ehr);
  const merge = await kis.subscribe(ehr, { topic: MERGE_TOPIC });
  const off = await kis.subscribe(ehr);
  await kis.update(off, { status: 'off', meta: { tag: [{ system: 'urn:ward', code: 'north' }] } });
  const time = (await kis.read(merge)).meta.lastUpdated;
  const inBerlin = new Date(Date.parse(time) + 3_600_000).toISOString().replace('Z', '%2B01:00');
  const byGet = (query, headers) => kis.get(`/fhir/Subscription?${query}`, headers);
  const byPost = (form, headers, query = '') =>
    kis.post(`/fhir/Subscription/_search?${query}`, form, { ...FORM, ...headers });

  for (const search of [byGet, byPost]) {
    for (const [query, ids] of Object.entries({
      '': [alert, merge, off],
      [`_lastUpdated=lt${time}`]: [alert],
      [`_lastUpdated=le${time}`]: [alert, merge],
      [`_lastUpdated=eq${time}`]: [merge],
      [`_lastUpdated=${inBerlin}`]: [merge],
      [`_lastUpdated=ge${time}`]: [merge, off],
      [`_lastUpdated=gt${time}`]: [off],
      [`_lastUpdated=ge2020&_lastUpdated=lt${time},gt${time}`]: [alert, off],
      'criteria=patient-merge': [],
      'criteria:contains=Patient-Merge': [merge],
      [`criteria:exact=${MERGE_TOPIC}`]: [merge],
      [`criteria:exact=${MERGE_TOPIC.slice(0, -1)}`]: [],
      '_tag=urn:ward|north': [off],
      '_tag:not=north': [alert, merge],
      'status:not=active': [off],
      'status%3Anot=active,off': [],
      [`status:not=off&_id:not=${alert}`]: [merge],
    }))
      expect.soft(idsIn(await search(query)), query).toEqual(ids);

    const lenient = await search('colour=red&status=off&_sort=-status&größe:exact=1');
    expect([idsIn(lenient), linkIn(lenient, 'self').search]).toEqual([[off], '?status=off']);
    expect(lenient.headers.get('warning')).toMatch(/Ignored here: .*colour.*_sort/);
    const strict = await search('colour=red', { prefer: 'return=minimal, handling=strict' });
    expect([strict.status, strict.message]).toEqual([400, expect.stringContaining('"colour" is not supported')]);
    for (const query of ['status:text=off', 'criteria:not=x', '_lastUpdated=yesterday', '_lastUpdated=2026-02-30'])
      expect.soft((await search(query)).status, query).toBe(400);
  }

  const first = await byPost('status=active', {}, '_count=1');
  const second = await kis.get(linkIn(first, 'next').href.slice(broker.url.length));
  expect([idsIn(first), idsIn(second), first.body.total]).toEqual([[alert], [merge], 2]);
  expect((await byPost('_format=xml')).text).toContain('<type value="searchset"/>');
  expect(idsIn(await byPost(gzipSync('status=off')))).toEqual([off]);

  const long = `_id=${'a'.repeat(40_000)}`;
  const refusals = await Promise.all([
    byPost(long),
    byPost(gzipSync(long)),
    byPost('{"status":"off"}'),
    byPost('status=off', { 'content-type': 'application/fhir+json' }),
    byPost('_count=1', {}, '_count=2'),
    kis.send('PUT', '/fhir/Subscription?colour=red&status=off', subscription(ehr.url)),
    kis.post('/fhir/Subscription', subscription(ehr.url), { 'if-none-exist': 'colour=red&status=off' }),
  ]);
  expect(refusals.map(({ status }) => status)).toEqual([413, 413, 400, 415, 400, 400, 400]);
});

test('BROKER_ECHO_HEADERS repeats the headers in the answer that creates, and in no other', async () => {
  const [broker, ehr] = await Promise.all([startBroker({ BROKER_ECHO_HEADERS: 'true' }), startReceiver()]);
  const header = ['Authorization:  Bearer MARKER', 'X-Second: MARKER'];
  const body = (path) => subscription(ehr.url + path, { topic: MERGE_TOPIC, header });
  const create = (path) => broker.post('/fhir/Subscription', body(path), { 'if-none-exist': `url=${ehr.url}${path}` });
  const upsert = (path, reason = 'First') =>
    broker.send('PUT', `/fhir/Subscription?url=${ehr.url}${path}`, { ...body(path), reason });

  const created = [await broker.post('/fhir/Subscription', body('')), await create('/a'), await upsert('/b')];
  expect(created.map(({ status, body }) => [status, body.channel.header])).toEqual(Array(3).fill([201, header]));
  const onMaia = await broker.post('/fhir/Subscription', subscription(ehr.url, { header }));
  expect(onMaia.body.channel.header).toEqual(header.slice(0, 1));

  const { id } = created[0].body;
  const others = [
    await create('/a'),
    await upsert('/b'),
    await upsert('/b', 'Second'),
    await broker.put({ ...body(''), id }),
    await broker.get(`/fhir/Subscription/${id}`),
    await broker.get('/fhir/Subscription'),
  ];
  expect(others.map(({ status, text }) => [status, text.includes('MARKER')])).toEqual(Array(6).fill([200, false]));
  expect(broker.log()).not.toContain('MARKER');
});
