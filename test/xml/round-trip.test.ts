// Nothing is lost between JSON and XML, by our own reading and by an outside converter's.
import fc from 'fast-check';
import { Fhir } from 'fhir-tool';
import { expect, test } from 'vitest';
import { sample } from '../../cli/samples.js';
import { readXml } from '../../src/fhir/xml/read.js';
import { isElement, parseXml } from '../../src/fhir/xml/tree.js';
import { writeXml } from '../../src/fhir/xml/write.js';
import { AWKWARD, draws, RESOURCE_TYPES, resourceFrom, XHTML } from './resources.js';

const SEED = 15;
const read = (text) => readXml(Buffer.from(text));

function expectRoundTrip(resource) {
  const { text, losses } = writeXml(resource);
  expect(losses).toEqual([]);
  expect(read(text)).toEqual({ resource, warnings: [] });
}

test('any resource comes back from XML as it was', () => {
  fc.assert(
    fc.property(draws, fc.constantFrom(...RESOURCE_TYPES), (draw, type) =>
      expectRoundTrip(resourceFrom(draw(), type, AWKWARD)),
    ),
    { seed: SEED, numRuns: 100 },
  );
});

test("each of R4's types comes back with all its elements", () => {
  const [draw] = fc.sample(draws, { seed: SEED, numRuns: 1 });
  const next = draw();
  expect(RESOURCE_TYPES).toHaveLength(146);
  for (const type of RESOURCE_TYPES) expectRoundTrip(resourceFrom(next, type, AWKWARD, 100));
});

test('whatever JSON stands in a resource, the XML is well-formed and gains no element', () => {
  const pieces = [
    '</div>',
    '</text>',
    '<active value="false"/>',
    '<!--',
    '-->',
    '<![CDATA[',
    ']]>',
    '\ud800',
    '\0',
    '<b>',
    '</b>',
    '"',
    '&',
  ];
  const markup = fc.array(fc.constantFrom(...pieces), { maxLength: 5 }).map((each) => each.join(''));
  const value = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    markup,
    markup.map((text) => `<div ${XHTML}>${text}</div>`),
  );
  fc.assert(
    fc.property(value, value, markup, (first, second, key) => {
      const name = [{ given: first, _given: second, id: second, [key]: 1 }];
      const patient = { resourceType: 'Patient', meta: second, text: { div: first }, contained: first, name };
      const { resource, warnings } = read(writeXml(patient).text);
      expect(warnings).toEqual([]);
      expect(Object.keys(patient)).toEqual(expect.arrayContaining(Object.keys(resource)));
    }),
    { seed: SEED, numRuns: 500 },
  );
});

/** fhir-tool rounds decimals, trims narratives and fails on `null` in an array. It also lacks the type uuid, and these four elements. */
const UNKNOWN_TO_JUDGE = [
  'ClaimResponse.adjudication',
  'ExplanationOfBenefit.adjudication',
  'Invoice.totalPriceComponent',
  'SubstanceSpecification.molecularWeight',
];
const PLAIN = {
  texts: ['a', 'a b', 'Müller €', `a<b>"c"'d'`],
  decimals: [2, -1.5],
  narratives: [`<div ${XHTML}><p>a</p></div>`],
  leavesOutType: 'uuid',
  leavesOut: (type, { name }) => UNKNOWN_TO_JUDGE.includes(`${type}.${name}`),
};

const outline = ({ local, uri, attributes, children }) => [
  `${uri} ${local}`,
  Object.fromEntries(attributes.map((attribute) => [attribute.local, attribute.value])),
  children.map((child) => (isElement(child) ? outline(child) : child)),
];

test('an outside converter reads our XML, writes the same elements in the same order, and we read those', () => {
  const judge = new Fhir();
  const [draw] = fc.sample(draws, { seed: SEED, numRuns: 1 });
  const next = draw();
  const generated = RESOURCE_TYPES.map((type) => resourceFrom(next, type, PLAIN, 100));
  for (const resource of [...['definition', 'device', 'evaluation', 'subscription'].map(sample), ...generated]) {
    const [ours, theirs] = [writeXml(resource).text, judge.objToXml(structuredClone(resource))];
    expect(JSON.parse(judge.xmlToJson(ours))).toEqual(resource);
    expect(outline(parseXml(ours))).toEqual(outline(parseXml(theirs)));
    expect(read(theirs)).toEqual({ resource, warnings: [] });
  }
});
