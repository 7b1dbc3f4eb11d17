import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startScene } from '../support/broker.js';
import { parameter } from '../support/receiver.js';
import { definition, evaluation, MERGE_TOPIC, survivor } from '../support/samples.js';

const PID = 'https://klinikum.example/fhir/sid/pid';

/** Registers one subscription for each filter. `reached` runs a write, and says which of them it gave an event. */
async function audience(filters, options) {
  const { broker, ehr } = await startScene(options);
  const ids = await Promise.all(
    filters.map((filter) => broker.register(ehr.url, { ...options, filters: filter ? [filter] : undefined })),
  );
  let counts = ids.map(() => 0);
  async function reached(resource) {
    const answer = await broker.put(resource);
    const before = counts;
    const { entry } = await broker.ok('GET', `/fhir/Subscription/$status?id=${ids}`);
    const statusOf = (id) =>
      entry.find(({ resource }) => parameter(resource, 'subscription').valueReference.reference.endsWith(id)).resource;
    counts = ids.map((id) => Number(parameter(statusOf(id), 'events-since-subscription-start').valueString));
    return { ...answer, filters: filters.filter((_, index) => counts[index] > before[index]) };
  }
  return { broker, ehr, reached };
}

/** The path of every element in a JSON value. */
function pathsIn(value, path = []) {
  if (typeof value !== 'object') return [];
  return Object.entries(value).flatMap(([key, inner]) => [[...path, key], ...pathsIn(inner, [...path, key])]);
}

const PADS = [' ', '  ', '\t', '\r\n', '\u00a0', '\u200b', '\ufeff', '\u202f', '\u200e', '\0'];

/** Ways to spell a value that leave no doubt of its meaning. One that does not fit the value leaves it alone. */
const SPELLINGS = {
  wrapped: (value) => [value],
  doubled: (value) => (Array.isArray(value) ? value : [value, value]),
  unwrapped: (value) => (Array.isArray(value) && value.length === 1 ? value[0] : value),
  withNull: (value) => (Array.isArray(value) ? [null, ...value] : value),
  before: (value, pad) => (typeof value === 'string' ? pad + value : value),
  after: (value, pad) => (typeof value === 'string' ? value + pad : value),
  number: (value) => (typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value),
};

test('an untidy sample is refused by the name of an element, or reaches exactly those whom the tidy one reaches', async () => {
  const wanted = [
    '',
    `patient:identifier=${PID}|100234&account=https://klinikum.example/fhir/sid/fallnummer|2026004711`,
    'code=https://klinikum.example/fhir/CodeSystem/presumed-diagnosis|aki&severity=high&risk=http://terminology.hl7.org/CodeSystem/risk-probability|high',
  ];
  const unwanted = ['patient:identifier=10023,1002340,|100234', 'code:not=aki', 'account:missing=true'];
  const { reached } = await audience([...wanted, ...unwanted]);
  expect((await reached(evaluation('tidy', 'accepted'))).filters).toEqual(wanted);

  const paths = pathsIn(evaluation('a')).filter(([first]) => !['resourceType', 'id', 'meta', 'text'].includes(first));
  const slip = fc.tuple(
    fc.constantFrom(...paths),
    fc.constantFrom(...Object.keys(SPELLINGS)),
    fc.constantFrom(...PADS),
  );
  const outcomes = { 201: 0, 422: 0 };
  let runs = 0;
  const property = fc.asyncProperty(fc.array(slip, { minLength: 1, maxLength: 8, size: 'max' }), async (slips) => {
    const resource = evaluation(`e${(runs += 1)}`, 'accepted');
    const holders = slips.map(([path]) => path.slice(0, -1).reduce((holder, key) => holder[key], resource));
    // The deepest first, and an array's items before the array, so that every path still leads to its value.
    const ordered = slips.map((each, index) => [holders[index], ...each]).sort((a, b) => b[1].length - a[1].length);
    for (const [holder, path, spelling, pad] of ordered) {
      if (spelling !== 'doubled' || !Array.isArray(holder))
        holder[path.at(-1)] = SPELLINGS[spelling](holder[path.at(-1)], pad);
    }
    const { status, filters, expressions, body } = await reached(resource);
    outcomes[status] += 1;
    if (status === 422) {
      const touched = slips.map(([path]) => `RiskAssessment.${path.filter((key) => !/^\d/.test(key)).join('.')}`);
      expect(expressions.filter((each) => touched.includes(each.replaceAll(/\[\d+\]/g, '')))).not.toEqual([]);
      expect(filters).toEqual([]);
    } else {
      expect([status, filters]).toEqual([201, wanted]);
      expect({ ...body, meta: resource.meta }).toEqual(resource);
    }
  });
  await fc.assert(property, { seed: 12, numRuns: Number(process.env.RUNS ?? 100) });
  // Refusing everything would satisfy the property.
  expect(outcomes[201]).toBeGreaterThan(3 * outcomes[422]);
  expect(outcomes[422]).toBeGreaterThan(0);
});

test('an untidy patient number is routed, and arrives as it was written', async () => {
  const filters = [`patient:identifier=${PID}|100234`, `subject:identifier=${PID} | 100234\u200b`];
  const { ehr, reached } = await audience([...filters, `patient:identifier=${PID}|\u200b`]);
  const identifiers = [
    [{ system: PID, value: '100234' }],
    { system: PID, value: '100234 ' },
    { system: `${PID}\u00a0`, value: '100\u200b234' },
    { system: PID, value: 100234 },
  ];
  for (const [index, identifier] of identifiers.entries()) {
    expect((await reached(evaluation(`e${index}`, 'accepted', (r) => (r.subject = { identifier })))).filters).toEqual(
      filters,
    );
    expect((await ehr.event(index + 1)).bundle.entry[1].resource.subject).toEqual({ identifier });
  }
  const rounded = await reached(evaluation('big', 'accepted', (r) => (r.subject.identifier.value = 2 ** 53)));
  expect(rounded).toMatchObject({ status: 422, expressions: ['RiskAssessment.subject.identifier'] });
});

test('of two patient numbers that contradict each other, a filter must admit both', async () => {
  const [anyone, first, second, both, hospital] = [
    '',
    ...['1', '2', '1,2', `${PID}|`].map((value) => `patient:identifier=${value}`),
  ];
  const { reached } = await audience([anyone, first, second, both, hospital]);
  const naming = (id, system) =>
    evaluation(
      id,
      'accepted',
      (r) =>
        (r.subject.identifier = [
          { system: PID, value: '1' },
          { system, value: '2' },
        ]),
    );
  expect((await reached(naming('a', PID))).filters).toEqual([anyone, both, hospital]);
  expect((await reached(naming('b', undefined))).filters).toEqual([anyone, both]);
  expect((await reached(naming('c', 'urn:insurance'))).filters).toEqual([anyone, first, second, both, hospital]);
});

test('included and contained resources are read in the same way', async () => {
  const { broker, reached } = await audience(['severity=high']);
  const untidy = definition();
  untidy.extension = { url: `${untidy.extension.at(-1).url} `, valueCoding: [{ code: 'high\t' }] };
  await broker.store(untidy);
  expect((await reached(evaluation('a', 'accepted'))).filters).toHaveLength(1);
  const containing = evaluation('b', 'accepted', (r) => {
    r.contained = { ...untidy, id: 'own ' };
    r.extension[1].valueReference.reference = ' #own';
  });
  expect((await reached(containing)).filters).toHaveLength(1);
});

test('$accept reads an untidy evaluation, and loses nothing of it', async () => {
  const { broker } = await startScene();
  const forms = [
    (r) => (r.method = [{ coding: r.method.coding[0] }]),
    (r) => (r.extension[0].url += ' '),
    (r) => (r.extension[0].valueCoding = [r.extension[0].valueCoding]),
    (r) => (r.extension[0].valueCode = 'open'),
    (r) => (r.extension = [r.extension]),
  ];
  for (const [index, form] of forms.entries()) {
    await broker.store(evaluation(`e${index}`, 'open', form));
    const { extension } = await broker.ok('POST', `/fhir/RiskAssessment/e${index}/$accept`);
    expect(extension).toEqual(evaluation('a', 'accepted').extension);
  }
  expect(await broker.metric('events_detected_total')).toBe(forms.length);
});

test('a merge reaches those who know the patient by the old number or id, once however it is spelled', async () => {
  const filters = [
    'identifier=urn:pid|100234',
    'identifier=555000',
    '_id=old',
    '_id=new',
    'identifier=7',
    '_id=seen,far',
  ];
  const { reached } = await audience(filters, { topic: MERGE_TOPIC });
  const merged = (value) => {
    const patient = survivor('new', [value], { identifier: [{ system: 'urn:pid', value: '555000' }] });
    patient.link[0].other.reference = 'Patient/old/_history/2';
    patient.link.push(
      { type: 'seealso', other: { reference: 'Patient/seen', identifier: { value: '7' } } },
      { type: 'replaces', other: { reference: 'https://elsewhere.example/fhir/Patient/far' } },
    );
    return patient;
  };
  expect((await reached(merged('100234 '))).filters).toEqual(filters.slice(0, 4));
  expect((await reached(survivor('new', [100234]))).filters).toEqual([]);
});
