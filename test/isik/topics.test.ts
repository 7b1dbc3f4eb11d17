import { expect, test } from 'vitest';
import { backportErrors, r4Errors } from '../support/conformance.js';
import { encounter, ISIK, namedIn, observation, onIsik, startIsik } from '../support/isik.js';
import { notification } from '../support/notifications.js';
import { MAIA_TOPIC, subscription, upTo } from '../support/samples.js';

/** As ISiK's code system ISiKSubscriptionTopic 6.0.0 lists them. */
const TYPES =
  `Account AllergyIntolerance Appointment Binary CodeSystem Composition Condition Coverage Device DeviceMetric
  DiagnosticReport DocumentReference Encounter HealthcareService List Location Medication MedicationAdministration
  MedicationRequest MedicationStatement Observation Organization Patient Practitioner Procedure Questionnaire
  QuestionnaireResponse RelatedPerson RiskAssessment Schedule Slot Subscription ValueSet`.split(/\s+/);
const CODES = [
  ...['patient-merge', 'encounter-merge', 'account-merge', 'appointment-update', 'appointment-cancel', 'generic'],
  ...TYPES.map((type) => `Resource/${type}`),
];

const transaction = (entry) => ({ resourceType: 'Bundle', type: 'transaction', entry });
const putting = (resource) => ({
  resource,
  request: { method: 'PUT', url: `${resource.resourceType}/${resource.id}` },
});

test('all 39 topics are served without content, and each type tells of its create, update and delete', async () => {
  const { broker, ehr, listen } = await startIsik();
  const statement = await broker.ok('GET', '/fhir/metadata');
  const entryOf = (type) => statement.rest[0].resource.find((each) => each.type === type);
  const served = entryOf('Subscription').extension.map(({ valueCanonical }) => valueCanonical);
  expect([CODES.length, served.sort()]).toEqual([39, [MAIA_TOPIC, ...CODES.map((code) => ISIK + code)].sort()]);
  expect(statement.instantiates.at(-1)).toMatch(/\/ISiKCapabilityStatementSubscriptionRolle$/);
  expect(['Subscription', 'Parameters', 'Bundle'].map((type) => entryOf(type).supportedProfile.at(-1))).toEqual(
    ['ISiKSubscription', 'BackportSubscriptionStatusR4Fixed', 'BackportSubscriptionNotificationR4Fixed'].map(
      (name) => `https://gematik.de/fhir/isik/StructureDefinition/${name}`,
    ),
  );
  expect([r4Errors(statement), broker.log().includes('"file"')]).toEqual([[], false]);

  const withContent = await Promise.all(
    CODES.map((code) => broker.post('/fhir/Subscription', subscription(ehr.url, { topic: ISIK + code }))),
  );
  expect(withContent.map(({ status }) => status)).toEqual([201, ...Array(38).fill(422)]);

  const types = TYPES.filter((type) => type !== 'Subscription');
  const [generic, ...listeners] = await Promise.all([
    listen('generic'),
    ...types.map((type) => listen(`Resource/${type}`, '_id=x')),
  ]);
  for (const language of ['de', 'de', 'en'])
    await broker.ok(
      'POST',
      '/fhir',
      transaction(types.map((resourceType) => putting({ resourceType, id: 'x', language }))),
    );
  await broker.ok(
    'POST',
    '/fhir',
    transaction(types.map((type) => ({ request: { method: 'DELETE', url: `${type}/x` } }))),
  );
  const arrivals = () =>
    listeners.map(({ arrived }) => arrived().map(({ bundle }) => Object.values(bundle.entry[1].request).join(' ')));
  await expect.poll(arrivals).toEqual(types.map((type) => ['GET', 'GET', 'DELETE'].map((how) => `${how} ${type}/x`)));
  expect(await broker.count(generic.id)).toBe(3 * types.length);
  const [{ bundle }] = listeners[0].arrived();
  expect([backportErrors(bundle), bundle.entry[1].resource]).toEqual([[], undefined]);
});

test('merges and appointments fire as ISiK says', async () => {
  const { broker, ehr, listenAs } = await startIsik();
  const kis = await broker.as('subscriber', 'kis');
  const listen = listenAs(kis);
  const [merges, byOldNumber, accounts, updates, cancels] = await Promise.all([
    listen('encounter-merge'),
    listen('encounter-merge', 'identifier=urn:case|F-kept'),
    listen('account-merge'),
    listen('appointment-update'),
    listen('appointment-cancel', 'patient=p'),
  ]);

  for (const resource of [encounter('a'), encounter('kept', ['a'], 'replaced-by'), encounter('gone')])
    await broker.store(resource);
  await broker.ok('DELETE', '/fhir/Encounter/gone');
  await broker.store(encounter('a', ['kept']));
  await broker.store({ ...encounter('a', ['kept']), status: 'finished' });
  await broker.store(encounter('b', ['gone', 'unknown']));
  await broker.store(encounter('c', [{ identifier: { system: 'urn:case', value: 'F-kept' } }]));
  expect(await merges()).toEqual([
    'Encounter/a Encounter/kept',
    'Encounter/b Encounter/gone Encounter/unknown',
    'Encounter/c',
  ]);
  expect(await byOldNumber()).toEqual(['Encounter/a Encounter/kept', 'Encounter/c']);
  const reads = await Promise.all(['a', 'kept', 'gone', 'unknown'].map((id) => kis.get(`/fhir/Encounter/${id}`)));
  expect(reads.map(({ status }) => status)).toEqual([200, 200, 410, 404]);
  for (const nearMiss of [encounter('d', ['a'], 'Replaces'), encounter('d', [{ display: 'The other one' }])])
    expect((await broker.put(nearMiss)).message).toMatch(/looks like a merge/);

  const account = (id) => ({ resourceType: 'Account', id, status: 'active' });
  await broker.store(account('published'));
  const relayed = notification([{ focus: account('survivor'), context: [account('deleted')] }]);
  relayed.entry.pop();
  await broker.ok('POST', '/fhir/$relay', JSON.stringify(relayed).replace(MAIA_TOPIC, `${ISIK}account-merge`));
  expect(await accounts()).toEqual(['Account/survivor Account/deleted']);

  const participant = [{ actor: { reference: 'Patient/p' }, status: 'accepted' }];
  const counts = [];
  for (const [id, status, start] of [
    ['a', 'booked', '2026-12-01T08:00:00Z'],
    ['a', 'booked', '2026-12-02T08:00:00Z'],
    ['a', 'cancelled', '2026-12-02T08:00:00Z'],
    ['a', 'cancelled', '2026-12-03T08:00:00Z'],
    ['b', 'cancelled', '2026-12-03T08:00:00Z'],
    ['b', 'canceled', '2026-12-03T08:00:00Z'],
  ]) {
    const answer = await broker.put({ resourceType: 'Appointment', id, status, start, participant });
    counts.push(`${answer.status} ${await kis.count(updates.id)} ${await kis.count(cancels.id)}`);
  }
  expect(counts).toEqual(['201 0 0', '200 1 0', '200 2 1', '200 3 1', '201 3 2', '422 3 2']);

  const tested = [];
  for (const { id } of [merges, accounts, cancels, await listen('generic', 'Slot?status=free')]) {
    await kis.ok('POST', `/fhir/Subscription/${id}/$test`);
    const { bundle } = ehr.events().findLast(({ number }) => number === 0);
    tested.push(namedIn(bundle)[0].replaceAll(/\/\S+/g, ''));
  }
  expect(tested).toEqual(['Encounter Encounter', 'Account Account', 'Appointment', 'Slot']);
});

test('a free search never widens, and an event can be read by its subscriber alone', async () => {
  const { broker, ehr, listenAs } = await startIsik();
  const [lab, ward, foreign] = await Promise.all([
    broker.as('subscriber', 'lab'),
    broker.as('subscriber', 'ward'),
    broker.as('subscriber', 'lab', { tenant: 'other' }),
  ]);
  for (const filters of [
    ['Observation?colour=red'],
    ['Observation?code:text=x'],
    ['Observation?code='],
    ['Observation?date=soon'],
    ['Observation?_include=Observation:patient'],
    ['Observation?patient.identifier=1'],
    ['Observation?code-value-quantity=a$1'],
    ['Flag?status=active'],
    ['Flag'],
    ['Subscription?status=active'],
    ['Observation?code=x', 'class=IMP'],
  ])
    expect
      .soft((await lab.post('/fhir/Subscription', onIsik(ehr.url, 'generic', ...filters))).status, filters)
      .toBe(422);

  const cases = [
    [['Observation?code=http://loinc.org|2160-0&date=ge2026-12-01'], ['Observation/new']],
    [['Observation?value-quantity=gt1.2'], ['Observation/old']],
    [['Encounter'], ['Encounter/e']],
    [['Binary?'], ['Binary/b']],
    [
      ['Encounter?class=IMP', 'Observation?date=lt2026'],
      ['Observation/old', 'Encounter/e'],
    ],
    [['Observation', 'patient=q'], ['Observation/other']],
    [['status=in-progress'], ['Encounter/e']],
  ];
  const listeners = await Promise.all(cases.map(([filters]) => listenAs(lab)('generic', ...filters)));
  await Promise.all([listenAs(ward)('Resource/Observation', 'patient=q'), listenAs(foreign)('generic')]);
  const binary = { resourceType: 'Binary', id: 'b', contentType: 'text/plain', data: 'QmVmdW5k' };
  for (const resource of [
    observation('new'),
    observation('old', { effectiveDateTime: '2025-01-01', valueQuantity: { value: 1.3 } }),
    observation('other', { code: { text: 'Other' }, subject: { reference: 'Patient/q' } }),
    encounter('e'),
    binary,
  ])
    await broker.store(resource);
  expect(await Promise.all(listeners.map((told) => told()))).toEqual(cases.map(([, told]) => told));

  const statuses = (client) =>
    Promise.all(
      ['Observation/new', 'Observation/other', 'Binary/b'].map(
        async (ref) => (await client.get(`/fhir/${ref}`)).status,
      ),
    );
  expect(await Promise.all([lab, ward, foreign].map(statuses))).toEqual([
    [200, 200, 200],
    [404, 200, 404],
    [404, 404, 404],
  ]);
  expect(await lab.ok('GET', '/fhir/Binary/b')).toMatchObject(binary);

  // Behind more events than one step looks through. The pause only spares their delivery.
  await broker.ok('POST', `/admin/subscriptions/${listeners[0].id}/pause`);
  await broker.ok('POST', '/fhir', transaction(upTo(260).map((n) => putting(observation(`n${n}`)))));
  expect(await statuses(lab)).toEqual([200, 200, 200]);
});

test('a subscriber hears of changes to its own subscriptions, and of nobody else’s', async () => {
  const { broker, ehr, listenAs } = await startIsik();
  const [kis, other] = await Promise.all([broker.as('subscriber', 'kis'), broker.as('subscriber', 'other')]);
  const ofOther = await listenAs(other)('Resource/Subscription');
  const all = await listenAs(kis)('Resource/Subscription');
  const ofOff = await listenAs(kis)('Resource/Subscription', 'status=off');

  const id = await kis.subscribe(ehr, { header: ['Authorization: MARKER'] });
  await kis.update(id, { status: 'off' });
  await kis.update(all.id, { reason: 'It hears nothing of itself' });
  await broker.ok('POST', `/admin/subscriptions/${ofOff.id}/pause`);
  await broker.ok('DELETE', `/admin/subscriptions/${id}`);
  await kis.ok('DELETE', `/fhir/Subscription/${id}`);

  const requests = () => all.arrived().map(({ bundle }) => Object.values(bundle.entry[1].request).join(' '));
  const named = `Subscription/${id}`;
  await expect
    .poll(requests)
    .toEqual([`GET Subscription/${ofOff.id}`, `GET ${named}`, `GET ${named}`, `DELETE ${named}`]);
  expect(await Promise.all([ofOff, ofOther, all].map((each) => broker.count(each.id)))).toEqual([2, 0, 4]);
  expect(all.arrived().filter(({ text }) => text.includes('MARKER'))).toEqual([]);
  const reads = await Promise.all([kis, other].map((client) => client.get(`/fhir/Subscription/${ofOff.id}`)));
  expect(reads.map(({ status }) => status)).toEqual([200, 404]);

  const theirs = { resourceType: 'Subscription', id: 'theirs' };
  const relayed = JSON.stringify(notification([{ focus: theirs }])).replace(MAIA_TOPIC, `${ISIK}Resource/Subscription`);
  expect((await broker.post('/fhir/$relay', relayed)).message).toMatch(/cannot be relayed/);
  expect((await broker.post('/fhir', transaction([putting(theirs)]))).message).toMatch(/"Subscription" is not served/);
});

test('a relayed event is not held for a free search that has chosen another type', async () => {
  const { broker, ehr, listen } = await startIsik();
  const listeners = await Promise.all([listen('generic', 'Observation?code=2160-0'), listen('generic')]);
  for (const focus of [{ resourceType: 'Specimen', id: 'unserved' }, observation('o')]) {
    const bundle = JSON.stringify(notification([{ focus }]));
    await broker.ok('POST', '/fhir/$relay', bundle.replace(MAIA_TOPIC, `${ISIK}generic`));
  }
  expect(await Promise.all(listeners.map((told) => told()))).toEqual([
    ['Observation/o'],
    ['Specimen/unserved', 'Observation/o'],
  ]);
  expect((await broker.get('/admin/relay')).text).not.toContain('cannot be judged');

  const refused = await broker.post('/fhir/Subscription', onIsik(ehr.url, 'generic', 'Specimen'));
  expect(refused.message).toContain('The topic has no events about Specimen.');
});
