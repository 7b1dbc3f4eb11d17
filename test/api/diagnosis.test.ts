import { Webhook } from 'standardwebhooks';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { eventNumbers } from '../support/api.js';
import { sharedSettings, startBroker, startScene } from '../support/broker.js';
import { backportErrors, r4Errors } from '../support/conformance.js';
import { gate, onEvents, startReceiver } from '../support/receiver.js';
import { MERGE_TOPIC } from '../support/samples.js';

const valuesOf = (parts) => Object.fromEntries(parts.map(({ name, ...value }) => [name, Object.values(value)[0]]));
const testOf = async (client, id) => valuesOf((await client.ok('POST', `/fhir/Subscription/${id}/$test`)).parameter);
const resourcesIn = (bundle) => bundle.entry.flatMap(({ resource }) => resource ?? []);
const unlabelled = (bundle) =>
  [bundle, ...resourcesIn(bundle)].filter(({ meta }) => !meta?.security?.some(({ code }) => code === 'HTEST'));

test('a test goes to that endpoint alone as a real alert would, says what became of it, and moves nothing', async () => {
  const { broker, ehr, id } = await startScene({ filters: ['patient:identifier=100234'] });
  const neighbour = await startReceiver();
  await broker.subscribe(neighbour);
  const secret = (await broker.ok('POST', `/fhir/Subscription/${id}/$rotate-secret`)).parameter[0].valueString;
  await broker.alert('real');
  await expect.poll(() => broker.metric('deliveries_total', { type: 'event-notification' })).toBe(2);
  await expect.poll(async () => (await broker.ok('GET', `/admin/subscriptions/${id}`)).backlog).toBe(0);
  const marks = async () => [
    await broker
      .redis()
      .hmget(`maia:1:{default}:subscription:${id}`, 'status', 'lastAttemptAt', 'revision', 'failures'),
    await broker.ok('GET', `/admin/subscriptions/${id}`),
    await broker.metric('deliveries_total'),
  ];
  const before = await marks();

  const outcome = await testOf(broker, id);
  const { bundle, text, headers, number } = ehr.requests.at(-1);
  expect(outcome).toEqual({
    outcome: 'success',
    httpStatus: 200,
    durationMs: expect.any(Number),
    webhookId: headers['webhook-id'],
  });
  expect([number, eventNumbers(bundle), unlabelled(bundle), backportErrors(bundle), r4Errors(bundle)]).toEqual([
    0,
    [0],
    [],
    [],
    [],
  ]);
  expect(new Webhook(secret).verify(text, headers)).toEqual(bundle);
  expect(headers.authorization).toBe('Bearer sample-ehr-token');
  expect(text).not.toMatch(/\b100234\b|Nieren/);
  const carried = resourcesIn(bundle).slice(1);
  expect(carried.map(({ resourceType }) => resourceType)).toEqual(['RiskAssessment', 'Basic', 'Device']);
  for (const resource of carried) {
    const { issue } = await broker.ok('POST', `/fhir/${resource.resourceType}/$validate`, resource);
    expect(issue.filter(({ severity, code }) => severity !== 'information' && code !== 'not-found')).toEqual([]);
  }

  ehr.answer = (_, response) => void response.writeHead(410).end('patient 100234');
  expect(await testOf(broker, id)).toMatchObject({
    outcome: 'failure',
    reason: 'gone',
    cause: 'The endpoint answered HTTP 410.',
    httpStatus: 410,
  });
  ehr.answer = (_, response) =>
    void response.writeHead(200, { 'content-type': 'text/html' }).end('<html>Log in</html>');
  expect(await testOf(broker, id)).toMatchObject({ outcome: 'success', warning: expect.stringContaining('HTML page') });

  expect(await marks()).toEqual(before);
  expect(new Set(ehr.requests.map((request) => request.headers['webhook-id'])).size).toBe(5);
  expect(neighbour.attempts()).toEqual([1]);
  expect((await broker.ok('GET', '/admin/audit?action=test')).total).toBe(3);
});

test('a process without workers tests any topic, level and status, within the guard and a few at a time', async () => {
  const { settings } = await sharedSettings();
  const start = (more) => startBroker({ ...settings, ...more }, { role: 'api' });
  const [broker, strict, guarded, ehr] = await Promise.all([
    start({ BROKER_TOPICS_DIR: packagePath('examples', 'topics') }),
    start({ BROKER_MAIA_STRICT: 'true' }),
    start({ BROKER_ALLOW_ENDPOINTS: 'ehr.example' }),
    startReceiver(),
  ]);
  const ids = [];
  for (const [options, types] of [
    [{}, ['RiskAssessment', 'Basic', 'Device']],
    [{ topic: MERGE_TOPIC }, ['Patient']],
    [{ topic: MERGE_TOPIC, content: 'id-only' }, [undefined]],
    [{ topic: MERGE_TOPIC, content: 'empty' }, []],
    [{ topic: 'https://klinikum.example/fhir/SubscriptionTopic/encounter-finished' }, ['Encounter']],
  ]) {
    ids.push(await broker.register(ehr.url, options));
    expect((await testOf(broker, ids.at(-1))).outcome).toBe('success');
    const { bundle } = ehr.requests.at(-1);
    expect(bundle.entry.slice(1).map(({ resource }) => resource?.resourceType)).toEqual(types);
    expect([unlabelled(bundle), backportErrors(bundle), r4Errors(bundle)]).toEqual([[], [], []]);
  }

  await broker.update(ids[0], { status: 'off' });
  await testOf(strict, ids[0]);
  const { bundle, number, text } = ehr.requests.at(-1);
  expect([number, eventNumbers(bundle), text.includes('fullUrl')]).toEqual([0, [0], false]);
  expect((await broker.read(ids[0])).status).toBe('off');
  expect((await strict.post(`/fhir/Subscription/${ids[1]}/$test`)).status).toBe(409);
  expect(await testOf(guarded, ids[0])).toMatchObject({ outcome: 'failure', reason: 'blocked' });
  expect(ehr.requests).toHaveLength(6);

  const answered = gate();
  ehr.answer = () => answered;
  const waiting = ids.slice(0, 4).map((id) => testOf(broker, id));
  await expect.poll(() => ehr.requests).toHaveLength(10);
  const refused = await Promise.all([ids[0], ids[4]].map((id) => broker.post(`/fhir/Subscription/${id}/$test`)));
  expect(refused).toMatchObject([
    { status: 429, message: expect.stringContaining('this subscription') },
    { status: 429, message: expect.stringContaining('this subscriber') },
  ]);
  answered.open(200);
  await Promise.all(waiting);
  expect((await testOf(broker, ids[4])).outcome).toBe('success');
  expect(await broker.ok('GET', `/fhir/Subscription/${ids[0]}/$attempts`)).toEqual({ resourceType: 'Parameters' });
});

test('a subscriber sees its own attempts, newest first, each with its cause', async () => {
  const { broker } = await startScene({ settings: { BROKER_AUTO_RECOVER: 'false' } });
  const kis = await broker.as('subscriber', 'kis');
  const id = await kis.subscribe(await startReceiver(onEvents(() => 422)));
  await broker.alert('a');
  const read = () => kis.ok('GET', `/fhir/Subscription/${id}/$attempts`);
  await expect.poll(async () => (await read()).parameter).toHaveLength(4);

  const answer = await read();
  const timed = { time: expect.any(String), durationMs: expect.any(Number) };
  const rejected = { type: 'event-notification', eventNumber: '1', outcome: 'failure', reason: 'rejected' };
  const failed = { ...timed, ...rejected, cause: 'The endpoint answered HTTP 422.', httpStatus: 422 };
  expect(answer.parameter.map(({ part }) => valuesOf(part))).toEqual([
    { ...failed, deadLetter: true },
    failed,
    failed,
    { ...timed, type: 'handshake', outcome: 'success', httpStatus: 200 },
  ]);
  expect(r4Errors(answer)).toEqual([]);
});
