import { Client } from 'fhir-kit-client';
import { expect, test } from 'vitest';
import { ADMIN_TOKEN, startBroker, startScene } from '../support/broker.js';
import { backportErrors, r4Errors } from '../support/conformance.js';
import { parameter, startReceiver } from '../support/receiver.js';
import {
  BP,
  definition,
  device,
  evaluation,
  MAIA_TOPIC,
  MERGE_TOPIC,
  SD,
  subscription,
  survivor,
} from '../support/samples.js';

test('an EHR and a publisher on fhir-kit-client get from registration to a delivered alert', async () => {
  const broker = await startBroker();
  const ehr = await startReceiver();
  const client = new Client({ baseUrl: `${broker.url}/fhir`, bearerToken: ADMIN_TOKEN });

  const { id } = await client.create({ resourceType: 'Subscription', body: subscription(ehr.url) });
  await expect.poll(async () => (await client.read({ resourceType: 'Subscription', id })).status).toBe('active');
  const entry = [evaluation('a'), device(), definition()].map((resource) => ({
    resource,
    request: { method: 'PUT', url: `${resource.resourceType}/${resource.id}` },
  }));
  await client.transaction({ body: { resourceType: 'Bundle', type: 'transaction', entry } });
  await client.operation({ resourceType: 'RiskAssessment', id: 'a', name: 'accept' });

  const { bundle, headers } = await ehr.event(1);
  expect(ehr.requests.map(({ type }) => type)).toEqual(['handshake', 'event-notification']);
  expect(bundle.entry.map(({ resource }) => resource.resourceType)).toEqual([
    'Parameters',
    'RiskAssessment',
    'Basic',
    'Device',
  ]);
  expect(bundle.entry[1].fullUrl).toBe(`${broker.url}/fhir/RiskAssessment/a`);
  expect(headers).toMatchObject({
    authorization: 'Bearer sample-ehr-token',
    'content-type': 'application/fhir+json; charset=utf-8',
  });
  expect((await client.search({ resourceType: 'Subscription', searchParams: { status: 'active' } })).total).toBe(1);
  const status = await client.operation({ resourceType: 'Subscription', id, name: 'status', method: 'GET' });
  expect(parameter(status.entry[0].resource, 'events-since-subscription-start').valueString).toBe('1');
});

test('every kind of bundle is valid R4 and follows the Backport guide', async () => {
  const { broker, ehr, id } = await startScene({ heartbeat: 1 });
  for (const content of ['id-only', 'empty']) await broker.subscribe(ehr, { topic: MERGE_TOPIC, content });
  await broker.alert('a');
  await broker.alert('b', (resource) =>
    Object.assign(resource, { contained: [device()], performer: { reference: '#maia' } }),
  );
  await broker.store(survivor('p', ['1']));
  await expect.poll(() => [ehr.events().length, ehr.of('heartbeat').length > 0]).toEqual([4, true]);

  const queries = await Promise.all(
    ['', '?eventsSinceNumber=9'].map((query) => broker.ok('GET', `/fhir/Subscription/${id}/$events${query}`)),
  );
  for (const bundle of [...ehr.requests.map((request) => request.bundle), ...queries]) {
    expect([...r4Errors(bundle), ...backportErrors(bundle)]).toEqual([]);
  }
});

test("the API's other answers are valid R4", async () => {
  const { broker, id } = await startScene({ filters: ['risk=high'] });
  const failed = await broker.register((await startReceiver(() => 500)).url);
  await broker.reaches(failed, 'error');
  const operator = await broker.as('operator');
  const entry = [
    { resource: device(), request: { method: 'POST', url: 'Device' } },
    { request: { method: 'GET', url: 'Device/none' } },
  ];
  const answers = await Promise.all([
    ...[
      'metadata',
      'Subscription',
      'Subscription?status=off',
      'Subscription/$status',
      `Subscription/${id}`,
      'Device/none',
    ].map((path) => broker.get(`/fhir/${path}`)),
    operator.get('/fhir/Subscription'),
    broker.post('/fhir', { resourceType: 'Bundle', type: 'batch', entry }),
    broker.post(`/fhir/Subscription/${id}/$rotate-secret`),
  ]);
  for (const { body } of answers) expect(r4Errors(body)).toEqual([]);
});

test('the checks reject a broken bundle', async () => {
  const { broker, ehr } = await startScene();
  await broker.alert('a');
  const { bundle } = await ehr.event(1);
  const broken = (change) => {
    const copy = structuredClone(bundle);
    change(copy);
    return copy;
  };
  expect(r4Errors(broken((copy) => delete copy.entry[1].request))).not.toEqual([]);
  expect(r4Errors(broken((copy) => delete copy.entry[1].resource.status))).not.toEqual([]);
  expect(backportErrors(broken((copy) => copy.entry.reverse()))).toEqual(['the first entry is the status']);
  expect(backportErrors(broken((copy) => copy.entry.pop()))).toEqual(['references and entries agree']);
  expect(backportErrors(broken((copy) => delete copy.entry[2].fullUrl))).toContain(
    'every entry has an absolute fullUrl',
  );
  expect(
    backportErrors(
      broken((copy) => (parameter(copy.entry[0].resource, 'events-since-subscription-start').valueString = '7')),
    ),
  ).toEqual(["a notification's count is its event's number"]);
});

test('the CapabilityStatement needs no token, and names the topics, profiles and operations', async () => {
  const broker = await startBroker();
  const statement = await (await fetch(`${broker.url}/fhir/metadata`)).json();
  const [subscriptions, ...others] = statement.rest[0].resource;
  expect(statement.instantiates).toEqual([expect.stringMatching(/backport-subscription-server-r4$/)]);
  expect(subscriptions.extension).toEqual(
    [MAIA_TOPIC, MERGE_TOPIC].map((valueCanonical) => ({
      url: `${BP}capabilitystatement-subscriptiontopic-canonical`,
      valueCanonical,
    })),
  );
  expect(subscriptions.supportedProfile).toEqual([`${BP}backport-subscription`, `${SD}MaiaSubscription`]);
  expect(subscriptions.operation.map(({ name }) => name).sort()).toEqual([
    'attempts',
    'events',
    'get-ws-binding-token',
    'resend',
    'rotate-secret',
    'set-encryption-key',
    'set-oauth',
    'status',
    'test',
    'validate',
  ]);
  expect(others.map(({ type }) => type)).toEqual(['RiskAssessment', 'Patient', 'Basic', 'Device']);
  expect(others[1].operation.map(({ name }) => name).sort()).toEqual(['erase', 'everything', 'validate']);
});

test("strict mode behaves as Tiplu's 1.0 does", async () => {
  const { broker, ehr } = await startScene({ settings: { BROKER_MAIA_STRICT: 'true' }, heartbeat: 120 });
  await broker.alerts(2);
  await expect.poll(ehr.foci).toEqual(['e1', 'e2']);
  expect(ehr.requests.map(({ number }) => number)).toEqual([1, 1, 1]);
  expect(parameter(ehr.events()[1].parameters, 'notification-event').part[0].valueString).toBe('1');
  expect(ehr.requests.filter(({ text }) => text.includes('fullUrl'))).toEqual([]);
  expect((await broker.post('/fhir/Subscription', subscription(ehr.url, { heartbeat: 90 }))).message).toMatch(
    /multiple of 60/,
  );
  expect((await broker.post('/fhir/Subscription', subscription(ehr.url, { topic: MERGE_TOPIC }))).status).toBe(422);
});

test("a public URL's path is in every link, and is served with or without it", async () => {
  const { broker, ehr } = await startScene({ settings: { BROKER_PUBLIC_URL: 'https://localhost/maia/' } });
  await broker.alert('a');
  expect((await ehr.event(1)).bundle.entry[1].fullUrl).toBe('https://localhost/maia/fhir/RiskAssessment/a');
  expect((await broker.get('/maia/fhir/RiskAssessment/a')).status).toBe(200);
});
