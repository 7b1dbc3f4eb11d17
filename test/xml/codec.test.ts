// What XML's many spellings are read as, what is refused, and what is said where XML cannot carry something.
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { readJson, writeJson } from '../../src/fhir/json.js';
import { isSameContent } from '../../src/fhir/same-content.js';
import { readXml, readXmlInTurns } from '../../src/fhir/xml/read.js';
import { writeXml } from '../../src/fhir/xml/write.js';
import { XHTML } from './resources.js';

const FHIR = 'xmlns="http://hl7.org/fhir"';
const patient = (inner) => `<Patient ${FHIR}>${inner}</Patient>`;
const narrated = (inner) => patient(`<text><div ${XHTML}>${inner}</div></text>`);
const read = (text, ...rest) => readXml(Buffer.from(text), ...rest);
const messages = (findings) => findings.map(({ message }) => message).join(' ');

function refusalOf(...input) {
  try {
    read(...input);
  } catch ({ status, message }) {
    return `${status} ${message}`;
  }
}

test('XML is written as the standard has it, and read back digit for digit', () => {
  const json =
    '{"resourceType":"Patient","id":"p","contained":[{"resourceType":"Observation","valueQuantity":{"value":0.700}}],' +
    '"name":[{"id":"n","given":["A\\n\\tB",null],"_given":[null,{"id":"g","extension":[{"url":"u","valueDecimal":1e-2}]}]}],' +
    '"_birthDate":{"extension":[{"url":"u","valueCode":"unknown"}]}}';
  const xml = patient(
    '<id value="p"/><contained><Observation><valueQuantity><value value="0.700"/></valueQuantity></Observation></contained>' +
      '<name id="n"><given value="A&#10;&#9;B"/><given id="g"><extension url="u"><valueDecimal value="1e-2"/></extension></given></name>' +
      '<birthDate><extension url="u"><valueCode value="unknown"/></extension></birthDate>',
  );
  expect(writeXml(readJson(json))).toEqual({ text: `<?xml version="1.0" encoding="UTF-8"?>${xml}`, losses: [] });
  expect(writeJson(read(xml).resource)).toBe(json);
});

test('prefixes, comments, schema hints and the order of elements change nothing', () => {
  const xml = `<?xml version="1.0"?><?xml-stylesheet href="a"?><!-- a -->
    <f:Patient xmlns:f="http://hl7.org/fhir" xmlns:h="http://www.w3.org/1999/xhtml" xmlns:l="urn:l"
        xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="http://hl7.org/fhir patient.xsd">
      <f:name><f:given value="A"/><!-- b --><f:family value='B'></f:family><f:given value="C"/></f:name>
      <f:text><h:div xml:lang="de"> <h:b l:x="&quot;">a</h:b> <![CDATA[<i>&]]><h:br/><!-- c --></h:div></f:text>
    </f:Patient>`;
  const div = `<div ${XHTML} xml:lang="de"> <b xmlns:l="urn:l" l:x="&quot;">a</b> &lt;i&gt;&amp;<br/><!-- c --></div>`;
  expect(read(xml)).toEqual({
    resource: { resourceType: 'Patient', name: [{ given: ['A', 'C'], family: 'B' }], text: { div } },
    warnings: [],
  });
});

test("a narrative's CDATA stays text, and its line ends are those of any XML", () => {
  expect(read(narrated('a\r\n<![CDATA[> <script>&#13;]]>&#228;')).resource.text.div).toBe(
    `<div ${XHTML}>a\n&gt; &lt;script&gt;&amp;#13;&#228;</div>`,
  );
});

const NAME = 'Müller';
const declaring = (encoding, name = NAME) =>
  `<?xml version="1.0" encoding="${encoding}"?>${patient(`<name><family value="${name}"/></name>`)}`;
const saved = (declared, actual, addBOM = false) => iconv.encode(declaring(declared), actual, { addBOM });

test.for([
  ['UTF-8 with a mark', saved('UTF-8', 'utf-8', true)],
  ['UTF-16 LE', saved('UTF-16', 'utf-16le', true)],
  ['UTF-16 BE without a mark', saved('UTF-16', 'utf-16be'), 'utf-16be'],
  ['ISO-8859-1', saved('ISO-8859-1', 'latin1')],
  ['windows-1252 that the charset calls Latin-1', saved('windows-1252', 'latin1'), 'iso-8859-1'],
  ['a charset alone', iconv.encode(declaring('x').replace(' encoding="x"', ''), 'latin1'), 'windows-1252'],
  [
    'UTF-16 that was UTF-8',
    saved('UTF-8', 'utf-16le', true),
    undefined,
    /bytes say "utf-16le", the declaration says "UTF-8"/,
  ],
  ['a string of .NET', saved('utf-16', 'utf-8'), undefined, /bytes say "utf-8", the declaration says "utf-16"/],
  ["a client's default charset", saved('ISO-8859-1', 'latin1'), 'utf-8', /charset says "utf-8", the declaration/],
])('the encoding is found: %s', ([, bytes, charset, contradiction = /^$/]) => {
  const { resource, warnings } = read(bytes, charset);
  expect(resource.name[0].family).toBe(NAME);
  expect(messages(warnings)).toMatch(contradiction);
});

const nested = (open, close, times, inner = '') => open.repeat(times) + inner + close.repeat(times);

test.for([
  [/^400 .*DOCTYPE/, `<!DOCTYPE Patient [<!ENTITY a "Müller">]>${patient('<id value="&a;"/>')}`],
  [/^400 .*line 2, column \d+: unexpected close tag/, patient('\n<name></Müller>')],
  [/^400 .*unclosed tag\.$/, `<Patient ${FHIR}><text><div ${XHTML}><Müller>`],
  [/^400 .*undefined entity; write/, narrated('M&uuml;ller')],
  [/^400 .*malformed character entity/, `<?xml version="1.1"?>${patient('<id value="&#1;"/>')}`],
  [/^400 .*only one root/, patient('') + patient('')],
  [/^400 Patient, at line 1, needs the namespace/, '<Patient/>'],
  [/^400 Patient.text.div, at line 1, needs the namespace .*xhtml/, patient('<text><div/></text>')],
  [/^400 Patient.name\[0\].family, at line 1, has text/, patient('<name><family>Müller</family></name>')],
  [/^400 Patient.name\[0\], .* attribute "family"/, patient('<name family="Müller"/>')],
  [/^400 Patient.extension\[0\].url, .* must be an attribute/, patient('<extension><url value="u"/></extension>')],
  [/^400 Patient.contained\[0\], .* exactly one resource/, patient('<contained><Basic/><Basic/></contained>')],
  [/^400 .*element "note"/, patient('<note xmlns="urn:other"/>')],
  [/^400 .*element "_gender"/, patient('<_gender id="a"/>')],
  [/^400 .*cannot have a resourceType/, patient('<resourceType value="Basic"/>')],
  [/^400 .*declared as "iso-8859-1", but the text is UTF-8/, declaring('ISO-8859-1')],
  [/^400 .*not valid UTF-8/, saved('UTF-8', 'latin1')],
  [/^400 The encodings contradict/, iconv.encode(declaring('ISO-8859-15', '€'), 'iso-8859-15'), 'windows-1252'],
  [/^415 .*"klingon" is unknown/, saved('klingon', 'latin1')],
  [/^400 The XML is nested deeper than 64/, patient(nested('<a>', '</a>', 100_000))],
  [/^400 The XML is nested deeper than 64/, narrated(nested('<b>', '</b>', 64))],
  [/^400 XML is kept as JSON.*deeper than 64/, patient(nested('<extension url="u">', '</extension>', 32))],
  [/^413 XML is kept as JSON.*over 3000 bytes/, narrated(`<![CDATA[${'&'.repeat(1000)}]]>`), 'utf-8', 3000],
  [/^413 .*over 2000 attributes/, narrated(`<b ${Array.from({ length: 2001 }, (_, at) => `a${at}=""`).join(' ')}/>`)],
  [/^413 A namespace/, `<Patient ${FHIR} xmlns:a="${'a'.repeat(1001)}"/>`],
  [/^413 .*elements and attributes/, narrated(`<p xmlns:a="${'a'.repeat(1000)}">${'<a:b/>'.repeat(2000)}</p>`)],
])('it is refused with %s', ([cause, ...input]) => {
  const refusal = refusalOf(...input);
  expect(refusal).toMatch(cause);
  expect(refusal).not.toContain('ller');
});

test('a flaw that JSON can hold is kept, and named without its value', () => {
  const { resource, warnings } = read(
    patient(`<active value="Müller"/><gender value="male"/>\n<gender value="other"/><multipleBirthInteger value="02"/>
      <maiden value="Müller"/><constructor id="a"><b value="1"/><b value="2"/></constructor>`),
  );
  expect(resource).toEqual({
    resourceType: 'Patient',
    active: 'Müller',
    gender: ['male', 'other'],
    multipleBirthInteger: '02',
    maiden: 'Müller',
    constructor: { id: 'a', b: ['1', '2'] },
  });
  expect(warnings.map(({ message }) => message)).toEqual([
    'Patient.active, at line 1, must be true or false.',
    'Patient.gender, at line 2, may stand only once.',
    'Patient.multipleBirthInteger, at line 2, must be a number, such as 1 or 0.5.',
    'Patient, at line 3, has the element "maiden", which R4 does not have there.',
    'Patient, at line 3, has the element "constructor", which R4 does not have there.',
  ]);
});

const throughXml = (elements) => {
  const { text, losses } = writeXml({ resourceType: 'Patient', ...elements });
  const { resourceType, meta, ...back } = read(text).resource;
  return { back, meta, losses };
};

test('JSON that the broker reads leniently loses nothing', () => {
  const written = {
    text: { div: '<div>a <b>b</b></div>' },
    active: ' true',
    identifier: { value: 4711 },
    name: [[{ given: ' A ', family: ['B', 'B'], prefix: [], period: {} }], null],
    gender: null,
  };
  expect(throughXml(written)).toEqual({
    back: {
      text: { div: `<div ${XHTML}>a <b>b</b></div>` },
      active: true,
      identifier: [{ value: '4711' }],
      name: [{ given: [' A '], family: 'B' }],
    },
    losses: [],
  });
});

const asText = (text) => ({ text: { div: `<div ${XHTML}>${text}</div>` } });

test.for([
  [/^Patient has the element "maiden"/, { maiden: 'Müller' }, {}],
  [/^Patient has the element "_name"/, { _name: [{ id: 'Müller' }] }, {}],
  [/^Patient.gender has several values/, { gender: ['Müller', 'male'] }, {}],
  [/^Patient.gender has an object/, { gender: { text: 'Müller' } }, {}],
  [/^Patient.name\[0\] has a plain value/, { name: ['Müller', { text: 'a' }] }, { name: [{ text: 'a' }] }],
  [/^Patient.contained\[0\] is no resource/, { contained: [{ resourceType: 'Müller' }] }, {}],
  [/^Patient.gender has characters/, { gender: 'a\0\ud800\uffff' }, { gender: 'a\ufffd\ufffd\ufffd' }],
  [
    /^Patient.text.div is no well-formed/,
    { text: { div: '<div>Müller<br></div>' } },
    asText('&lt;div&gt;Müller&lt;br&gt;&lt;/div&gt;'),
  ],
  [/^Patient.text.div is no well-formed/, { text: { div: '<div/><id/>' } }, asText('&lt;div/&gt;&lt;id/&gt;')],
  [
    /^Patient.text.div is no well-formed/,
    { text: { div: '<!DOCTYPE a><div/>' } },
    asText('&lt;!DOCTYPE a&gt;&lt;div/&gt;'),
  ],
])('what XML cannot carry is named in the resource: %s', ([cause, elements, rest]) => {
  const tag = [{ code: 'own' }];
  const { back, meta, losses } = throughXml({ meta: { tag }, active: true, ...elements });
  expect(back).toEqual({ active: true, ...rest });
  expect(messages(losses)).toMatch(cause);
  expect(messages(losses)).not.toContain('ller');
  expect(meta.tag).toMatchObject([...tag, { code: 'SUBSETTED' }, { code: 'not-carried', display: messages(losses) }]);
});

test('a flood of losses is named in part, and a type that R4 lacks gives an OperationOutcome', () => {
  const { meta } = throughXml({ name: Array(5000).fill('a') });
  expect(meta.tag).toHaveLength(22);
  expect(meta.tag.at(-1).display).toMatch(/There is more/);
  expect(read(writeXml({ resourceType: 'a b' }).text).resource.issue[0].diagnostics).toMatch(/ask for it as JSON/);
});

test.for([
  [true, '{"a":1,"b":{"c":0.70,"d":2}}', '{"b":{"d":2,"c":0.70},"a":1}'],
  [true, '{"given":[null],"_given":[{"id":"a"}]}', '{"_given":[{"id":"a"}]}'],
  [true, JSON.stringify(asText('"ä<br></br>')), JSON.stringify(asText('&quot;&#228;<br/>'))],
  [false, JSON.stringify(asText('a b')), JSON.stringify(asText('a  b'))],
  [false, '{"a":0.70}', '{"a":0.7}'],
  [false, '{"a":[1,2]}', '{"a":[2,1]}'],
  [false, '{"a":[null]}', '{}'],
  [false, '{"a":"1"}', '{"a":1}'],
])('the same content is %s of %s and %s', ([isSame, ...texts]) => {
  const [a, b] = texts.map(readJson);
  expect([isSameContent(a, b), isSameContent(b, a)]).toEqual([isSame, isSame]);
});

test('a large Bundle is read whole while other work goes on, and a refused one holds up no other', async () => {
  // An odd length lets the ends of the parser's chunks fall in all sorts of places.
  const div = `<div ${XHTML}>${'😀\n<b>a</b>'.repeat(9)}</div>`;
  const entry = Array.from({ length: 2000 }, (_, id) => ({
    resource: { resourceType: 'Patient', id: String(id), text: { div } },
  }));
  const bytes = Buffer.from(writeXml({ resourceType: 'Bundle', entry }).text.replaceAll('\n', '\r\n'));
  const order = [];
  const refused = readXmlInTurns(bytes.subarray(0, -1), undefined, Infinity).catch(() => order.push('refused'));
  const whole = readXmlInTurns(bytes, undefined, Infinity).finally(() => order.push('whole'));
  setImmediate(() => order.push('other work'));
  expect((await whole).resource.entry).toEqual(entry);
  await refused;
  expect(order).toEqual(['other work', 'refused', 'whole']);
});

test('a resource of a type that R4 lacks keeps its narrative and its extensions', () => {
  const xml = `<Transport ${FHIR}><text><div ${XHTML}>a</div></text><extension url="u"><valueBoolean value="true"/></extension><intent value="order"/></Transport>`;
  const { resource, warnings } = read(xml);
  expect(resource).toEqual({
    resourceType: 'Transport',
    text: { div: `<div ${XHTML}>a</div>` },
    extension: [{ url: 'u', valueBoolean: true }],
    intent: 'order',
  });
  expect(messages(warnings)).toBe('Resource, at line 1, is of the type "Transport", which R4 does not have.');
});
