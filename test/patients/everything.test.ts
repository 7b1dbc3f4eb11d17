import { expect, test } from 'vitest';
import { about, PID } from '../support/alerts.js';
import { startBroker, startScene } from '../support/broker.js';
import { r4Errors } from '../support/conformance.js';
import { byId, erase, of, parameters, patient } from '../support/erasure.js';
import { alertFrom, refOf } from '../support/notifications.js';
import { evaluation } from '../support/samples.js';

const PATH = '/fhir/Patient/erika/$everything';
const SHARED = ['Basic/aki-rule', 'Device/maia'];
const evaluations = (...ids) => ids.map((id) => `RiskAssessment/${id}`);
const refsIn = ({ entry = [] }) => entry.map(({ resource }) => refOf(resource));
const listed = async (client, query = '') => refsIn(await client.ok('GET', PATH + query));

test('it lists the patient, all that names them and what that refers to, and nobody else', async () => {
  const { broker } = await startScene();
  const north = await broker.as('publisher', 'maia', { tenant: 'north' });
  await north.store(evaluation('northern'));
  const link = [
    { type: 'replaces', other: { reference: 'Patient/former' } },
    { type: 'seealso', other: { reference: 'Patient/mother' } },
  ];
  const basis = [{ reference: 'RiskAssessment/neighbour' }];
  for (const resource of [
    patient('former', ['old']),
    patient('mother', ['1002345']),
    patient('erika', ['100234'], { link }),
    { ...evaluation('by-number'), basis },
    evaluation('by-old-number', 'open', about('old', 'F1')),
    evaluation('by-reference', 'open', of({ reference: 'Patient/erika' })),
    evaluation('other-server', 'open', of({ reference: 'https://elsewhere.example/fhir/Patient/erika' })),
    evaluation('other-system', 'open', of({ identifier: { system: `${PID}2`, value: '100234' } })),
    evaluation('neighbour', 'open', about('1002345', 'F2')),
    evaluation('corrected', 'accepted'),
    evaluation('corrected', 'accepted', about('7', 'F7')),
    evaluation('deleted', 'accepted'),
  ])
    await broker.store(resource);
  await broker.ok('DELETE', '/fhir/RiskAssessment/deleted');
  await broker.ok('POST', '/fhir/$relay', alertFrom('relayed'));

  const all = [
    'Patient/erika',
    ...SHARED,
    'Patient/former',
    ...evaluations('by-number', 'by-old-number', 'by-reference', 'relayed'),
  ];
  const bundle = await broker.ok('GET', PATH);
  expect([bundle.type, bundle.total, refsIn(bundle), r4Errors(bundle)]).toEqual(['searchset', 8, all, []]);
  expect((await broker.get(`${PATH}?_format=xml`)).text).toMatch(/<total value="8"/);
  expect((await north.get(PATH)).status).toBe(404);

  const pages = [];
  for (let next = `${broker.url}${PATH}?_count=3`; next;) {
    const page = await broker.ok('GET', next.slice(broker.url.length));
    pages.push(refsIn(page));
    next = page.link.find(({ relation }) => relation === 'next')?.url;
  }
  expect(pages).toEqual([all.slice(0, 3), all.slice(3, 6), all.slice(6)]);
  expect(await listed(broker, '?_count=1&_after=Patient/erika')).toEqual([all[1]]);
  expect(await broker.ok('GET', `${PATH}?_count=0`)).toMatchObject({ total: 8, link: [{ relation: 'self' }] });

  await erase(broker, byId('erika'));
  expect((await broker.get(PATH)).status).toBe(404);
});

test('it narrows by date of care, time of change and type, keeps decimals, and refuses what it cannot read', async () => {
  const broker = await startBroker();
  await broker.seed();
  await broker.store(patient('erika', ['100234']));
  const dated = (id, occurrence) => broker.store({ ...evaluation(id), occurrenceDateTime: undefined, ...occurrence });
  await dated('june', { occurrenceDateTime: '2026-06-15T12:00:00Z' });
  await dated('summer', { occurrencePeriod: { start: '2026-06-20', end: '2026-08-10' } });
  const { meta } = await dated('undated');
  await expect.poll(Date.now).toBeGreaterThan(Date.parse(meta.lastUpdated));
  const exact = JSON.stringify(evaluation('december')).replace('"rationale"', '"probabilityDecimal":0.50,$&');
  const since = (await broker.ok('PUT', '/fhir/RiskAssessment/december', exact)).meta.lastUpdated;

  for (const [query, ids] of Object.entries({
    'start=2026-08-10': ['december', 'summer', 'undated'],
    'end=2026-06': ['june', 'summer', 'undated'],
    'start=2026-06-15&end=2026-06-15': ['june', 'undated'],
    'start=2027': ['undated'],
    [`_since=${since}`]: ['december'],
  }))
    expect.soft(await listed(broker, `?_type=RiskAssessment&${query}`), query).toEqual(evaluations(...ids));
  expect(await listed(broker, '?_type=Device,Observation&_type=Patient')).toEqual(['Patient/erika', 'Device/maia']);
  expect(refsIn(await broker.ok('POST', PATH, parameters({ name: '_type', valueCode: 'Basic' })))).toEqual([SHARED[0]]);
  expect((await broker.get(PATH)).text).toContain('"probabilityDecimal":0.50');

  for (const query of ['start=2026-02-30', 'start=2027&end=2026', '_since=2026-12-01', '_type=Risk', '_count=-1'])
    expect.soft((await broker.get(`${PATH}?${query}`)).status, query).toBe(400);
  for (const method of ['GET', 'POST']) {
    const withoutId = await broker.send(method, '/fhir/Patient/$everything?_count=1');
    expect([withoutId.status, withoutId.message]).toEqual([400, expect.stringMatching(/needs the id/)]);
  }
});

test('a Patient that has passed its retention still leads to the rest, and the answer says what is missing', async () => {
  const broker = await startBroker({ BROKER_RESOURCE_RETENTION: '50ms' });
  await broker.store(patient('erika', ['100234']));
  await expect.poll(async () => (await broker.get(PATH)).status).toBe(410);
  await broker.store({
    resourceType: 'Device',
    id: 'pacer',
    patient: { identifier: { system: PID, value: '100234' } },
  });
  const { body, headers } = await broker.get(PATH);
  expect([refsIn(body), headers.get('warning')]).toEqual([['Device/pacer'], expect.stringMatching(/retention .*: 1/)]);
});
