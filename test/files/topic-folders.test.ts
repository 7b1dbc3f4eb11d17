import { mkdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { writeXml } from '../../src/fhir/xml/write.js';
import { loadTopics } from '../../src/topics/load.js';
import { tempFile, tempFolder } from '../support/broker.js';

const TOPIC = JSON.parse(readFileSync(packagePath('examples', 'topics', 'encounter-finished', 'topic.json'), 'utf8'));
const RULES = { payloadContent: ['id-only'] };

const XML = `<SubscriptionTopic xmlns="http://hl7.org/fhir">
  <text><status value="generated"/><div xmlns="http://www.w3.org/1999/xhtml"><p>A stay ends.</p></div></text>
  <url value="${TOPIC.url}"/>
  <status value="active"><extension url="urn:since"><valueDate value="2026"/></extension></status>
  <resourceTrigger>
    <resource value="Encounter"/><supportedInteraction value="create"/><supportedInteraction value="update"/>
    <queryCriteria>
      <previous value="status:not=finished"/><resultForCreate value="test-passes"/>
      <current value="status=finished"/><requireBoth value="true"/>
    </queryCriteria>
  </resourceTrigger>
  ${TOPIC.canFilterBy.map((each) => `<canFilterBy><filterParameter value="${each.filterParameter}"/></canFilterBy>`).join('')}
  <notificationShape><resource value="Encounter"/><include value="Encounter:patient"/></notificationShape>
</SubscriptionTopic>`;

function loadAll(files) {
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(join(folder, dirname(name)), { recursive: true });
    tempFile(name, content, folder);
  }
  return loadTopics(folder, []);
}

function load(files) {
  const [{ topic, warnings }] = loadAll(files);
  return { hasRules: topic.rules.payloadContent.length === 1, warnings };
}

test.each([
  ['a/TOPIC.JSON', 'a/Rules.json'],
  ['a/topic.json.txt', 'a/rules.json.txt'],
  ['a/topic.json.json', 'a/rules.json'],
  ['Topic.json', 'Rules.json'],
])('%s is read with %s', (topic, rules) => {
  expect(load({ [topic]: TOPIC, [rules]: RULES })).toEqual({ hasRules: true, warnings: [] });
});

test('a topic in XML, bare or in a Basic, is the same topic as in JSON', () => {
  const [{ basic }] = loadAll({ 'a.json': TOPIC }).map(({ topic }) => topic);
  for (const files of [{ 'a.xml': XML }, { 'a/Topic.XML': XML }, { 'a.xml': writeXml(basic).text }])
    expect(loadAll(files).map(({ topic, warnings }) => [topic.basic, warnings])).toEqual([[basic, []]]);
  expect(load({ 'a/topic.xml': XML, 'a/rules.json': RULES })).toEqual({ hasRules: true, warnings: [] });
});

test('a definition in XML is found, beside the topic or in it', () => {
  const valueSet = writeXml({
    resourceType: 'ValueSet',
    url: 'urn:ends',
    compose: { include: [{ system: 'http://hl7.org/fhir/encounter-status', concept: [{ code: 'finished' }] }] },
  }).text.replace(/^<\?.*?>/, '');
  const topic = XML.replace('"status=finished"', '"status:in=urn:ends"');
  expect(() => load({ 'a.xml': topic })).toThrow(/urn:ends is not at hand/);
  expect(load({ 'a.xml': topic, 'ends.xml': valueSet }).warnings).toEqual([]);
  expect(load({ 'a.xml': topic.replace('</text>', `</text><contained>${valueSet}</contained>`) }).warnings).toEqual([]);
});

test.each([
  [{ 'a.json': TOPIC, 'a.xml': XML }, /a\.xml is ignored: a\.json is read/],
  [{ 'a/topic.json': TOPIC, 'a/topic.xml': XML }, /topic\.xml is ignored/],
  [{ 'a.json': TOPIC, 'b.xml': XML.slice(0, -1) }, /b\.xml is ignored: .*not well-formed/],
  [{ 'a.json': TOPIC, 'pom.xml': '<project/>' }, /pom\.xml is ignored/],
  [{ 'bare.json': TOPIC, 'rules.json': RULES }, /rules\.json is ignored: .*folder of their own/],
  [{ 'a/topic.json': TOPIC, 'a/rule.json': RULES }, /rule\.json is ignored/],
  [{ 'a/topic.json': TOPIC, 'a/topic - Kopie.json': TOPIC }, /Kopie\.json is ignored/],
  [{ 'bare.json': TOPIC, 'bare.json.txt': TOPIC }, /bare\.json\.txt is ignored: bare\.json is read/],
  [{ 'bare.json.txt': TOPIC, 'other.yaml': '' }, /other\.yaml is ignored: .*\.json/],
  [
    { 'a.json': { ...TOPIC, resourceTrigger: [{ ...TOPIC.resourceTrigger[0], fhirpathCriteria: 'false' }] } },
    /"resourceTrigger\.0\.fhirpathCriteria" is unknown \(did you mean fhirPathCriteria\?\)/,
  ],
  [{ 'a.json': { ...TOPIC, _status: {}, requiredIncludes: [] } }, /"requiredIncludes" is unknown; it is ignored/],
])('what is not read is named (%#)', (files, warning) => {
  expect(load(files)).toEqual({ hasRules: false, warnings: [expect.stringMatching(warning)] });
});

test.each([
  [{ 'a/mine.json': TOPIC }, /no topic\.json or topic\.xml in .*holds mine\.json/],
  [{ 'a/topic.json.txt': TOPIC, 'a/topic.json.json': TOPIC }, /keep one, as topic\.json/],
  [{ 'a/topic.json': TOPIC, 'a/rules.json': { onlyheader: 'a' } }, /rules\.json .*did you mean onlyHeader/],
  [{ 'a.xml': XML.replaceAll('queryCriteria', 'querycriteria') }, /did you mean queryCriteria/],
  [{ 'a.json': [TOPIC] }, /a\.json .*one JSON object/],
])('what cannot be used stops the start (%#)', (files, message) => {
  expect(() => load(files)).toThrow(message);
});

test('the shipped topics and examples have no unknown key or stray file', () => {
  const loaded = [packagePath('topics'), packagePath('examples', 'topics')].flatMap((folder) => loadTopics(folder, []));
  expect(loaded.flatMap(({ warnings }) => warnings).filter((each) => each.includes('ignored'))).toEqual([]);
});
