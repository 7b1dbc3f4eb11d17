import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { versionsIn } from '../../src/sources/watch/versions.js';
import { nextLink } from '../../src/sources/upstream/links.js';
import { startBroker } from '../support/broker.js';
import { startScriptedServer, startWatching } from '../support/fhir-server.js';
import { evaluation, upTo } from '../support/samples.js';

const QUICK = { BROKER_WATCH_INTERVAL: '20ms' };
const report = (broker) => broker.ok('GET', '/admin/watcher');
const failsWith = (broker, pattern) => expect.poll(async () => (await report(broker)).error).toMatch(pattern);
const tagged = (id, code) => evaluation(id, 'accepted', (resource) => (resource.meta = { tag: [{ code }] }));

test.each([
  [
    'http://in/fhir/RiskAssessment/__history-page/A',
    'http://in/fhir/RiskAssessment/_history',
    '/RiskAssessment/__history-page/A',
  ],
  ['/fhir/RiskAssessment/__page/Abc', undefined, '/RiskAssessment/__page/Abc'],
  ['http://in/Fhir/pages/7?a=1', 'http://in/Fhir/RiskAssessment?b=2', '/pages/7?a=1'],
  ['http://in/x/fhir/r4/RiskAssessment?p=2', 'http://in/x/fhir/r4/RiskAssessment', '/RiskAssessment?p=2'],
  ['http://in/fhir?_getpages=1', undefined, '?_getpages=1'],
  ['http://in:port/fhir?_getpages=1&x=a|b', undefined, '?_getpages=1&x=a|b'],
  ['http://:8080/r4/RiskAssessment?p=2', 'http://:8080/r4/RiskAssessment', '/RiskAssessment?p=2'],
  ['https://out, in/x/fhir/RiskAssessment/_history?p=2', undefined, '/RiskAssessment/_history?p=2'],
  ['http://[::1?_getpages=1', undefined, '?_getpages=1'],
  ['?page=2', undefined, '/RiskAssessment/_history?page=2'],
])('the next link %s is followed on our base', (next, self, rest) => {
  const link = [
    { relation: 'next', url: next },
    { relation: 'self', url: self },
  ];
  expect(nextLink({ link }, 'RiskAssessment/_history?_count=2', 'https://out/x/fhir')).toBe(
    `https://out/x/fhir${rest}`,
  );
});

test.each([
  ['https://out/x/fhir', 'Alert', undefined],
  ['https://out', 'a-1', undefined],
  ['https://out/x/fhir', 'a/_history/2', 'http://in/fhir/RiskAssessment/__page/Token'],
])('under %s, the entry %s and the self link %s show the inner base', (base, id, self) => {
  const link = [
    { relation: 'next', url: 'http://in/fhir/RiskAssessment/__page/B' },
    { relation: 'self', url: self },
  ];
  const entry = [{ fullUrl: `http://in/fhir/RiskAssessment/${id}`, resource: { resourceType: 'RiskAssessment' } }];
  expect(nextLink({ link, entry }, 'RiskAssessment', base)).toBe(`${base}/RiskAssessment/__page/B`);
});

test.each([
  [{ request: { url: 'RiskAssessment?identifier=1' }, fullUrl: 'http://in/RiskAssessment/a' }],
  [{ request: { url: '/RiskAssessment/a/_history/2' } }],
  [{ request: { url: 'a' } }],
  [{ request: { url: 'RiskAssessment' }, response: { location: 'RiskAssessment/a/_history/2' } }],
])('a deletion is recognised in %j', (entry) => {
  const bundle = { entry: [{ ...entry, request: { ...entry.request, method: 'DELETE' } }] };
  expect(versionsIn(bundle, 'RiskAssessment').versions).toMatchObject([{ ref: 'RiskAssessment/a' }]);
});

test('pages of another kind or without progress, and an instant that cannot be listed, are errors', async () => {
  const server = await startScriptedServer('IRIS');
  server.dialect.maxResults = 2;
  server.put(evaluation('first'));
  const { broker, ehr, baselineTaken } = await startWatching(server.url, QUICK);
  await baselineTaken();
  for (const [resource, error] of [
    [{ resourceType: 'Patient', id: 'p' }, /another kind/],
    [evaluation('same'), /without progress/],
  ]) {
    const link = () => [{ relation: 'next', url: `?next=${randomUUID()}` }];
    server.intercept = (_, response) =>
      response.end(JSON.stringify({ resourceType: 'Bundle', link: link(), entry: [{ resource }] }));
    await failsWith(broker, error);
  }
  server.intercept = () => false;
  server.put(evaluation('before', 'accepted'));
  server.now += 1000;
  for (const n of upTo(3)) server.put(evaluation(`many${n}`), server.now);
  server.put(evaluation('after', 'accepted'));
  await failsWith(broker, /too many to list/);
  await expect.poll(ehr.foci).toEqual(['before', 'after']);
});

test('news counts from the first attempt, and until one succeeds the watcher is not caught up', async () => {
  const server = await startScriptedServer('history');
  server.put(evaluation('old', 'accepted'), server.now - 3_600_000);
  server.intercept = (_, response) => response.writeHead(503).end();
  const { broker, ehr, restart } = await startWatching(server.url, QUICK);
  await failsWith(broker, /503/);
  const { caughtUpAt, tryingSince } = await report(broker);
  expect([caughtUpAt, tryingSince]).toEqual([expect.any(Number), caughtUpAt]);
  await broker.stop();
  server.put(evaluation('meanwhile', 'accepted'));
  server.intercept = () => false;
  await restart();
  await expect.poll(ehr.foci).toEqual(['meanwhile']);
});

test.each([
  ['history', { BROKER_WATCH_TYPES: 'RiskAssessment,Patient' }, /neither history nor search for Patient/],
  ['Firely', { BROKER_WATCH_MODE: 'history' }, /HTTP 403/],
  ['HAPI', { BROKER_WATCH_FILTER: 'ward=north' }, /HTTP 400/],
  ['Azure', { BROKER_WATCH_FILTER: '_tag=north&ward=north' }, /ignores ward/],
  ['history', { BROKER_WATCH_FILTER: 'ward:not=south' }, /ignores ward/],
])('%s with %j is a standing error', async (dialect, settings, error) => {
  const server = await startScriptedServer(dialect);
  server.put(tagged('a', 'north'));
  const broker = await startBroker({ BROKER_WATCH_URL: server.url, ...QUICK, ...settings });
  await failsWith(broker, error);
  expect((await report(broker)).tryingSince).toBeDefined();
  expect((await broker.get('/metrics')).text).toContain('maia_broker_watcher_failing{tenant="default"} 1');
  if (settings.BROKER_WATCH_FILTER) expect((await broker.get('/fhir/RiskAssessment/a')).status).toBe(404);
});

test("a filter keeps another hospital's alerts out, by search", async () => {
  const server = await startScriptedServer('Blaze');
  const { ehr, baselineTaken } = await startWatching(server.url, { ...QUICK, BROKER_WATCH_FILTER: '_tag=north' });
  await baselineTaken();
  for (const n of upTo(6)) server.put(tagged(`e${n}`, n % 2 ? 'south' : 'north'));
  await expect.poll(ehr.foci).toEqual(['e2', 'e4', 'e6']);
});

test('a deletion without a time is taken once, and the cursor passes it', async () => {
  const server = await startScriptedServer('history');
  server.put(evaluation('a'));
  const { broker, baselineTaken } = await startWatching(server.url, QUICK);
  await baselineTaken();
  const key = 'maia:1:{default}:resource:RiskAssessment/a';
  server.delete('a');
  await server.polled();
  server.now += 10_000;
  await server.polled();
  await server.polled();
  server.now += 3_600_000;
  await expect.poll(() => server.requests.at(-1).url).toContain('_since=2020-06-01T12:59');
  expect(await broker.redis().hmget(key, 'state', 'version')).toEqual(['deleted', '2']);
});

test("the released version's state opens, fires nothing old and misses nothing new", async () => {
  const server = await startScriptedServer('history');
  server.put(evaluation('old', 'accepted'), server.now - 120_000);
  const cursor = { position: server.now, newest: server.now, movedAt: Date.now(), settled: false };
  const state = {
    source: server.url,
    caughtUpAt: Date.now(),
    notBefore: 0,
    types: { RiskAssessment: { mode: 'history', cursor } },
  };
  server.put(evaluation('new', 'accepted'));
  const { ehr } = await startWatching(server.url, QUICK, (broker) =>
    broker.redis().hset('maia:1:{default}:watch', 'state', JSON.stringify(state)),
  );
  await expect.poll(ehr.foci).toEqual(['new']);
});
