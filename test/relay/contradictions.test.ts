import { expect, test } from 'vitest';
import { loadCatalog } from '../../cli/catalog.js';
import { packagePath } from '../../src/config/package.js';
import { parseSettings } from '../../src/config/settings.js';
import { conjunctsOf } from '../../src/fhir/conjuncts.js';
import { createLogger } from '../../src/telemetry/log.js';
import { contradicts } from '../../src/topics/ruling.js';
import { evaluation, MAIA_TOPIC, MERGE_TOPIC, survivor } from '../support/samples.js';

const settings = parseSettings({ BROKER_TOPICS_DIR: packagePath('examples', 'topics'), BROKER_TOPIC_PACKS: 'isik' });
const catalog = loadCatalog(settings, 'http://127.0.0.1/fhir', createLogger('silent'));
const topicOf = (end) => catalog.topics.find(({ url }) => url.endsWith(end));
const asCode = (valueCode) => (each) => (each.extension[0] = { url: each.extension[0].url, valueCode });
const method = (code) => (each) => (each.method.coding[0].code = code);

test.each([
  ['open', true, evaluation('a', 'open')],
  ['rejected, and lacks other things too', true, evaluation('a', 'rejected', (each) => delete each.method)],
  ['an accepted risk prediction', true, evaluation('a', 'accepted', method('TRPM'))],
  ['rejected, as a plain code', true, evaluation('a', 'open', asCode('rejected'))],
  ['accepted, as a plain code', false, evaluation('a', 'open', asCode('accepted'))],
  ['accepted', false, evaluation('a', 'accepted')],
  ['accepted in another spelling', false, evaluation('a', 'Accepted ')],
  ['accepted, by a method that is unknown', false, evaluation('a', 'accepted', method('other'))],
  ['without a review status', false, evaluation('a', 'open', (each) => each.extension.shift())],
  ['malformed', false, evaluation('a', 'open', (each) => (each.extension = 'open'))],
  ['of another type', false, { resourceType: 'Observation', id: 'a' }],
])("a focus that is %s contradicts MAIA's topic: %s", (_, expected, focus) => {
  expect(contradicts(topicOf(MAIA_TOPIC), focus)).toBe(expected);
});

test.each([
  ['alert-withdrawn', true, evaluation('a', 'accepted')],
  ['alert-withdrawn', false, evaluation('a', 'rejected')],
  ['appointment-cancel', true, { resourceType: 'Appointment', status: 'booked' }],
  ['appointment-cancel', false, { resourceType: 'Appointment', status: 'cancelled' }],
  ['appointment-cancel', false, { resourceType: 'Appointment' }],
  ['appointment-update', false, { resourceType: 'Appointment', status: 'booked' }],
  [MERGE_TOPIC, true, { resourceType: 'Patient', active: true }],
  [MERGE_TOPIC, false, survivor('a', ['old'])],
  ['encounter-merge', false, { resourceType: 'Encounter', status: 'finished' }],
])('what the previous version was is left open: %s is contradicted: %s', (topic, expected, focus) => {
  expect(contradicts(topicOf(topic), focus)).toBe(expected);
});

test.each([
  ["a = 'x and y' and\n (b and c) and d", ["a = 'x and y'", '(b and c)', 'd']],
  ['a and b or c', ['a and b or c']],
  ['a implies b and c', ['a implies b and c']],
])('the conjuncts of %j', (source, conjuncts) => {
  expect(conjunctsOf(source).map((each) => each.trim())).toEqual(conjuncts);
});
