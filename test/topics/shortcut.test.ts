// The shortcut past the FHIRPath engine gives the engine's answer, or none.
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import fhirpath from 'fhirpath';
import r4 from 'fhirpath/fhir-context/r4';
import { expect, test } from 'vitest';
import { resembles } from '../../src/fhir/resemblance.js';
import { shortcutFor } from '../../src/fhir/shortcut/shortcut.js';
import { definition, evaluation, SD, survivor } from '../support/samples.js';

const RUNS = Number(process.env.RUNS ?? 1);
const shipped = (name) => JSON.parse(readFileSync(`topics/maia-alert-accepted/${name}.json`, 'utf8'));
const [rules, topic] = [shipped('rules'), shipped('topic')];
const OF_AN_ALERT = [
  topic.resourceTrigger[0].fhirPathCriteria,
  topic.contained.at(-1).expression,
  rules.withdrawals[0].stands,
  ...rules.nearMisses.flatMap(({ when }) => when.slice(0, 2)),
  ...rules.profiles[0].checks.map(({ test }) => test),
];

function bothWays(source) {
  const userInvocationTable = {
    resembles: { arity: { 1: ['Any'] }, fn: (values, words) => [resembles(values, words.map(String))] },
  };
  return {
    source,
    shortcut: shortcutFor(fhirpath.parse(source)),
    engine: fhirpath.compile(source, r4, { userInvocationTable }),
  };
}

/** Returns whether the shortcut has answered. */
function agree({ source, shortcut, engine }, resource, previous = []) {
  const variables = { resource, current: resource, previous };
  const answer = shortcut?.(resource, variables);
  if (answer) expect(answer, source).toEqual(engine(resource, variables));
  return answer !== undefined;
}

const SAMPLES = [
  evaluation('a', 'accepted'),
  evaluation('b', 'open', (resource) => (resource.contained = [definition()])),
  definition(),
  survivor('c', ['1', '2'], { birthDate: '1970', deceasedBoolean: false, name: [{ given: ['A', ' ', 'A'] }] }),
];
const ODD_VALUES = [
  null,
  '',
  ' ',
  'accepted',
  '2026-12',
  0,
  1.5,
  true,
  false,
  [],
  [null],
  [['x']],
  {},
  { resourceType: 'Patient' },
  { resourceType: 7 },
];

function placesIn(value) {
  if (typeof value !== 'object' || value === null) return [];
  return Object.keys(value).flatMap((key) => [[value, key], ...placesIn(value[key])]);
}

const DAMAGES = [
  (holder, key, odd) => (holder[key] = odd),
  (holder, key) => (Array.isArray(holder) ? holder.splice(key, 1) : delete holder[key]),
  (holder, key) => (holder[key] = [holder[key], structuredClone(holder[key])].flat()),
  (holder, key) => (holder[key] = Array.isArray(holder[key]) ? (holder[key][0] ?? null) : [holder[key]]),
  (holder, key) => Array.isArray(holder) || (holder[`_${key}`] = { extension: [{ url: 'u', valueString: 'x' }] }),
  (holder, _, odd) => Array.isArray(holder) || (holder.valueString = odd),
];

const damaged = fc
  .tuple(
    fc.constantFrom(...SAMPLES),
    fc.array(fc.tuple(fc.nat(), fc.constantFrom(...DAMAGES), fc.constantFrom(...ODD_VALUES)), { maxLength: 4 }),
  )
  .map(([sample, damages]) => {
    const resource = structuredClone(sample);
    for (const [at, damage, odd] of damages) {
      const places = placesIn(resource);
      damage(...places[at % places.length], structuredClone(odd));
    }
    return resource;
  });

const PATHS = [
  '$this',
  '%current',
  '%previous',
  'RiskAssessment',
  'Resource',
  'id',
  'code',
  'code.coding',
  'method.coding',
  'system',
  'status',
  'extension',
  'url',
  'value',
  'occurrence',
  'prediction.when',
  'start',
  'contained',
  'subject.identifier',
  'link.other',
  'name.given',
  'birthDate',
  'deceased',
  'text.`div`',
  'length',
  'constructor',
];
const LITERALS = ["'TRBE'", "'accepted'", "'1970'", "''", "'a\\'b'", 'true', 'false', '0', '1', '1.0', '{}'];
const CALLS = [
  'exists()',
  'empty()',
  'count()',
  'not()',
  'trim()',
  'code',
  'value',
  'ofType(Coding)',
  'ofType(string)',
  'ofType(dateTime)',
  'ofType(Basic)',
  'ofType(String)',
  `extension('${SD}MaiaRuleBasedEvaluationReviewStatus')`,
  "extension('u')",
  "resembles('accept' | 'aki')",
];

const { expression } = fc.letrec((tie) => {
  const inner = tie('expression');
  return {
    expression: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(...PATHS, ...PATHS, ...LITERALS),
      fc.tuple(inner, fc.constantFrom(...CALLS)).map(([input, call]) => `(${input}).${call}`),
      fc
        .tuple(inner, fc.constantFrom('where', 'all', 'select'), inner)
        .map(([input, name, argument]) => `(${input}).${name}(${argument})`),
      fc
        .tuple(inner, fc.constantFrom('and', 'or', '=', '!=', '<=', '>', '|'), inner)
        .map(([left, operator, right]) => `(${left}) ${operator} (${right})`),
      fc
        .tuple(inner, inner, inner)
        .map(([condition, ...branches]) => `iif((${condition}).exists(), ${branches.join()})`),
    ),
  };
});

test('an ordinary alert never needs the engine', () => {
  const unanswered = OF_AN_ALERT.filter(
    (source) => !agree(bothWays(source), evaluation('a', 'accepted'), evaluation('a')),
  );
  expect(unanswered).toEqual([]);
});

test("MAIA's rules give the engine's results on damaged resources", () => {
  const compiled = OF_AN_ALERT.map(bothWays);
  const property = fc.property(damaged, damaged, (resource, previous) => {
    for (const each of compiled) agree(each, resource, previous);
  });
  fc.assert(property, { seed: 17, numRuns: 100 * RUNS });
});

test("made-up expressions give the engine's results", () => {
  let answered = 0;
  const property = fc.property(expression, damaged, (source, resource) => {
    const compiled = bothWays(source);
    for (const each of [resource, ...SAMPLES]) if (agree(compiled, each)) answered += 1;
  });
  fc.assert(property, { seed: 17, numRuns: 200 * RUNS });
  expect(answered).toBeGreaterThan(300 * RUNS);
});
