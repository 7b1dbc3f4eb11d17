import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { StoreUnavailable } from '../../src/redis/unavailable.js';
import { PendingCommit } from '../../src/store/commit/commit.js';
import { startScene } from '../support/broker.js';
import { device, evaluation, upTo } from '../support/samples.js';

const [A, B] = ['https://a.example/fhir', 'https://b.example/fhir'];
const URN = 'urn:uuid:0b0e7d4e-6d0c-4c58-8b1d-3f1f0c3a7e11';
const EXAMPLES = packagePath('examples', 'topics');

const bundle = (type, ...entry) => ({ resourceType: 'Bundle', type, entry });
const post = (resource, fullUrl) => ({ fullUrl, resource, request: { method: 'POST', url: resource.resourceType } });
const put = (resource, fullUrl, request) => ({
  fullUrl,
  resource,
  request: { method: 'PUT', url: `${resource.resourceType}/${resource.id}`, ...request },
});
const statuses = ({ entry }) => entry.map(({ response }) => Number(response.status.slice(0, 3)));
const said = ({ response }) => response.outcome?.issue.map(({ diagnostics }) => diagnostics).join(' ');

const patient = (family, elements) => ({
  resourceType: 'Patient',
  name: [{ family }],
  identifier: [{ system: 'urn:pid', value: family }],
  ...elements,
});
const stay = (reference, elements) => ({
  ...JSON.parse(readFileSync(`${EXAMPLES}/encounter-finished/after.json`, 'utf8')),
  id: undefined,
  subject: { reference },
  ...elements,
});

/** A topic that carries the patient and filters by reference, with an older Patient/1 in the store. */
async function ward() {
  const scene = await startScene({
    settings: { BROKER_TOPICS_DIR: EXAMPLES, BROKER_SOURCE_BASES: 'https://source.example/fhir' },
    topic: 'https://klinikum.example/fhir/SubscriptionTopic/encounter-finished',
  });
  await scene.broker.store(patient('Old', { id: '1' }));
  const carried = async (number) => (await scene.ehr.event(number)).bundle.entry[2]?.resource.name[0].family;
  return { ...scene, carried };
}

describe('references in a transaction', () => {
  test('name the entry that R4 says, in either order, and else what is stored', async () => {
    const { broker, carried } = await ward();
    const own = `${broker.url}/fhir`;
    const fresh = (fullUrl, elements) => post(patient('New', elements), fullUrl);
    const other = (fullUrl, elements) => post(patient('Other', elements), fullUrl);
    const version = (versionId) => ({ meta: { versionId } });
    const from = `${A}/Encounter/9`;
    const CASES = [
      ['Patient/1', from, 'New', fresh(`${A}/Patient/1`), other(`${B}/Patient/1`)],
      [`${B}/Patient/1`, from, 'Other', fresh(`${A}/Patient/1`), other(`${B}/Patient/1`)],
      ['https://A.example/fhir/Patient/1', undefined, 'New', fresh(`${A}/Patient/1`)],
      ['Patient/1', from, 'New', put(patient('New', { id: '2' }), `${A}/Patient/1`)],
      ['Patient/1', undefined, 'New', fresh(`${own}/Patient/1`)],
      ['Patient/1', URN, 'New', fresh('https://source.example/fhir/Patient/1')],
      ['Patient/1', from, 'New', fresh('Patient/1')],
      [[' Patient/1 '], from, 'New', fresh(`${A}/Patient/1`)],
      ['Patient/1/_history/7', from, 'New', fresh(`${A}/Patient/1`)],
      [
        'Patient/1/_history/7',
        from,
        'New',
        fresh(`${A}/Patient/1`, version('7')),
        other(`${A}/Patient/1`, version('6')),
      ],
      ['Patient/1/_history/7', from, 'New!', fresh(`${A}/Patient/1`, version('8'))],
      [URN.toUpperCase(), from, 'New', fresh(URN)],
      ['urn:oid:1.2.3', undefined, 'New', fresh('urn:oid:1.2.3')],
      ['Patient?identifier=urn:pid%7CNew', undefined, 'New', other(), fresh()],
      ['Patient?identifier=New&family=new', undefined, 'New', fresh()],
      ['Patient/1', from, 'Old', fresh(`${A}/Patient/2`)],
      ['Patient/1', from, 'Old!', fresh(`${B}/Patient/1`)],
      ['Patient/1', undefined, 'Old!', fresh(URN, { id: '1' })],
    ];
    for (const [index, [reference, fullUrl, expected, ...patients]] of CASES.entries()) {
      const entries = [post(stay(reference), fullUrl), ...patients];
      const isReversed = index % 2 === 1;
      const { entry } = await broker.ok(
        'POST',
        '/fhir',
        bundle('transaction', ...(isReversed ? entries.reverse() : entries)),
      );
      const mark = /entry \d/.test(said(entry.at(isReversed ? -1 : 0))) ? '!' : '';
      expect.soft((await carried(index + 1)) + mark, `case ${index}`).toBe(expected);
    }
  });

  test('are refused where they name nothing or more than one thing, as a refusal of the event', async () => {
    const { broker, id } = await ward();
    const CASES = [
      [URN, /fullUrl of no entry/],
      ['Patient?identifier=100234', /no entry matches/, post(patient('New'))],
      ['Patient?identifier=100234', /2 entries match/, post(patient('100234')), post(patient('100234'))],
      ['Patient?colour=100234', /not one that the broker can run/, post(patient('New'))],
      ['Patient?', /not one that the broker can run/, post(patient('New'))],
      ['Patient/1', /could mean entry 1 or a stored/, post(patient('New'), `${A}/Patient/1`)],
      [`${A}/Patient/1`, /entry 1, entry 2/, ...['New', 'Other'].map((name) => post(patient(name), `${A}/Patient/1`))],
    ];
    for (const [reference, why, ...patients] of CASES) {
      const answer = await broker.post('/fhir', bundle('transaction', post(stay(reference)), ...patients));
      expect
        .soft(answer)
        .toMatchObject({ status: 422, expressions: ['Encounter.subject'], message: expect.stringMatching(why) });
      expect.soft(answer.text).not.toContain('100234');
      expect.soft((await broker.ok('GET', '/admin/refusals')).refusals).toMatchObject([{ cause: answer.message }]);
    }
    expect(await broker.count(id)).toBe(0);
  });

  test('stay as written where that leads to the entry, and hold up no alert that is routed without them', async () => {
    const { broker, ehr } = await startScene();
    const resource = evaluation('a', 'accepted', (each) => {
      each.performer.reference = 'Device/maia/_history/1';
      each.subject.reference = 'Patient?identifier=100234';
      each.encounter.reference = URN;
    });
    const { entry } = await broker.ok(
      'POST',
      '/fhir',
      bundle('transaction', put(resource), put(device(), `${A}/Device/maia`)),
    );
    expect(said(entry[0])).toMatch(/subject is a conditional reference.*encounter is a urn:/);
    expect((await ehr.event(1)).bundle.entry[1].resource).toMatchObject(resource);
  });
});

test('outside a transaction, a reference that needs one is refused if a filter reads it, and else a warning', async () => {
  const { broker, id, carried } = await ward();
  for (const reference of [URN, 'Patient?identifier=Old']) {
    expect((await broker.post('/fhir/Encounter', stay(reference))).status).toBe(422);
    expect((await broker.post('/fhir/Encounter/$validate', stay(reference))).expressions).toContain(
      'Encounter.subject',
    );
    const { status, headers } = await broker.post('/fhir/Encounter', stay(reference, { status: 'planned' }));
    expect([status, headers.get('warning')]).toEqual([201, expect.stringMatching(/Encounter.subject is a/)]);
  }

  const answer = await broker.ok(
    'POST',
    '/fhir',
    bundle(
      'batch',
      post(patient('New'), URN),
      post(stay(URN)),
      post(patient('New'), `${A}/Patient/1`),
      post(stay('Patient/1'), `${A}/Encounter/9`),
      put(patient('Second', { id: '2' }), `${A}/Patient/2`),
      post(stay('Patient/2'), `${A}/Encounter/10`),
      post(stay('Patient/3')),
      put(patient('Late', { id: '3' })),
    ),
  );
  expect(statuses(answer)).toEqual([201, 422, 201, 422, 201, 201, 201, 201]);
  expect([3, 5, 6].map((index) => said(answer.entry[index]))).toEqual([
    expect.stringMatching(/entry 2, but a batch/),
    undefined,
    expect.stringMatching(/entry 7 writes only afterwards/),
  ]);
  expect([await carried(1), await broker.count(id)]).toEqual(['Second', 2]);
});

test.each([
  ['an outage before the commit', 503, false, new StoreUnavailable('Redis is not reachable')],
  ['an outage after the commit', 503, true, new StoreUnavailable('Redis is not reachable')],
  ['a fault of our own', 500, false, new Error('a bug')],
])(
  'a batch that meets %s says what to repeat, and each alert comes once and in order',
  async (_, status, commits, fault) => {
    const { broker, ehr, id } = await startScene();
    const { attempt } = PendingCommit.prototype;
    const commitSpy = vi.spyOn(PendingCommit.prototype, 'attempt').mockImplementation(async function (...args) {
      if (this.commit.writes[0].text.includes('"number 3"')) {
        commitSpy.mockRestore();
        if (commits) await attempt.apply(this, args);
        throw fault;
      }
      return attempt.apply(this, args);
    });
    onTestFinished(() => commitSpy.mockRestore());
    const entries = upTo(5).map((number) =>
      post(evaluation(undefined, 'accepted', (each) => (each.note = [{ text: `number ${number}` }]))),
    );

    const { body, headers } = await broker.post('/fhir', bundle('batch', ...entries));
    expect([statuses(body), headers.get('retry-after')]).toEqual([
      [201, 201, status, 503, 503],
      status === 503 ? '1' : null,
    ]);
    entries[2].request = { method: 'PUT', url: body.entry[2].response.location };
    const repeated = await broker.ok('POST', '/fhir', bundle('batch', ...entries.slice(2)));
    expect(statuses(repeated)).toEqual([commits ? 200 : 201, 201, 201]);
    await ehr.event(5);
    expect(ehr.events().map((event) => event.bundle.entry[1].resource.note[0].text)).toEqual(
      upTo(5).map((number) => `number ${number}`),
    );
    expect(await broker.count(id)).toBe(5);
  },
);

test("an entry's preconditions and resource are honoured or refused", async () => {
  const { broker } = await startScene();
  await broker.store(evaluation('a'));
  const changed = { ...device(), status: 'inactive' };
  const get = (request) => ({ request: { method: 'GET', url: 'Device/maia', ...request } });
  const CASES = [
    [304, get({ ifNoneMatch: 'W/"1"' })],
    [200, get({ ifNoneMatch: 'W/"2"', ifMatch: 'W/"1"' })],
    [412, get({ ifMatch: 'W/"2"' })],
    [400, get({ ifModifiedSince: '2026-12-01T00:00:00Z' })],
    [412, put(changed, undefined, { ifNoneMatch: '*' })],
    ...[{ ifNoneExist: '_id=maia' }, { ifMatch: 7 }, { ifmatch: 'W/"7"' }].map((request) => [
      400,
      put(changed, undefined, request),
    ]),
    [400, { resource: changed, request: { method: 'POST', url: 'Device', ifMatch: 'W/"1"' } }],
    [400, { resource: evaluation('a'), request: { method: 'POST', url: 'RiskAssessment/a/$accept' } }],
  ];
  const answer = await broker.ok('POST', '/fhir', bundle('batch', ...CASES.map(([, entry]) => entry)));
  expect(statuses(answer)).toEqual(CASES.map(([status]) => status));
  expect((await broker.ok('GET', '/fhir/Device/maia')).meta.versionId).toBe('1');
});

test("a write's warnings come unasked: in its entry, or in a header", async () => {
  const { broker } = await startScene();
  await broker.alerts(2);
  const { entry } = await broker.ok('POST', '/fhir', bundle('batch', put(evaluation('e1'))), {
    prefer: 'return=minimal',
  });
  expect(said(entry[0])).toMatch(/withdraw/i);
  expect((await broker.put(evaluation('e2'))).headers.get('warning')).toMatch(/withdraw/i);
});
