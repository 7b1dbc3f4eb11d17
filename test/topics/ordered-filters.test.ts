import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Candidate, compileClause, compileParameter } from '../../src/search/criterion.js';
import { standardParameters } from '../../src/search/parameters.js';
import { parseQuery, QueryError } from '../../src/search/query.js';

const PREFIXES = ['eq', 'ne', 'gt', 'lt', 'ge', 'le', 'sa', 'eb'];
const UCUM = 'http://unitsofmeasure.org';
const compiled = new Map();

function matches(query, resource) {
  return parseQuery(query).every((clause) => {
    const key = `${resource.resourceType}.${clause.name}`;
    const definition = () => standardParameters(resource.resourceType).find(({ code }) => code === clause.name);
    if (!compiled.has(key)) compiled.set(key, compileParameter(definition(), []));
    return compileClause(clause, compiled.get(key)).matches(new Candidate(resource));
  });
}

const holding = (name, value, resource) =>
  PREFIXES.filter((prefix) => matches(`${name}=${prefix}${value}`, resource)).join(' ');
const observation = (elements) => ({ resourceType: 'Observation', ...elements });
const at = (effectiveDateTime) => observation({ effectiveDateTime });
const during = (start, end) => observation({ effectivePeriod: { start, end } });
const scheduled = (effectiveTiming) => observation({ effectiveTiming });
const risk = (prediction) => ({ resourceType: 'RiskAssessment', prediction: [prediction] });
const mg = (value, more) => ({ value, system: UCUM, code: 'mg', unit: 'Milligramm', ...more });
const measured = (value, more) => observation({ valueQuantity: mg(value, more) });

afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

describe('dates', () => {
  const [SAME, LATER, EARLIER, AROUND] = ['eq ge le', 'ne gt ge sa', 'ne lt le eb', 'ne gt lt ge le'];

  test.each([
    ['2026-03-14', at('2026-03-14'), SAME],
    ['2026-03-14', at('2026-03-13T23:00:00Z'), SAME],
    ['2026-03-14', at('2026-03-14T23:59:59.9999+01:00'), SAME],
    ['2026-03-14', at('2026-03-14T23:00:00Z'), LATER],
    ['2026-03-14', at('2026-03'), AROUND],
    ['2026', at('2026-12-31'), SAME],
    ['2024-02', at('2024-02-29'), SAME],
    ['2026-12', at('2027'), LATER],
    ['9999', at('0001'), EARLIER],
    ['2026-03-14T10:00', at('2026-03-14T09:00:59Z'), SAME],
    ['2026-03-14T10:00Z', at('2026-03-14'), AROUND],
    ['2026-03-14T10:00:00+05:30', at('2026-03-13T23:30:00-05:00'), SAME],
    ['2026-03-14T10:00:00 02:00', at('2026-03-14T08:00:00.5Z'), SAME],
    ['2026-03-14T10:00:00%2B02:00', at('2026-03-14T08:00:01Z'), LATER],
    ['2026-03-14T10:00:00.0001Z', observation({ effectiveInstant: '2026-03-14T10:00:00.0002Z' }), LATER],
    ['2016-12-31T23:59Z', at('2016-12-31T23:59:60Z'), SAME],
    // The days on which the clocks change have 23 and 25 hours.
    ['2026-03-29', at('2026-03-29T22:00:00Z'), LATER],
    ['2026-10-25', during('2026-10-24T22:00:00Z', '2026-10-25T22:59:59Z'), SAME],
    ['2026-03-14', during('2026-03-01'), AROUND],
    ['2026-03-14', during('2026-03-14'), 'ne gt ge'],
    ['2026-03-14', during('2026-03-15'), LATER],
    ['2026-03-14', during(undefined, '2026-03-13'), EARLIER],
    ['2026-03-14', during('2026-03-01', '2026-03-14'), 'ne lt le'],
    ['2026-03-14', scheduled({ event: ['2026-03-20', '2026-03-01'] }), AROUND],
    ['2026-03', scheduled({ repeat: { boundsPeriod: { start: '2026-03-02', end: '2026-03-09' } } }), SAME],
    ['2026-03', scheduled({ event: ['2026-03-02'], repeat: { boundsPeriod: { start: '2026-03-09' } } }), 'ne gt ge'],
  ])('in Berlin, %s against %j holds with: %s', (value, resource, expected) => {
    vi.stubEnv('TZ', 'Europe/Berlin');
    expect(holding('date', value, resource)).toBe(expected);
  });

  test.each([
    observation({}),
    at('2026-02-30'),
    at('14.03.2026'),
    during(),
    during('soon', '2026-03-20'),
    during('2026-03-20', '2026-03-01'),
    scheduled({ repeat: { frequency: 2 } }),
    scheduled({ event: ['2026-03-14', 'later'] }),
  ])('%j matches no prefix', (resource) => {
    expect(holding('date', '2026-03-14', resource)).toBe('');
  });

  test('ap reaches a tenth of the way to now', () => {
    vi.useFakeTimers({ now: new Date('2026-04-11T12:00:00Z'), toFake: ['Date'] });
    const days = ['2025-12-20', '2025-12-23', '2026-01-10', '2026-01-13'];
    expect(days.map((day) => matches('date=ap2026-01-01', at(day)))).toEqual([false, true, true, false]);
  });

  test.each(['2026-03-29T02:30', '2026-10-25T02:30:00'])('%s needs its zone in Berlin', (time) => {
    vi.stubEnv('TZ', 'Europe/Berlin');
    expect(() => matches(`date=${time}`, at('2026'))).toThrow(/skips or repeats/);
    expect(matches(`date=lt${time}+01:00`, at('2025'))).toBe(true);
  });

  test('an instant lies on the day that the local calendar gives it', () => {
    const zone = fc.constantFrom('UTC', 'Europe/Berlin', 'America/Santiago', 'Australia/Lord_Howe');
    const time = fc.date({ min: new Date('2020'), max: new Date('2030'), noInvalidDate: true });
    const property = fc.property(zone, time, fc.integer({ min: -30, max: 30 }), (timeZone, date, hours) => {
      vi.stubEnv('TZ', timeZone);
      const other = new Date(date.getTime() + hours * 3_600_000);
      const [day, otherDay] = [date, other].map((each) => each.toLocaleDateString('sv', { timeZone }));
      const expected = otherDay === day ? SAME : otherDay > day ? LATER : EARLIER;
      expect(holding('date', day, at(other.toISOString()))).toBe(expected);
    });
    fc.assert(property, { seed: 15, numRuns: 150 });
  });
});

describe('numbers and quantities', () => {
  test.each([
    ['100', [99.5, 100.49], [99.49, 100.5]],
    ['100.0', [99.95, 100], [99.94, 100.05]],
    ['1e2', [95, 104.9], [94.9, 105]],
    ['1.00e 2', [99.5], [100.5]],
    ['5.40e-3', [0.005395], [0.005405]],
    // In floating point, 1.1 + 0.05 is above 1.15.
    ['1.1', [1.05], [1.15]],
    ['-0.8', [-0.85], [-0.75]],
    ['ne100', [99.49, 100.5], [99.5]],
    ['gt100', [100.001], [100]],
    ['ge100', [100], [99.999]],
    ['lt8e-1', [0.79], [0.8]],
    ['le0.3', [0.3], [0.30000000000000004]],
    ['lt0.10000000000000000001', [0.1], [0.11]],
    ['ap100', [90, 110], [89.9, 110.1]],
    ['lt1,gt9', [0, 10], [5]],
  ])('%s takes %j and not %j', (value, inside, outside) => {
    const taken = (probabilityDecimal) => matches(`probability=${value}`, risk({ probabilityDecimal }));
    expect([...inside, ...outside].filter(taken)).toEqual(inside);
  });

  test.each([
    [{ low: { value: 1 }, high: { value: 9 } }, 'ne gt lt ge le'],
    [{ low: { value: 6 } }, 'ne gt ge sa'],
    [{ high: { value: 4 } }, 'ne lt le eb'],
    [{ low: { value: 4.9 }, high: { value: 5.1 } }, 'eq gt lt ge le'],
    [{ low: { value: 'some' }, high: { value: 9 } }, ''],
    [{ low: { value: 9 }, high: { value: 1 } }, ''],
  ])('5 against the Range %j holds with: %s', (probabilityRange, expected) => {
    expect(holding('probability', '5', risk({ probabilityRange }))).toBe(expected);
  });

  test.each([
    ['5', measured(5), 'eq ge le'],
    [`5|${UCUM}|mg`, measured(6), 'ne gt ge sa'],
    ['5||mg', measured(4), 'ne lt le eb'],
    ['5||Milligramm', measured(5), 'eq ge le'],
    [`5|${UCUM}|Milligramm`, measured(5), ''],
    [`5|${UCUM}|g`, measured(5000), ''],
    ['5|urn:other|mg', measured(5), ''],
    ['5', measured(5, { comparator: '<' }), 'ne lt le eb'],
    ['5', measured(5, { comparator: '<=' }), 'ne lt le'],
    ['5', measured(5, { comparator: '>' }), 'ne gt ge sa'],
    ['5', measured(5, { comparator: '>=' }), 'ne gt ge'],
    ['5', measured(5, { comparator: '~' }), ''],
    ['5', measured(undefined), ''],
    ['5||mg', observation({ valueSampledData: { origin: mg(5), factor: 0.1, data: '3 E 1 U' } }), 'eq gt ge sa'],
  ])('%s against %j holds with: %s', (value, resource, expected) => {
    expect(holding('value-quantity', value, resource)).toBe(expected);
  });

  test('both ends of a Range need the unit, and Money has its currency for one', () => {
    const onset = (code) => ({
      resourceType: 'Condition',
      onsetRange: { low: { value: 3, code: 'a' }, high: { value: 40, code } },
    });
    expect(['a', 'mo'].map((code) => matches('onset-age=gt18||a', onset(code)))).toEqual([true, false]);
    const invoice = { resourceType: 'Invoice', totalNet: { value: 12.5, currency: 'EUR' } };
    expect(['EUR', 'CHF'].map((code) => matches(`totalnet=12.50|urn:iso:std:iso:4217|${code}`, invoice))).toEqual([
      true,
      false,
    ]);
  });
});

test.each([
  ['_lastUpdated=gt2026-03-14T10:00:00Z&_lastUpdated=lt2027', true],
  ['_lastUpdated=gt2026-03-14T10:00:01Z', false],
  ['_id=a,b', true],
  ['_tag=urn:site|north', true],
  ['_security=N', false],
  ['_profile=https://klinikum.example/lab', true],
  ['date:missing=true', true],
  ['value-quantity:missing=true', false],
])('%s matches: %s', (query, expected) => {
  const meta = {
    lastUpdated: '2026-03-14T10:00:01.250Z',
    tag: [{ system: 'urn:site', code: 'north' }],
    security: [{ code: 'R' }],
    profile: ['https://klinikum.example/lab'],
  };
  const _effectiveDateTime = { extension: [{ url: 'urn:absent', valueCode: 'unknown' }] };
  expect(matches(query, { ...measured(5), id: 'a', meta, _effectiveDateTime })).toBe(expected);
});

test.each(
  [
    ...['ge', 'today', '2026-02-30', '2026-3-1', '20260301', '>2026', 'GE2026', '2026-03-01T10', '2026-03-01Z'],
    ...['2026-03-01T24:00', '2026-03-01 10:00', '2026-03-01T10:00+15:00', '2026,x'],
  ]
    .map((value) => `date=${value}`)
    .concat(
      ['x', 'gt', '1.', '0x10', 'NaN', 'Infinity', '1e9999', '5 mg', '5|mg', `5|${UCUM}|`, '||mg', '5|a|b|c'].map(
        (value) => `value-quantity=${value}`,
      ),
      'date:not=2026',
    ),
)('%s is refused', (query) => {
  expect(() => matches(query, measured(5))).toThrow(QueryError);
});

test('a decimal comma is refused, and a list of numbers is not', () => {
  for (const value of ['gt0,8', 'lt-1,25', 'ge5,4||mg', '5,4||mg', '1,gt2,5'])
    expect(() => matches(`value-quantity=${value}`, measured(5)), value).toThrow(/decimal with a point/);
  for (const value of ['4,5', 'gt9,eq5', 'lt1,gt4', 'lt0.5,5', '4||mg,5||mg'])
    expect(matches(`value-quantity=${value}`, measured(5)), value).toBe(true);
});

test('a component that is only a bound is filtered like any other', () => {
  const panel = observation({
    component: [mg(5, { comparator: '<' }), mg(9)].map((valueQuantity) => ({ valueQuantity })),
  });
  const found = ['lt1', 'gt8', 'gt9'].map((value) => matches(`component-value-quantity=${value}|${UCUM}|mg`, panel));
  expect(found).toEqual([true, true, false]);
});

test('each component counts in its own unit, whatever the others have', () => {
  const others = ['Tsd/µl', 'Cel', '%', 'mm[Hg]', 'a', '{score}'].map((code) => mg(3, { code }));
  const component = [mg(1, { code: 'g' }), mg(1000), ...others].map((valueQuantity) => ({ valueQuantity }));
  for (const value of ['1||g', '1000||mg', '3||Tsd/µl'])
    expect(matches(`combo-value-quantity=${value}`, observation({ component })), value).toBe(true);
});
