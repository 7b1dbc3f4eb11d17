import { expect, test } from 'vitest';
import { eventNumbers } from '../support/api.js';
import { startBroker, startScene } from '../support/broker.js';
import { gate, never, onEvents, parameter, startReceiver } from '../support/receiver.js';
import { upTo } from '../support/samples.js';

const BY_HAND = { BROKER_AUTO_RECOVER: 'false' };

test('without recovery, a failed handshake is tried once and sets error; a PUT repeats it', async () => {
  const broker = await startBroker(BY_HAND);
  const ehr = await startReceiver(() => 401);
  const id = await broker.register(ehr.url);
  await broker.reaches(id, 'error');
  expect((await broker.read(id)).error).toMatch(/^The endpoint answered HTTP 401\. Nothing is sent until a PUT/);
  expect(parameter(await broker.status(id), 'error').valueCodeableConcept.coding[0].code).toBe('error-response');

  ehr.answer = () => 200;
  expect((await broker.update(id, {})).status).toBe('requested');
  await broker.reaches(id, 'active');
  expect([ehr.requests.length, (await broker.read(id)).error]).toEqual([2, undefined]);
});

test.each([
  ['active', 'active', 1],
  ['requested', 'requested', 2],
  ['error', 'requested', 2],
])('a PUT of %s on an active subscription gives %s', async (status, result, handshakes) => {
  const { broker, ehr, id } = await startScene();
  expect((await broker.update(id, { status })).status).toBe(result);
  await broker.alert('a');
  await ehr.event(1);
  expect(ehr.of('handshake')).toHaveLength(handshakes);
});

test('off numbers nothing and keeps its backlog, and numbers go on afterwards', async () => {
  const { broker, ehr, id } = await startScene({ answer: onEvents(() => 503) });
  await broker.alert('before');
  await broker.update(id, { status: 'off' });
  await broker.alert('during');
  ehr.answer = () => 200;
  expect((await broker.update(id, { status: 'active' })).status).toBe('requested');
  await broker.alert('after');
  await ehr.event(2);
  expect([...new Set(ehr.foci())]).toEqual(['before', 'after']);
});

test('reaching the end switches a subscription off', async () => {
  const { broker, id } = await startScene();
  await broker.update(id, { end: new Date(Date.now() + 2500).toISOString() });
  await broker.reaches(id, 'off');
  await broker.alert('a');
  expect(await broker.count(id)).toBe(0);
});

test('events during error are numbered, in $events, and delivered after the next handshake', async () => {
  const { broker, ehr, id } = await startScene({
    settings: { ...BY_HAND, BROKER_RETRY_WINDOW: '200ms' },
    answer: onEvents(() => 500),
  });
  await broker.alert('e1');
  await broker.reaches(id, 'error');
  const failed = ehr.requests.length;
  await broker.alerts(6, 2);
  expect(eventNumbers(await broker.ok('GET', `/fhir/Subscription/${id}/$events`))).toEqual(upTo(6));

  ehr.answer = () => 200;
  await broker.update(id, { status: 'requested' });
  await ehr.event(6);
  expect(ehr.requests.slice(failed).map(({ type, number }) => `${type[0]}${number}`)).toEqual([
    'h6',
    'e1',
    'e2',
    'e3',
    'e4',
    'e5',
    'e6',
  ]);
});

test('a 410 sets error at once, and error for the whole retention sets off, with the backlog kept', async () => {
  const { broker, ehr, id } = await startScene({
    settings: { BROKER_EVENT_RETENTION: '1s' },
    answer: onEvents(() => 410),
  });
  await broker.alert('a');
  await broker.reaches(id, 'off');
  expect([ehr.attempts(), (await broker.read(id)).error]).toEqual([
    [1],
    expect.stringMatching(/^The endpoint answered HTTP 410\. The broker has switched it off/),
  ]);
  expect(eventNumbers(await broker.ok('GET', `/fhir/Subscription/${id}/$events`))).toEqual([1]);
});

test('an event published as the handshake is answered always arrives, after it', async () => {
  const broker = await startBroker();
  await broker.seed();
  for (const round of upTo(15)) {
    const ehr = await startReceiver(async ({ type }) => {
      const published = type === 'handshake' && broker.alert(`e${round}`);
      if (round % 2 === 0) await published;
      return 200;
    });
    const id = await broker.register(ehr.url);
    await ehr.event(1);
    expect(ehr.requests.map(({ type }) => type)).toEqual(['handshake', 'event-notification']);
    await broker.ok('DELETE', `/fhir/Subscription/${id}`);
  }
});

test("the old endpoint's handshake does not activate a new one", async () => {
  const broker = await startBroker(BY_HAND);
  const answered = gate();
  const [old, fresh] = await Promise.all([startReceiver(() => answered), startReceiver(() => 500)]);
  const id = await broker.register(old.url);
  await expect.poll(() => old.requests).toHaveLength(1);
  const { channel } = await broker.read(id);
  await broker.update(id, { channel: { ...channel, endpoint: fresh.url, header: undefined } });
  answered.open(200);
  await broker.reaches(id, 'error');
  expect(fresh.of('handshake')).toHaveLength(1);
});

test('an update during a delivery neither repeats it nor sends beside it', async () => {
  const answered = gate();
  const { broker, ehr, id } = await startScene({ answer: onEvents(() => answered) });
  await broker.alerts(2);
  await expect.poll(ehr.attempts).toEqual([1]);
  await broker.update(id, { status: 'requested' });
  answered.open(200);
  await ehr.event(2);
  expect([ehr.attempts(), ehr.mostInFlight]).toEqual([[1, 2], 1]);
});

test('heartbeats carry the count, a period after the last attempt; a failed one is shown and not retried', async () => {
  const { broker, ehr, id } = await startScene({ heartbeat: 1 });
  await broker.alert('a');
  await ehr.event(1);
  const start = ehr.requests.length;
  ehr.answer = () => 500;
  await expect.poll(() => ehr.requests.length).toBeGreaterThan(start + 1);
  const [before, first, second] = ehr.requests.slice(start - 1);
  expect([first, second]).toMatchObject(Array(2).fill({ type: 'heartbeat', number: 1 }));
  expect(Math.min(first.at - before.at, second.at - first.at)).toBeGreaterThanOrEqual(1000);
  expect(await broker.read(id)).toMatchObject({
    status: 'active',
    error: 'The endpoint answered HTTP 500. The broker keeps sending.',
  });
});

test('failing heartbeats use up the retry window', async () => {
  const { broker, ehr, id } = await startScene({ heartbeat: 1, settings: { BROKER_RETRY_WINDOW: '500ms' } });
  ehr.answer = () => 500;
  await broker.reaches(id, 'error');
  expect(ehr.of('heartbeat').filter(({ status }) => status === 500)).toHaveLength(2);
});

test('a hanging heartbeat gives way to an event', async () => {
  const { broker, ehr } = await startScene({
    heartbeat: 1,
    timeout: 60,
    answer: ({ type }) => (type === 'heartbeat' ? never() : 200),
  });
  await expect.poll(() => ehr.of('heartbeat')).toHaveLength(1);
  await broker.alert('a');
  expect((await ehr.event(1)).status).toBe(200);
});
