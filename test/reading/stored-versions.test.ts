import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { Catalog } from '../../src/topics/catalog.js';
import { loadTopics } from '../../src/topics/load.js';
import { readChange, ruleOn } from '../../src/topics/ruling.js';
import { startScene, tempFile, tempFolder } from '../support/broker.js';
import { evaluation, MAIA_TOPIC, MERGE_TOPIC, survivor } from '../support/samples.js';

const catalog = new Catalog(
  loadTopics(packagePath('topics'), []).map(({ topic }) => topic),
  [],
);
const fires = (previous, current) =>
  catalog.topics.some((topic) => ruleOn(topic, readChange({ previous, current })).fires);
const accepted = (change) => evaluation('a', 'accepted', change);

test.each([
  ['method in an array', accepted((r) => (r.method = [r.method])), accepted()],
  ['one coding without its array', accepted((r) => (r.method.coding = r.method.coding[0])), accepted()],
  ['valueCoding in an array', accepted((r) => (r.extension[0].valueCoding = [r.extension[0].valueCoding])), accepted()],
  ['a padded replaced number', survivor('p', ['1 ']), survivor('p', ['1'])],
  ['one link without its array', { ...survivor('p', []), link: survivor('p', ['1']).link[0] }, survivor('p', ['1'])],
])('a version with %s has fired, so neither it nor its stub makes news again', (_, stored, tidy) => {
  expect(fires(undefined, stored)).toBe(true);
  const pairs = [stored, catalog.stubOf(stored)].flatMap((previous) => [
    [previous, stored],
    [previous, tidy],
  ]);
  expect([...pairs, [tidy, stored]].filter((pair) => fires(...pair))).toEqual([]);
});

test.each([
  ['a padded review code', evaluation('a', 'accepted '), accepted()],
  ['a padded URL', accepted((r) => (r.extension[0].url += ' ')), accepted()],
  ['a capital', evaluation('a', 'Accepted'), accepted()],
  [
    'a padded link type',
    { ...survivor('p', []), link: [{ ...survivor('p', ['1']).link[0], type: 'replaces ' }] },
    survivor('p', ['1']),
  ],
])('a version with %s has told nobody, so the mended one fires after it and after its stub', (_, stored, mended) => {
  expect([fires(stored, stored), fires(stored, mended), fires(catalog.stubOf(stored), mended)]).toEqual([
    false,
    true,
    true,
  ]);
});

test("the docs' near miss works as they say", () => {
  const folder = tempFolder();
  const [, rules] = /```json\n(\{\n {2}"nearMisses".*?)```/s.exec(
    readFileSync(packagePath('docs', 'topics.md'), 'utf8'),
  );
  tempFile('rules.json', rules, folder);
  const example = readFileSync(packagePath('examples', 'topics', 'encounter-finished', 'topic.json'));
  const [{ topic }] = loadTopics(tempFile('topic.json', example, folder), []);
  const errors = (status) =>
    ruleOn(topic, readChange({ current: { resourceType: 'Encounter', status } })).findings.length;
  expect(['Finished', 'finished', 'planned'].map(errors)).toEqual([1, 0, 0]);
});

test('a refused commit lists every write that would have fired, or nearly did', async () => {
  const { broker } = await startScene();
  const resources = [
    evaluation('sound', 'accepted'),
    evaluation('open'),
    evaluation('near', 'Accepted'),
    survivor('p', ['1']),
    survivor('failing', [['1', '2']]),
  ];
  const entry = resources.map((resource) => ({
    resource,
    request: { method: 'PUT', url: `${resource.resourceType}/${resource.id}` },
  }));
  expect((await broker.post('/fhir', { resourceType: 'Bundle', type: 'transaction', entry })).status).toBe(422);
  const { refusals } = await broker.ok('GET', '/admin/refusals');
  expect(refusals.map(({ ref, topic }) => [ref, topic]).sort()).toEqual([
    ['Patient/failing', MERGE_TOPIC],
    ['Patient/p', MERGE_TOPIC],
    ['RiskAssessment/near', MAIA_TOPIC],
    ['RiskAssessment/sound', MAIA_TOPIC],
  ]);
});

test('a recalculation that undoes an accept is audited as a withdrawal, and If-Match prevents it', async () => {
  const { broker, id } = await startScene();
  const etag = (await broker.put(evaluation('a'))).headers.get('etag');
  await broker.ok('POST', '/fhir/RiskAssessment/a/$accept');
  expect((await broker.put(evaluation('a'), { 'if-match': etag })).status).toBe(412);
  await broker.store(evaluation('a'));
  await broker.store(evaluation('a', 'rejected'));
  await broker.ok('POST', '/fhir/RiskAssessment/a/$accept');
  const updates = async () =>
    (await broker.ok('GET', '/admin/audit')).entries.filter(({ action }) => action === 'update');
  await expect.poll(updates).toHaveLength(2);
  expect([(await updates()).flatMap(({ detail }) => detail ?? []), await broker.count(id)]).toEqual([
    [`withdrawal: ${MAIA_TOPIC}`],
    2,
  ]);
});
