import fc from 'fast-check';
import r4 from 'fhirpath/fhir-context/r4';
import { expect, test } from 'vitest';
import { Candidate, compileClause, compileParameter } from '../../src/search/criterion.js';
import { MatchIndex } from '../../src/search/match-index.js';
import { standardParameters } from '../../src/search/parameters.js';
import { parseQuery } from '../../src/search/query.js';
import { startScene } from '../support/broker.js';
import { subscription, upTo } from '../support/samples.js';

const PID = 'https://klinikum.example/fhir/sid/pid';
const BASE = 'https://broker.example/fhir';

const parameters = new Map(
  ['name', 'identifier', 'gender', 'active', 'link', '_tag'].map((name) => [
    name,
    compileParameter(
      standardParameters('Patient').find(({ code }) => code === name),
      [BASE],
    ),
  ]),
);
const criteriaOf = (query) => parseQuery(query).map((clause) => compileClause(clause, parameters.get(clause.name)));

test("MAIA's filters, in every form", async () => {
  const { broker, ehr } = await startScene();
  const cases = [
    [[`patient:identifier=${PID}|100234`], 1],
    [[`RiskAssessment.subject:identifier=${encodeURIComponent(`${PID}|100234`)}`], 1],
    [['patient:identifier=10023'], 0],
    [['patient:identifier=urn:other|100234'], 0],
    [['patient:identifier=|100234'], 0],
    [[`patient:identifier=${PID}|`], 1],
    [['account=1,2026004711'], 1],
    [['RiskAssessment?code=aki&risk=high'], 1],
    [['RiskAssessment?code=aki&risk=low'], 0],
    [['code=aki', 'severity=low'], 0],
    [['severity=https://klinikum.example/fhir/CodeSystem/severity|high'], 1],
    [['code:not=sepsis,aki'], 0],
    [['risk:not=low'], 1],
  ];
  const ids = await Promise.all(cases.map(([filters]) => broker.register(ehr.url, { filters })));
  await broker.alert('a');
  expect(await Promise.all(cases.map(async ([filters], index) => [filters, await broker.count(ids[index])]))).toEqual(
    cases,
  );
});

test('a filter that is not offered is refused, with those that are', async () => {
  const { broker, ehr } = await startScene();
  for (const filter of [
    'colour=red',
    'patient=Patient/1',
    'Patient.code=x',
    'code:text=x',
    'code=',
    'code=a,',
    'code',
    'risk=%zz',
    'subject.name=x',
    '',
  ]) {
    const { status, message } = await broker.post('/fhir/Subscription', subscription(ehr.url, { filters: [filter] }));
    expect
      .soft([status, message], filter)
      .toEqual([
        422,
        expect.stringContaining('Offered: patient:identifier, subject:identifier, account, code, risk, severity.'),
      ]);
  }
  expect(
    (await broker.post('/fhir/Subscription', subscription(ehr.url, { filters: ['patient=Patient/1'] }))).message,
  ).toMatch(/Use patient as patient:identifier/);
});

test.each([
  ['link=Patient/10', true],
  ['link=Patient/1', false],
  ['link=10', true],
  [`link=${BASE}/Patient/10`, true],
  ['link=https://elsewhere.example/fhir/Patient/10', false],
  ['name=mull', true],
  ['name=ller', false],
  ['name:contains=LLER', true],
  ['name:exact=M%C3%BCller', true],
  ['name:exact=müller', false],
  ['gender=http://hl7.org/fhir/administrative-gender|female', true],
  ['active=true', true],
  ['identifier=a\\,b\\|c', true],
  ['identifier=a,b', false],
  ['_tag:missing=true', true],
  ['_tag:not=x', true],
])('%s matches: %s', (query, expected) => {
  const patient = new Candidate({
    resourceType: 'Patient',
    active: true,
    gender: 'female',
    name: [{ family: 'Müller', given: ['Anna'] }],
    identifier: [{ value: 'a,b|c' }],
    link: [{ other: { reference: `${BASE}/Patient/10/_history/2` } }],
  });
  expect(criteriaOf(query).every(({ matches }) => matches(patient))).toBe(expected);
});

/** FHIR's search rules for the clauses below, written out on the Patient's own elements with none of the broker's code. */
function meets(patient, { name, values }) {
  const hasIdentifier = (token) =>
    patient.identifier.some(({ system = '', value }) => [value, `${system}|${value}`, `${system}|`].includes(token));
  const families = patient.name.map(({ family }) => family);
  const references = patient.link.map(({ other }) => other.reference);
  return {
    identifier: values.some(hasIdentifier),
    'identifier:not': !values.some(hasIdentifier),
    link: values.some((id) => references.includes(`Patient/${id}`)),
    name: values.some((start) => families.some((family) => family.startsWith(start))),
    'name:exact': values.some((whole) => families.includes(whole)),
  }[name];
}

test("the index finds the filters that a patient meets by FHIR's rules, through any changes", () => {
  const value = fc.constantFrom('1', '10', '2');
  const token = fc.oneof(
    value,
    value.map((each) => `s|${each}`),
    value.map((each) => `|${each}`),
    fc.constant('t|'),
  );
  const some = (name, item) => fc.array(item, { minLength: 1, maxLength: 2 }).map((values) => ({ name, values }));
  const clause = fc.oneof(
    some('identifier', token),
    some('identifier:not', token),
    some('link', value),
    some('name', value),
    some('name:exact', value),
  );
  const change = fc.tuple(fc.nat(15).map(String), fc.option(fc.array(clause, { maxLength: 3 })));
  const patient = fc.record({
    resourceType: fc.constant('Patient'),
    identifier: fc.array(fc.record({ system: fc.constantFrom('s', 't', undefined), value }), { maxLength: 2 }),
    name: fc.array(fc.record({ family: value }), { maxLength: 1 }),
    link: fc.array(
      value.map((id) => ({ other: { reference: `Patient/${id}` } })),
      { maxLength: 2 },
    ),
  });
  const property = fc.property(fc.array(change, { maxLength: 40, size: 'max' }), patient, (changes, resource) => {
    const index = new MatchIndex();
    for (const [id, clauses] of changes) {
      if (clauses)
        index.set(
          id,
          clauses.flatMap(({ name, values }) => criteriaOf(`${name}=${values.join(',')}`)),
        );
      else index.delete(id);
    }
    const latest = [...new Map(changes)];
    const expected = latest.filter(([, clauses]) => clauses?.every((each) => meets(resource, each)));
    expect(index.match(new Candidate(resource)).sort()).toEqual(expected.map(([id]) => id).sort());
  });
  fc.assert(property, { seed: 5, numRuns: 300 });
});

test('of 10,000 patient filters, an event is held against next to none but its own', () => {
  const index = new MatchIndex();
  let tested = 0;
  const counted = (criterion) => ({
    ...criterion,
    matches: (candidate) => (tested += 1) && criterion.matches(candidate),
  });
  for (const n of upTo(10_000)) index.set(`${n}`, criteriaOf(`active=true&identifier=${n}`).map(counted));
  expect(
    index.match(new Candidate({ resourceType: 'Patient', active: true, identifier: [{ value: '4711' }] })),
  ).toEqual(['4711']);
  expect(tested).toBeLessThanOrEqual(4);
});

test('every parameter of R4 but the composite and special ones compiles and evaluates', () => {
  const types = Object.keys(r4.type2Parent).filter((type) => r4.type2Parent[type] === 'DomainResource');
  const failures = types.flatMap((resourceType) =>
    standardParameters(resourceType)
      .filter(({ type, code }) => !['composite', 'special'].includes(type) && code !== '_query')
      .filter((definition) => {
        try {
          compileParameter(definition, []).get('missing')(['true']).matches(new Candidate({ resourceType }));
          return false;
        } catch {
          return true;
        }
      })
      .map(({ url }) => url),
  );
  expect([types.length > 140, failures]).toEqual([true, []]);
});
