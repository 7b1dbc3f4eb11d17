// HAPI FHIR's client and strict parser, and HL7's validator, against real brokers.
import { beforeAll, expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { startBroker } from '../support/broker.js';
import {
  answersOfRoutes,
  notifications,
  publishableTypes,
  strictBundles,
  testsOfTypes,
  topicOn,
  topicsAndTests,
  topicsFolder,
} from '../support/made-resources.js';
import { buildJava, runTool } from './support/java.js';
import { isExcused, validate } from './support/validator.js';

let java;
beforeAll(async () => {
  java = await buildJava('hapi-client');
});

test.for([
  ['JSON', 'gzipped'],
  ['XML', 'plain'],
])("HAPI's client subscribes, publishes and receives in %s, with %s requests", async ([format, coding], { signal }) => {
  const broker = await startBroker({ BROKER_TOPICS_DIR: topicsFolder(['Binary']) });
  const tokens = [(await broker.as('publisher')).token, (await broker.as('subscriber')).token];
  const rest = [format, String(coding === 'gzipped'), packagePath('examples', 'samples'), topicOn('Binary')];
  const { stdout } = await runTool('java', [...java, 'Client', `${broker.url}/fhir`, ...tokens, ...rest], { signal });

  const alert = 'RiskAssessment Basic Device';
  expect(stdout.trim().split('\n')).toEqual([
    'capabilities: maia-broker',
    'topics by GET: 2 and 1',
    'topics by POST: 2 and 1',
    'validate a new subscription: No findings.',
    'handshake: JSON handshake 0',
    'create it again: found',
    'validate the stored subscription: No findings.',
    'update: 2',
    'read some elements: 17',
    'search: 1',
    'transaction: [201 Created, 201 Created]',
    'validate an evaluation: No findings.',
    'publish: true',
    'accept: 2',
    `alert: JSON event-notification 1 ${alert}`,
    'delivery by POST: 1',
    'delivery by GET: 1',
    'read a summary: 1',
    'read a version: RiskAssessment',
    expect.stringMatching(/^stale update: 412 If-Match is stale/),
    'status: query-status 1',
    `events: query-event 1 ${alert}`,
    'test: success',
    `test event: JSON event-notification 0 ${alert}`,
    'resend: Events queued to be sent again: 1.',
    `resent alert: JSON event-notification 1 ${alert}`,
    'attempts: attempt',
    'secret: whsec',
    `second handshake: ${format} handshake 0`,
    `heartbeat: ${format} heartbeat 0`,
    `document: ${format} event-notification 1 Binary`,
    'read the document: application/pdf 2550444600ff80',
    'everything: 1',
    'erase: 1',
    expect.stringMatching(/^read the deleted: 410 .* has been deleted/),
  ]);
});

test(
  "HL7's validator and HAPI's strict parser take everything that the broker makes",
  { timeout: 600_000 },
  async ({ signal }) => {
    const { samples, unsampled } = await answersOfRoutes();
    expect(unsampled).toEqual([]);
    samples.push(...(await notifications()), ...(await strictBundles()), ...(await topicsAndTests()));
    samples.push(...(await testsOfTypes(publishableTypes())));

    // It is in a bundle that also has excused errors, so this shows as well that they hide no other.
    const { text } = samples.find(({ name }) => name === `json $test ${topicOn('Encounter')}`);
    const planted = { name: 'an Encounter without a status', text: text.replace('"status":"unknown",', '') };

    const errors = await validate(java, [...samples, planted], signal);
    expect(errors.filter((error) => !isExcused(error))).toEqual([
      expect.objectContaining({
        sample: planted.name,
        text: expect.stringContaining('Encounter.status: minimum required = 1'),
      }),
    ]);
  },
);
