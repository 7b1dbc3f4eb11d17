import { createServer } from 'node:http';
import { expect, test, vi } from 'vitest';
import { loadCatalog } from '../../cli/catalog.js';
import { packagePath } from '../../src/config/package.js';
import { parseSettings } from '../../src/config/settings.js';
import { detect } from '../../src/alerts/detect.js';
import { draftOf } from '../../src/alerts/draft.js';
import { Catalog } from '../../src/topics/catalog.js';
import { loadTopics } from '../../src/topics/load.js';
import { loadPack } from '../../src/topics/packs.js';
import { sharedSettings, startBroker } from '../support/broker.js';
import { startScriptedServer, startWatching } from '../support/fhir-server.js';
import { encounter, ISIK, observation, onIsik, PACK, startIsik } from '../support/isik.js';
import { notification } from '../support/notifications.js';
import { serve, startReceiver } from '../support/receiver.js';
import { evaluation, MAIA_TOPIC, MERGE_TOPIC } from '../support/samples.js';

const catalogWith = (settings) => loadCatalog(parseSettings(settings), 'http://127.0.0.1/fhir', { warn: vi.fn() });
const withoutDevice = (resource) => (resource.performer.reference = 'Device/late');

test('a pack is off unless it is named, and a name that is none is an error', () => {
  const inFolder = loadTopics(packagePath('topics'), []).map(({ topic, warnings }) => [topic.url, warnings]);
  expect(inFolder).toEqual([MAIA_TOPIC, MERGE_TOPIC].map((url) => [url, []]));
  expect(catalogWith({}).servedTypes).toEqual(['RiskAssessment', 'Patient', 'Basic', 'Device']);
  expect(() => catalogWith({ BROKER_TOPIC_PACKS: '../isik' })).toThrow(/is no pack. The packs are: isik\./);
  expect(() => catalogWith({ ...PACK, BROKER_MAIA_STRICT: 'true' })).toThrow(/serves only MAIA's topic/);
});

test('a write asks only the topics of its own type, and a routine one only for a subscriber', async () => {
  const asked = new Set();
  const pack = loadPack('isik', ['Flag'], []);
  const counted = pack.topics.map(({ topic }) => ({
    topic: new Proxy(topic, {
      get(target, key) {
        if (key !== 'rules') asked.add(target.url.replace(ISIK, ''));
        return target[key];
      },
    }),
  }));
  const catalog = new Catalog([], [], [{ ...pack, topics: counted }]);
  async function askedFor(resource, isSubscribed) {
    const ref = `${resource.resourceType}/${resource.id}`;
    const draft = draftOf({ ref, next: () => resource }, { ref, version: 0, state: 'absent' }, 0);
    asked.clear();
    await detect(draft, catalog, { hasAnyOn: () => isSubscribed }, async () => undefined, 0);
    return [...asked];
  }
  expect(await askedFor(observation('o'), true)).toEqual(['Resource/Observation', 'generic']);
  expect(await askedFor(encounter('e'), true)).toEqual(['encounter-merge', 'Resource/Encounter', 'generic']);
  expect(await askedFor({ resourceType: 'Flag', id: 'f' }, true)).toEqual(['generic']);
  expect(await askedFor(observation('o'), false)).toEqual([]);
});

test('ordinary changes raise no alarm, hide none, and leave nothing behind after retention', async () => {
  const { broker, listen } = await startIsik({ BROKER_RESOURCE_RETENTION: '100ms' });
  const redis = broker.redis();
  await broker.seed();
  await listen('Resource/Observation', 'patient=nobody');
  await Promise.all([broker.store(observation('o')), broker.store(encounter('e', ['old']))]);
  expect((await broker.put({ ...observation('bad'), meta: 1 })).status).toBe(400);
  expect(await redis.keys('maia:1:{default}:*')).not.toContainEqual(expect.stringMatching(/:(event|alert|refus)/));
  expect(await broker.metric('alerts_unmatched_total')).toBe(0);

  await listen('Resource/RiskAssessment');
  await broker.put(evaluation('a', 'accepted', withoutDevice));
  await broker.store(evaluation('a', 'open'));
  expect((await broker.get('/admin/refusals')).text).toContain('RiskAssessment/a');
  await listen('generic');
  await broker.alert('b', (resource) => (resource.condition = { reference: 'urn:uuid:nowhere' }));

  const [byPatient, byOtherCode] = await Promise.all([
    listen('generic', 'Observation?patient=p'),
    listen('generic', 'Observation?code:not=2160-0'),
  ]);
  await Promise.all([
    broker.store({ resourceType: 'Binary', id: 'b' }),
    broker.store({ resourceType: 'Slot', id: 's' }),
  ]);
  const statuses = (client, refs) => Promise.all(refs.map(async (ref) => (await client.get(`/fhir/${ref}`)).status));
  await expect
    .poll(() => statuses(broker, ['Observation/o', 'Binary/b', 'Encounter/e', 'Slot/s']))
    .toEqual([410, 410, 410, 200]);
  const merges = await listen('encounter-merge');
  await broker.store(encounter('e', ['old']));
  await broker.ok('DELETE', '/fhir/Observation/o');
  expect([await merges(), await byPatient(), await byOtherCode()]).toEqual([[], ['Observation/o'], []]);

  await broker.store(observation('forgotten'));
  await broker.stop();
  const later = await startBroker({
    ...PACK,
    BROKER_DATA_DIR: broker.dataDir,
    BROKER_RESOURCE_RETENTION: '100ms',
    BROKER_STUB_RETENTION: '1ms',
  });
  await expect
    .poll(() => statuses(later, ['Observation/forgotten', 'Binary/b', 'Encounter/e']))
    .toEqual([404, 404, 410]);
  const laterRedis = later.redis();
  const entries = await Promise.all((await laterRedis.keys('*:terms:*')).map((key) => laterRedis.zrange(key, 0, -1)));
  expect([entries.join().includes('Observation/'), await laterRedis.keys('*:stubs')]).toEqual([false, []]);
});

test('a stub keeps its patient and what a merge needs, and no finding', () => {
  const catalog = catalogWith(PACK);
  const { resourceType, id, subject } = observation('o');
  expect(catalog.stubOf(observation('o', { valueString: 'Positive' }))).toEqual({ resourceType, id, subject });
  const patient = { resourceType: 'Patient', id: 'p' };
  expect(catalog.stubOf({ ...patient, name: [{ family: 'Beispiel' }], identifier: [{ value: '1' }] })).toEqual(patient);
});

test('the watcher follows no further type, and no ordinary change replaces a held alert', async () => {
  const server = await startScriptedServer('history');
  const { broker, ehr, baselineTaken } = await startWatching(server.url, PACK);
  await baselineTaken();
  const changes = await startReceiver();
  await broker.ok('POST', '/fhir/Subscription', onIsik(changes.url, 'Resource/RiskAssessment'));
  server.put(evaluation('a', 'accepted', withoutDevice));
  server.put(evaluation('a', 'open'));
  server.put(evaluation('b'));
  await expect.poll(changes.foci).toEqual(['b']);
  expect(await broker.ok('GET', '/admin/watcher')).toMatchObject({
    held: [{ ref: 'RiskAssessment/a' }],
    warnings: [expect.stringContaining('Patient')],
  });
  expect(broker.log()).toContain('the watcher follows only RiskAssessment, Patient');

  server.resources['Device/late'] = { resourceType: 'Device', id: 'late' };
  await expect.poll(() => [ehr.foci(), changes.foci()]).toEqual([['a'], ['b', 'a', 'a']]);
});

test('a merge that is relayed by id names each replaced encounter once, whether or not it can be fetched', async () => {
  const survivor = encounter('a', ['kept', 'gone']);
  const held = { '/fhir/Encounter/a': survivor, '/fhir/Encounter/kept': encounter('kept') };
  const port = await serve(
    createServer(({ url }, response) => response.writeHead(held[url] ? 200 : 410).end(JSON.stringify(held[url]))),
  );
  const { broker, listenAs } = await startIsik({ BROKER_RELAY_URL: `http://127.0.0.1:${port}/fhir` });
  const kis = await broker.as('subscriber', 'kis');
  const merges = await listenAs(kis)('encounter-merge');
  const bundle = notification([{ focus: survivor, context: ['kept', 'gone'].map((id) => encounter(id)) }], {
    content: 'id-only',
  });
  await broker.ok('POST', '/fhir/$relay', JSON.stringify(bundle).replace(MAIA_TOPIC, `${ISIK}encounter-merge`));
  const reads = () =>
    Promise.all(['a', 'kept', 'gone'].map(async (id) => (await kis.get(`/fhir/Encounter/${id}`)).status));
  await expect.poll(reads).toEqual([200, 200, 404]);
  expect(await merges()).toEqual(['Encounter/a Encounter/kept Encounter/gone']);
});

test('a rolling restart loses nothing while the pack goes on, and blocks nothing once it is off', async () => {
  const [{ settings }, ehr] = await Promise.all([sharedSettings(), startReceiver()]);
  const old = await startBroker(settings);
  const renewed = await startBroker({ ...settings, ...PACK }, { role: 'api' });
  const statusesOn = async (broker, id) => [
    (await broker.put(evaluation(id))).status,
    (await broker.put(observation(id))).status,
    (await broker.post('/fhir/Subscription', onIsik(ehr.url, 'patient-merge'))).status,
    (await broker.post('/fhir/Subscription', onIsik(ehr.url, 'Resource/Slot'))).status,
  ];
  expect(await statusesOn(old, 'a')).toEqual([201, 503, 201, 503]);
  const { id } = await renewed.ok('POST', '/fhir/Subscription', onIsik(ehr.url, 'generic'));
  await renewed.ok('POST', '/fhir/Subscription', onIsik(ehr.url, 'Resource/Subscription', 'status=off'));
  expect(await statusesOn(old, 'b')).toEqual([503, 503, 503, 503]);
  expect(await statusesOn(renewed, 'b')).toEqual([201, 201, 201, 201]);
  await expect.poll(ehr.foci).toEqual(['b', 'b']);

  const without = await startBroker(settings, { role: 'api' });
  expect(await statusesOn(without, 'c')).toEqual([201, 404, 201, 422]);
  expect((await without.get(`/admin/subscriptions/${id}`)).text).toContain('unserved');
  expect((await without.get('/fhir/metadata')).text).not.toMatch(/ISiKSubscription|ISiKCapability|R4Fixed/);
});
