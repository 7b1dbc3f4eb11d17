// What `$erase` takes and leaves, of resources and of who is meant.
import { expect, onTestFinished, test, vi } from 'vitest';
import { Backfill } from '../../src/store/alerts/backfill/backfill.js';
import { Erasures } from '../../src/store/erasure/erasures.js';
import { about, alertOf, found, PID } from '../support/alerts.js';
import { startBroker, startRedis, startScene, tempFile, tempFolder } from '../support/broker.js';
import { r4Errors } from '../support/conformance.js';
import { byId, byNumber, erase, of, parameters, patient, decryptFiles, decryptStore } from '../support/erasure.js';
import { namedIn, observation } from '../support/isik.js';
import { alertFrom } from '../support/notifications.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { evaluation, MERGE_TOPIC, upTo } from '../support/samples.js';

const THEIRS = /\b100234\b|Mustermann|Patient\/erika|KV-77/;
const auditOf = async (broker, action) => (await broker.ok('GET', `/admin/audit?action=${action}`)).entries;
const statusesOf = (broker, ...refs) => Promise.all(refs.map(async (ref) => (await broker.get(`/fhir/${ref}`)).status));

test('nothing of the patient can be unsealed from the store or its files, once what was owed has been delivered', async () => {
  const redis = await startRedis('--aof-use-rdb-preamble', 'no');
  const settings = { REDIS_URL: redis.url };
  const { broker, ehr } = await startScene({ settings });
  const lab = await startReceiver(onEvents(({ text }) => (text.includes('RiskAssessment/owed') ? 503 : 200)));
  const [labId] = await Promise.all([broker.subscribe(lab), broker.subscribe(ehr, { topic: MERGE_TOPIC })]);
  const north = await broker.as('publisher', 'maia', { tenant: 'north' });
  await north.store(evaluation('by-number'));

  const insured = { system: 'urn:kv', value: 'KV-77' };
  const erika = patient('erika', ['100234'], { name: [{ family: 'Mustermann' }] });
  erika.identifier.push(insured);
  await broker.store(erika);
  const carrying = { contained: [{ ...erika, id: 'p' }], subject: { reference: '#p' } };
  const link = [{ type: 'seealso', other: { reference: 'Patient/erika' } }];
  await broker.alert('by-number');
  await broker.store(evaluation('by-insurance', 'open', of({ identifier: insured })));
  await broker.store(evaluation('by-reference', 'open', of({ reference: `${broker.url}/fhir/Patient/erika` })));
  await broker.store({ ...evaluation('contained'), ...carrying });
  await broker.alert('corrected');
  await broker.alert('corrected', about('555', 'F5'));
  await broker.alert('deleted');
  await broker.ok('DELETE', '/fhir/RiskAssessment/deleted');
  await broker.alert('neighbour', about('1002345', 'F2'));
  await broker.put(evaluation('refused', 'accepted', (resource) => delete resource.performer));
  await broker.ok('POST', '/fhir/$relay', alertFrom('relayed'));
  // A merge of two others, whose event names her, and whose later version does not.
  const replaces = { type: 'replaces', other: { identifier: { system: PID, value: '556' } } };
  await broker.store(patient('other', ['555'], { link: [replaces, ...link] }));
  await broker.store(patient('other', ['555'], { link: [replaces] }));
  await broker.alert('owed');
  await expect.poll(async () => (await found(broker, { state: 'pending' })).join()).toBe('owed');
  await expect
    .poll(async () => (await alertOf(broker, 'owed')).deliveries.map(({ state }) => state))
    .toContain('delivered');
  expect(decryptFiles(redis.folder)).toMatch(/Mustermann/);

  expect(await erase(broker, byId('erika'))).toEqual({
    ...{ resources: 6, events: 5, held: 0, refused: 1, undelivered: 1 },
    ...{ owed: [`Subscription/${labId} 1`], filter: [], warning: [] },
  });
  await expect.poll(() => auditOf(broker, 'rewrite')).toHaveLength(1);
  for (const text of [await decryptStore(redis.client()), decryptFiles(redis.folder)]) {
    expect(text.match(/(?<="resourceType":"RiskAssessment","id":")[^"]+/g).sort()).toEqual([
      'corrected',
      'neighbour',
      'neighbour',
      'owed',
    ]);
    expect(text).not.toMatch(/Mustermann|erika|KV-77/);
  }
  expect(await found(broker, { patient: '100234' })).toEqual(['owed']);
  expect(await statusesOf(broker, 'Patient/erika', 'Patient/other', 'Basic/aki-rule', 'Device/maia')).toEqual([
    404, 200, 200, 200,
  ]);
  expect(await statusesOf(north, 'RiskAssessment/by-number')).toEqual([200]);

  // The rest is another process's to finish.
  await broker.stop();
  lab.answer = () => 200;
  const restarted = await startBroker(settings);
  await expect.poll(lab.foci).toContain('owed');
  expect(lab.events().at(-1).bundle.entry[1].resource.subject.identifier.value).toBe('100234');
  await expect.poll(() => auditOf(restarted, 'rewrite')).toHaveLength(2);
  for (const text of [await decryptStore(redis.client()), decryptFiles(redis.folder)]) {
    expect(text).not.toMatch(THEIRS);
    expect(text).toMatch(/1002345/);
  }
  expect(await found(restarted)).toEqual(['neighbour']);
  expect((await auditOf(restarted, 'erase')).map(({ actor }) => actor)).toEqual(['@broker', '@admin']);
  expect(broker.log() + restarted.log()).not.toMatch(/\b100234\b|KV-77/);
});

test('stubs go with the numbers that their Patient had, the index is left empty, and versions go on', async () => {
  const { broker, ehr } = await startScene({ settings: { BROKER_RESOURCE_RETENTION: '50ms' } });
  const link = [{ type: 'seealso', other: { reference: 'Patient/mother' } }];
  await broker.store(patient('erika', ['100234'], { link }));
  await broker.store(patient('mother', ['9']));
  await broker.alert('a');
  await expect.poll(() => found(broker, { state: 'delivered' })).toEqual(['a']);
  await expect.poll(() => statusesOf(broker, 'Patient/erika', 'RiskAssessment/a')).toEqual([410, 410]);
  expect(await erase(broker, byId('erika'))).toMatchObject({ resources: 2, events: 1 });
  expect(await erase(broker, { name: 'identifier', valueString: '9' })).toMatchObject({ resources: 1 });
  const keys = await broker.redis().keys('maia:1:{default}:*');
  expect(keys.filter((key) => /:(alert|terms|written|stubs|carriers|erasing)|Patient|Risk/.test(key))).toEqual([]);

  expect((await broker.alert('a')).meta.versionId).toBe('4');
  expect((await ehr.event(2)).bundle.entry[1].resource.id).toBe('a');
});

test('a merge makes one person of two records; a shared number or a missing system does not', async () => {
  const { broker, ehr } = await startScene();
  const filtered = await broker.subscribe(ehr, { filters: [`patient:identifier=${PID}|old`] });
  const ofNumber = (id, identifier) => broker.store(evaluation(id, 'open', of({ identifier })));
  await broker.store(patient('before', ['old', 'older']));
  await broker.store(
    patient('after', ['new', 'family'], {
      link: [{ type: 'replaces', other: { identifier: { system: PID, value: 'old' } } }],
    }),
  );
  await broker.store(patient('twin', ['family', 'twin']));
  for (const value of ['older', 'new', 'twin']) await ofNumber(value, { system: PID, value });
  await ofNumber('bare', { value: 'new' });
  await ofNumber('elsewhere', { system: 'urn:other', value: 'new' });
  expect(await decryptStore(broker.redis())).toMatch(/"merges"/);

  const ambiguous = await broker.post(
    '/fhir/Patient/$erase',
    parameters({ name: 'identifier', valueIdentifier: { value: 'new' } }),
  );
  expect([ambiguous.status, ambiguous.message]).toEqual([422, expect.stringMatching(/several systems/)]);
  expect(await erase(broker, byNumber('older'))).toMatchObject({
    resources: 4,
    filter: [`Subscription/${filtered}`],
    warning: [expect.stringMatching(/^Patient\/twin has/), expect.stringMatching(/without a system/)],
  });
  const left = ['Patient/twin', ...['twin', 'bare', 'elsewhere'].map((id) => `RiskAssessment/${id}`)];
  expect(await statusesOf(broker, ...left)).toEqual([200, 200, 200, 200]);
  expect(await decryptStore(broker.redis())).not.toMatch(/"merges"/);
  expect((await broker.read(filtered))._criteria.extension[0].valueString).toMatch(/\|old$/);

  await erase(broker, { name: 'identifier', valueString: '|new' });
  expect(await statusesOf(broker, ...left)).toEqual([200, 200, 404, 200]);
});

test("a number that another Patient has too leads to nothing of that one's", async () => {
  const { broker } = await startScene();
  const identifier = { system: PID, value: 'unknown' };
  await broker.store(patient('deleted', ['a']));
  await broker.ok('DELETE', '/fhir/Patient/deleted');
  for (const id of ['a', 'b']) {
    await broker.store(patient(id, [id, 'unknown']));
    await broker.alert(`of-${id}`, of({ reference: `Patient/${id}`, identifier }));
  }
  await broker.store(evaluation('of-either', 'open', of({ identifier })));
  await broker.store(evaluation('by-number', 'open', about('a', 'F1')));
  await expect.poll(() => found(broker, { state: 'pending' })).toEqual([]);

  const { entry } = await broker.ok('GET', '/fhir/Patient/a/$everything?_type=RiskAssessment');
  expect(entry.map(({ resource }) => resource.id)).toEqual(['by-number', 'of-a']);
  expect(await erase(broker, byId('a'))).toMatchObject({
    ...{ resources: 3, events: 1 },
    warning: [
      expect.stringMatching(/^Patient\/b has one of this patient's numbers/),
      expect.stringMatching(/: RiskAssessment\/of-a\.$/),
    ],
  });
  expect(await found(broker)).toEqual(['of-b']);
  expect(await statusesOf(broker, 'RiskAssessment/of-b', 'RiskAssessment/of-either')).toEqual([200, 200]);
  expect((await erase(broker, byId('a'))).warning).toEqual([expect.stringMatching(/^Nothing is held/)]);
});

test('an erasure that a publisher outruns says what it took, and the same request completes it', async ({
  onTestFinished,
}) => {
  const { broker } = await startScene();
  await broker.store(patient('erika', ['100234']));
  await broker.store(evaluation('first'));
  const { alerts } = Erasures.prototype;
  let count = 0;
  const publisher = vi.spyOn(Erasures.prototype, 'alerts').mockImplementation(async function (...args) {
    await broker.store(evaluation(`e${(count += 1)}`));
    return alerts.apply(this, args);
  });
  // The worker's part calls it too.
  const worker = vi.spyOn(Erasures.prototype, 'resume').mockResolvedValue({ events: 0, held: 0, owed: [] });
  onTestFinished(() => [publisher, worker].forEach((spy) => spy.mockRestore()));
  expect((await broker.post('/fhir/Patient/$erase', parameters(byId('erika')))).status).toBe(503);
  publisher.mockRestore();
  await expect.poll(async () => (await auditOf(broker, 'erase'))[0]?.detail).toMatch(/^resources [1-9].*not completed/);

  await erase(broker, byId('erika'));
  expect(await decryptStore(broker.redis())).not.toMatch(THEIRS);
});

test('a Bundle goes whole, an attachment goes with its document, and no topic hears of it', async () => {
  const [folder, url] = [tempFolder(), 'https://klinikum.example/fhir/SubscriptionTopic/all'];
  const resourceTrigger = ['Practitioner', 'Binary', 'DocumentReference', 'Bundle'].map((resource) => ({ resource }));
  tempFile('all.json', { resourceType: 'SubscriptionTopic', url, resourceTrigger }, folder);
  const { broker, id } = await startScene({ settings: { BROKER_TOPICS_DIR: folder }, topic: url });
  const binary = (id, elements) => ({
    resourceType: 'Binary',
    id,
    contentType: 'text/plain',
    data: 'QQ==',
    ...elements,
  });
  const content = ['letter', 'foreign'].map((id) => ({ attachment: { url: `Binary/${id}` } }));
  const author = [{ reference: 'Practitioner/doc' }];
  for (const resource of [
    { resourceType: 'Practitioner', id: 'doc' },
    binary('letter'),
    binary('foreign', { securityContext: { reference: 'Patient/q' } }),
    {
      resourceType: 'DocumentReference',
      id: 'd',
      status: 'current',
      subject: { reference: 'Patient/p' },
      author,
      content,
    },
    {
      resourceType: 'Bundle',
      id: 'b',
      type: 'collection',
      entry: [{ resource: observation('inner') }, { resource: patient('q', ['7']) }],
    },
    {
      resourceType: 'Bundle',
      id: 'of-another-server',
      type: 'collection',
      entry: [{ fullUrl: 'https://elsewhere.example/fhir/Observation/inner', resource: observation('inner') }],
    },
  ])
    await broker.store(resource);
  await expect.poll(() => found(broker, { state: 'pending' })).toEqual([]);
  expect(await erase(broker, byId('p'))).toMatchObject({
    resources: 3,
    events: 3,
    undelivered: 0,
    warning: [expect.stringMatching(/went whole.*: Bundle\/b\.$/)],
  });
  expect(namedIn(await broker.ok('GET', `/fhir/Subscription/${id}/$events`))).toEqual([
    'Practitioner/doc',
    '',
    'Binary/foreign',
    '',
    '',
    'Bundle/of-another-server',
  ]);
});

test('a large patient goes in steps, with what is written meanwhile', async () => {
  const { broker, id } = await startScene();
  await broker.alertsAtOnce(300);
  await expect.poll(async () => (await found(broker, { state: 'pending' })).length).toBe(0);
  const [answer] = await Promise.all([
    erase(broker, byNumber('100234')),
    ...upTo(20).map((number) => broker.alert(`e${number * 15}`, about('7', 'F7'))),
  ]);
  expect(answer).toMatchObject({ events: 300, undelivered: 0 });
  const left = await decryptStore(broker.redis());
  expect(left).not.toMatch(THEIRS);
  expect(left.match(/resource:RiskAssessment/g)).toHaveLength(20);
  const { message } = await broker.post(`/fhir/Subscription/${id}/$resend?eventsUntilNumber=300`);
  expect(message).toMatch(/sent again: 0\. Erased .* 1, 2, .* 20 and 280 more/);
});

test('a request that is unclear, or comes while the index may lack something, erases nothing', async () => {
  const { broker } = await startScene();
  await broker.store(evaluation('a'));
  for (const body of [
    undefined,
    parameters(),
    parameters(byNumber('100234'), byId('p')),
    parameters({ ...byNumber('100234'), valueString: '7' }),
    parameters({ ...byNumber('100234'), name: 'subject' }),
    parameters(byNumber(' ')),
    parameters(byNumber('100234', '')),
    parameters({ name: 'identifier', valueString: `${PID}|` }),
    parameters({ name: 'patient', valueReference: { reference: 'Device/100234' } }),
    parameters({ name: 'patient', valueReference: { identifier: { value: '100234' } } }),
  ]) {
    const { status, text } = await broker.post('/fhir/Patient/$erase', body);
    expect.soft([status, text.includes('100234')], JSON.stringify(body)).toEqual([400, false]);
  }

  const asked = parameters(byNumber('100234'));
  expect(await statusesOf(broker, 'RiskAssessment/a')).toEqual([200]);
  const stalled = vi.spyOn(Backfill.prototype, 'step').mockResolvedValue(false);
  onTestFinished(() => stalled.mockRestore());
  await broker.redis().del('maia:1:{default}:index:backfill');
  const early = [await broker.post('/fhir/Patient/$erase', asked), await broker.get('/fhir/Patient/p/$everything')];
  expect(early.map(({ status }) => status)).toEqual([503, 503]);

  stalled.mockRestore();
  await expect.poll(async () => (await broker.post('/fhir/Patient/$erase', asked)).status).toBe(200);
  expect(await statusesOf(broker, 'RiskAssessment/a')).toEqual([404]);
  expect(r4Errors(await broker.ok('POST', '/fhir/Patient/$erase', asked))).toEqual([]);
});
