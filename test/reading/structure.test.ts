import { readFileSync } from 'node:fs';
import r4 from 'fhirpath/fhir-context/r4';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { structureOf } from '../../src/fhir/elements.js';
import { readJson } from '../../src/fhir/json.js';
import { PRIMITIVES } from '../../src/fhir/primitives.js';
import { checkStructure } from '../../src/fhir/structure.js';
import { definition, device, evaluation, subscription } from '../support/samples.js';

const places = (resource) => checkStructure(resource).map(({ severity, expression }) => `${severity} ${expression}`);
const withValue = (type, value) => ({
  resourceType: 'Patient',
  extension: [{ url: 'urn:x', [`value${type[0].toUpperCase()}${type.slice(1)}`]: value }],
});

test("the table has R4's elements, all of them and no others", () => {
  const names = Object.keys(JSON.parse(readFileSync(packagePath('dist', 'elements.json'), 'utf8')));
  const fields = names.flatMap((name) =>
    [...structureOf(name).fields].map(([key, field]) => [`${name}.${key}`, field]),
  );
  const inModel = [...Object.keys(r4.path2Type), ...Object.keys(r4.pathsDefinedElsewhere)].filter(
    (path) =>
      /^[A-Z]/.test(path) && !/^(MetadataResource|(Money|Simple)Quantity|ElementDefinition\.extension)\./.test(path),
  );
  expect(fields.map(([path]) => path).sort()).toEqual([...new Set(inModel)].sort());
  const own = fields.filter(([path]) => !(path in r4.pathsDefinedElsewhere));
  expect(own.filter(([path, { element }]) => element.repeats !== path in r4.path2Repeating)).toEqual([]);
  expect(fields.filter(([, { type }]) => !PRIMITIVES.has(type) && !structureOf(type))).toEqual([]);
});

test('the table knows order, attributes, XHTML and content references', () => {
  const outline = (type) => structureOf(type).elements.map(({ name, attribute }) => (attribute ? `@${name}` : name));
  expect(outline('Extension')).toEqual(['@id', 'extension', '@url', 'value[x]']);
  expect(outline('Patient.link')).toEqual(['@id', 'extension', 'modifierExtension', 'other', 'type']);
  expect(outline('Basic').slice(0, 6)).toEqual(['id', 'meta', 'implicitRules', 'language', 'text', 'contained']);
  expect(structureOf('Narrative').fields.get('div').type).toBe('xhtml');
  expect(structureOf('Parameters.parameter').fields.get('part').type).toBe('Parameters.parameter');
});

test('the samples are sound', () => {
  const samples = [definition(), device(), evaluation('a'), subscription('https://ehr.example/', { heartbeat: 60 })];
  expect(samples.flatMap(places)).toEqual([]);
});

test.each([
  [
    'date',
    ['2026', '2026-12', '2024-02-29', '0001-01-01'],
    ['2026-02-29', '2026-04-31', '2026-13', '0000', '2026-1-1', '2026-12-00', 2026],
  ],
  [
    'dateTime',
    ['2026-12', '2026-12-01T08:15:00Z', '2016-12-31T23:59:60.123-14:00'],
    [
      '01.12.2026 08:15',
      '2026-12-01T08:15:00',
      '2026-12-01T08:15+01:00',
      '2026-12-01 08:15:00Z',
      '2026-02-30T08:15:00Z',
      '2026-12-01T24:00:00Z',
      '2026-12T08:15:00Z',
      '2026-12-01\n',
    ],
  ],
  ['instant', ['2026-12-01T08:15:00.5+01:00'], ['2026-12-01']],
  ['time', ['08:15:00'], ['08:15', '8:15:00']],
  ['code', ['a', 'a b'], ['', ' a', 'a\t', 'a\u00a0', 'a\u200bb', 'a  b', 1]],
  ['string', ['a', ' a ', 'Ä\u00a0b\n'], ['', ' ', 1, true, null, {}]],
  ['id', ['a-1.B'], ['a_b', 'a'.repeat(65)]],
  ['uri', ['urn:x', 'Link'], ['urn:x ', 'a b', '\ufeffurn:x']],
  ['oid', ['urn:oid:1.2.0.30'], ['1.2.3', 'urn:oid:1..2', 'urn:oid:1.02', 'urn:oid:1']],
  ['uuid', ['urn:uuid:0b0e7d4e-6d0c-4c58-8b1d-3f1f0c3a7e11'], ['0b0e7d4e-6d0c-4c58-8b1d-3f1f0c3a7e11']],
  ['base64Binary', ['QUJD\nRA=='], ['QUJ', 'QU=D', `${'QUJD  '.repeat(50_000)}!`]],
  ['boolean', [false], ['true', 0]],
  ['decimal', [0.7, readJson('[0.700]')[0]], ['0.7']],
  ['integer', [-1, 2 ** 31 - 1], [1.5, 2 ** 31, '1', readJson('[1.0]')[0]]],
  ['unsignedInt', [0], [-1]],
  ['positiveInt', [1], [0]],
])('the format of %s', (type, good, bad) => {
  expect(good.flatMap((value) => places(withValue(type, value)))).toEqual([]);
  expect(
    bad.filter((value) => !/^error Patient.extension\[0\].value\w+$/.test(places(withValue(type, value)))),
  ).toEqual([]);
});

const extended = { extension: [{ url: 'urn:x', valueCode: 'unknown' }] };

test.each([
  [{ link: [{ other: { display: 'x' } }] }, ['error Patient.link[0].type']],
  [{ link: [{ other: { display: 'x' }, _type: extended }] }, []],
  [{ extension: [{ valueCode: 'x' }] }, ['error Patient.extension[0].url']],
  [{ deceasedBoolean: true, deceasedDateTime: '2026' }, ['error Patient.deceasedDateTime']],
  [{ deceasedBoolean: true, _deceasedDateTime: extended }, ['error Patient.deceasedDateTime']],
  [{ deceasedBoolean: true, _deceasedBoolean: extended }, []],
  [{ gender: ['male'], name: { text: 'x' } }, ['error Patient.gender', 'error Patient.name']],
  [
    { name: [], maritalStatus: {}, active: null },
    ['error Patient.name', 'error Patient.maritalStatus', 'error Patient.active'],
  ],
  [{ name: [{ given: ['a', null], _given: [null, extended] }] }, []],
  [{ name: [{ given: ['a', null] }] }, ['error Patient.name[0].given[1]']],
  [{ name: [{ given: ['a', 'b'], _given: [extended] }] }, ['error Patient.name[0]._given']],
  [
    { _gender: 'x', _birthDate: { extension: [{ url: 1 }] } },
    ['error Patient._gender', 'error Patient._birthDate.extension[0].url'],
  ],
  [{ _name: extended, meta: { project: 'x' } }, ['warning Patient', 'warning Patient.meta']],
  [{ text: { status: 'generated', div: 'plain' } }, ['error Patient.text.div']],
  [{ identifier: [{ value: '1 ' }] }, ['warning Patient.identifier[0].value']],
  [
    { contained: [{ resourceType: 'Basic' }, { resourceType: 'Coding' }] },
    ['error Patient.contained[0].code', 'error Patient.contained[1]'],
  ],
])('%j', (elements, expected) => {
  expect(places({ resourceType: 'Patient', ...elements })).toEqual(expected);
});

test('no finding quotes a value', () => {
  const marked = JSON.parse(JSON.stringify(evaluation('a')), (key, value) =>
    typeof value === 'string' && key !== 'resourceType' ? ' MARKER ' : value,
  );
  const findings = checkStructure({ ...marked, contained: [{ resourceType: 'MARKER' }] });
  expect([findings.length > 20, JSON.stringify(findings).includes('MARKER')]).toEqual([true, false]);
});
