import { mkdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { loadTopics } from '../../src/topics/load.js';
import { tempFile, tempFolder } from '../support/broker.js';

const TOPIC = JSON.parse(readFileSync(packagePath('examples', 'topics', 'encounter-finished', 'topic.json'), 'utf8'));
const RULES = { payloadContent: ['id-only'] };

function load(files) {
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(join(folder, dirname(name)), { recursive: true });
    tempFile(name, content, folder);
  }
  const [{ topic, warnings }] = loadTopics(folder, []);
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

test.each([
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
  [{ 'a/mine.json': TOPIC }, /no topic\.json in .*holds mine\.json/],
  [{ 'a/topic.json.txt': TOPIC, 'a/topic.json.json': TOPIC }, /keep one, as topic\.json/],
  [{ 'a/topic.json': TOPIC, 'a/rules.json': { onlyheader: 'a' } }, /rules\.json .*did you mean onlyHeader/],
  [{ 'a.json': [TOPIC] }, /a\.json .*one JSON object/],
])('what cannot be used stops the start (%#)', (files, message) => {
  expect(() => load(files)).toThrow(message);
});

test('the shipped topics and examples have no unknown key or stray file', () => {
  const loaded = [packagePath('topics'), packagePath('examples', 'topics')].flatMap((folder) => loadTopics(folder, []));
  expect(loaded.flatMap(({ warnings }) => warnings).filter((each) => each.includes('ignored'))).toEqual([]);
});
