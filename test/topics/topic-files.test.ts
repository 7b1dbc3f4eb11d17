import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { Catalog } from '../../src/topics/catalog.js';
import { loadTopics } from '../../src/topics/load.js';
import { runCommand, startBroker, tempFile, tempFolder } from '../support/broker.js';
import { r4Errors } from '../support/conformance.js';
import { SELF_EVIDENT } from '../support/encodings.js';
import { startReceiver } from '../support/receiver.js';
import { evaluation, subscription } from '../support/samples.js';

const TOPIC = 'https://klinikum.example/topic';
const EXAMPLES = packagePath('examples', 'topics');
const example = (name) => join(EXAMPLES, 'encounter-finished', `${name}.json`);
const encounter = (status, elements) => ({
  ...JSON.parse(readFileSync(example('after'), 'utf8')),
  status,
  ...elements,
});
const topic = (trigger, elements) => ({
  resourceType: 'SubscriptionTopic',
  url: TOPIC,
  resourceTrigger: [{ resource: 'Encounter', ...trigger }],
  ...elements,
});
const load = (content) => loadTopics(tempFile('t.json', content), [])[0];

async function serving(content, options, rules) {
  const folder = tempFolder();
  if (rules) mkdirSync(join(folder, 'own'));
  tempFile(rules ? 'own/topic.json' : 'bare.json', content, folder);
  if (rules) tempFile('own/rules.json', rules, folder);
  const [broker, ehr] = await Promise.all([startBroker({ BROKER_TOPICS_DIR: folder }), startReceiver()]);
  return { broker, ehr, id: await broker.subscribe(ehr, { topic: TOPIC, ...options }) };
}

describe("the docs' worked example", () => {
  test('stands there as it stands in examples/', () => {
    expect(readFileSync(packagePath('docs', 'topics.md'), 'utf8')).toContain(readFileSync(example('topic'), 'utf8'));
  });

  test('is checked and dry-run', async () => {
    const run = (before, after) =>
      runCommand(['topics', 'check', EXAMPLES, '--before', example(before), '--after', example(after)]);
    const [fires, silent] = await Promise.all([run('before', 'after'), run('after', 'after')]);
    expect(fires).toMatchObject({ code: 0, stdout: expect.stringMatching(/filters: patient, class.*dry run: fires/s) });
    expect(silent.stdout).toMatch(/does not fire/);
  });

  test('delivers, filtered by reference, with its optional include', async () => {
    const [broker, ehr] = await Promise.all([startBroker({ BROKER_TOPICS_DIR: EXAMPLES }), startReceiver()]);
    const wishes = {
      topic: 'https://klinikum.example/fhir/SubscriptionTopic/encounter-finished',
      filters: ['Encounter?patient=Patient/1&class=IMP'],
    };
    await broker.subscribe(ehr, wishes);
    await broker.store(encounter('finished', { id: 'other', subject: { reference: 'Patient/10' } }));
    await broker.store(encounter('finished', { id: 'group', subject: { reference: 'Group/1' } }));
    await broker.store(encounter('finished', { id: 'alone' }));
    await broker.store({ resourceType: 'Patient', id: '1' });
    for (const status of ['in-progress', 'finished']) await broker.store(encounter(status));
    await ehr.event(2);
    expect(ehr.events().map(({ bundle }) => bundle.entry.slice(1).map(({ request }) => request.url))).toEqual([
      ['Encounter/alone'],
      ['Encounter/stay-1', 'Patient/1'],
    ]);
    expect(
      (await broker.post('/fhir/Subscription', subscription(ehr.url, { ...wishes, content: 'empty' }))).status,
    ).toBe(422);
  });
});

describe('triggers', () => {
  const [planned, finished] = [encounter('planned'), encounter('finished')];
  const changes = [
    [undefined, finished],
    [planned, finished],
    [finished, finished],
    [finished, planned],
    [finished, undefined],
  ];
  const query = { previous: 'status:not=finished', current: 'status=finished' };

  test.each([
    [{}, 'xxxxx'],
    [{ supportedInteraction: ['create', 'delete'] }, 'x...x'],
    [
      {
        resource: 'http://hl7.org/fhir/StructureDefinition/Encounter',
        fhirPathCriteria: "%current.status = 'finished'",
      },
      'xxx..',
    ],
    [{ fhirPathCriteria: "(%previous.empty() or %previous.status != 'finished') and status = 'finished'" }, 'xx...'],
    [{ fhirPathCriteria: "%current.select(status as code).defineVariable('now').select(%now = 'planned')" }, '...x.'],
    [{ fhirPathCriteria: "(%previous.empty() | (%previous.status != 'finished')) and status = 'finished'" }, 'xx...'],
    [{ queryCriteria: { ...query, requireBoth: true } }, '.x...'],
    [
      { queryCriteria: { ...query, requireBoth: true, resultForCreate: 'test-passes' }, fhirPathCriteria: '((broken' },
      'xx...',
    ],
    [{ queryCriteria: { ...query, resultForDelete: 'test-passes' } }, 'xxx.x'],
    [{ queryCriteria: { current: 'colour=red' }, fhirPathCriteria: '%current.empty()' }, '....x'],
  ])('%j fires on %s', (trigger, expected) => {
    const [{ fires }] = load(topic(trigger)).topic.triggers;
    expect(changes.map(([previous, current]) => (fires({ previous, current }) ? 'x' : '.')).join('')).toBe(expected);
  });

  test.each([
    { fhirPathCriteria: "status = 'finished" },
    { fhirPathCriteria: 'location.where(nonsense())' },
    { fhirPathCriteria: 'location.where(%unknown)' },
    { fhirPathCriteria: 'status.startsWith()' },
    { fhirPathCriteria: 'subject.resolve().active' },
    { queryCriteria: { current: 'colour=red' } },
    { resource: 'Encuonter' },
    { supportedInteraction: ['patch'] },
  ])('%j stops the start, naming the file', async (trigger) => {
    const folder = tempFolder();
    tempFile('broken.json', topic(trigger), folder);
    await expect(startBroker({ BROKER_TOPICS_DIR: folder })).rejects.toThrow(/broken\.json cannot be used: [^\n]+$/);
  });

  test('one that fails on a resource is reported, and nothing is stored', async () => {
    const { broker, id } = await serving(topic({ fhirPathCriteria: "identifier.value.startsWith('x')" }));
    const { status, message } = await broker.put(
      encounter('finished', { identifier: [{ value: 'MARKER-1' }, { value: 'MARKER-2' }] }),
    );
    expect([status, message]).toEqual([
      422,
      expect.stringContaining(`${TOPIC} could not be evaluated on Encounter/stay-1`),
    ]);
    expect([
      await broker.metric('trigger_failures_total'),
      await broker.count(id),
      (await broker.get('/fhir/Encounter/stay-1')).status,
    ]).toEqual([1, 0, 404]);
    expect(broker.log() + message).not.toContain('MARKER');
  });

  test('a deletion is filtered by what was deleted, and its entry has no resource', async () => {
    const { broker, ehr } = await serving(
      topic({ supportedInteraction: ['delete'] }, { canFilterBy: [{ filterParameter: 'status' }] }),
      { filters: ['status=finished'] },
    );
    for (const status of ['planned', 'finished']) {
      await broker.store(encounter(status, { id: status }));
      await broker.ok('DELETE', `/fhir/Encounter/${status}`);
    }
    const { bundle } = await ehr.event(1);
    expect(bundle.entry[1]).toEqual({
      fullUrl: `${broker.url}/fhir/Encounter/finished`,
      request: { method: 'DELETE', url: 'Encounter/finished' },
      response: { status: '204' },
    });
    expect(r4Errors(bundle)).toEqual([]);
  });
});

test('filters and includes that cannot be served are warnings, and are not offered', async () => {
  const canFilterBy = ['status', '_text', 'colour'].map((filterParameter) => ({ filterParameter }));
  const notificationShape = [
    {
      resource: 'Encounter',
      include: ['Encounter:patient&iterate=Patient.link', 'Encounter:observation'],
      revInclude: ['Condition:encounter'],
    },
  ];
  const { broker, ehr } = await serving(topic({}, { canFilterBy, notificationShape }));
  expect(broker.log().match(/"level":"warn".*bare\.json/g)).toHaveLength(5);
  expect(
    (await broker.post('/fhir/Subscription', subscription(ehr.url, { topic: TOPIC, filters: ['_text=3'] }))).message,
  ).toMatch(/Offered: status\.$/);
});

test('rules.json makes an include required', async () => {
  const content = topic({}, { notificationShape: [{ resource: 'Encounter', include: ['Encounter:patient'] }] });
  const { broker } = await serving(content, {}, { requiredIncludes: ['Encounter:patient'] });
  expect(await broker.put(encounter('finished'))).toMatchObject({ status: 422, expressions: ['Encounter.subject'] });
});

test('a subscription whose filter is no longer offered gets nothing, and says so', async () => {
  const { broker, id } = await serving(topic({}, { canFilterBy: [{ filterParameter: 'class' }] }), {
    filters: ['class=AMB'],
  });
  await broker.stop();
  const folder = tempFolder();
  tempFile('changed.json', topic({}), folder);
  const changed = await startBroker({ BROKER_DATA_DIR: broker.dataDir, BROKER_TOPICS_DIR: folder });
  await changed.store(encounter('finished'));
  expect([await changed.count(id), changed.log()]).toEqual([0, expect.stringContaining('no longer served')]);
});

test('topic files are read as people save them', () => {
  const text = JSON.stringify(topic({ fhirPathCriteria: "status = 'geplant für später'" }), null, 2);
  for (const save of Object.values(SELF_EVIDENT)) {
    expect(load(save(text)).topic.triggers[0].fires({ current: encounter('geplant für später') })).toBe(true);
  }
  expect(() => load(Buffer.from(text, 'latin1'))).toThrow(/t\.json.*not valid UTF-8/);
});

test('a stub holds only what a trigger, or the filtering of a deletion, needs', () => {
  const bare = load(
    topic({ queryCriteria: { previous: 'status=planned' } }, { canFilterBy: [{ filterParameter: 'patient' }] }),
  );
  const catalog = new Catalog(
    [bare, ...loadTopics(packagePath('topics'), [])].map((each) => each.topic),
    [],
  );
  const { id, method, extension } = evaluation('a', 'accepted');
  expect(catalog.stubOf(evaluation('a', 'accepted'))).toEqual({
    resourceType: 'RiskAssessment',
    id,
    method,
    extension: [extension[0]],
  });
  expect(catalog.stubOf(encounter('planned'))).toEqual({
    resourceType: 'Encounter',
    id: 'stay-1',
    status: 'planned',
    subject: { reference: 'Patient/1' },
  });
});
