// What an alert and its deliveries read as, whichever way it came and wherever it got stuck.
import { expect, test } from 'vitest';
import { about, alertOf, found, search } from '../support/alerts.js';
import { startBroker, startScene } from '../support/broker.js';
import { startScriptedServer, startWatching } from '../support/fhir-server.js';
import { alertFrom, startReadable } from '../support/notifications.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { evaluation, MAIA_TOPIC, survivor } from '../support/samples.js';

const deliveryOf = (broker, id, subscription) => async () =>
  (await alertOf(broker, id)).deliveries.find((each) => each.subscription === subscription);

async function clinicianSees(broker, id) {
  const { parameter } = await broker.ok('GET', `/fhir/RiskAssessment/${id}/$delivery`);
  return Object.fromEntries(parameter.map(({ name, ...value }) => [name, Object.values(value)[0]]));
}

test('each undelivered alert has its own cause, and one of them can be sent again', async () => {
  const { broker, id: healthy } = await startScene();
  const lab = await startReceiver(onEvents(({ number }) => [200, 422, 400][number - 1] ?? 503));
  const id = await (await broker.as('subscriber', 'lab')).subscribe(lab);
  await broker.alerts(5);
  await expect
    .poll(deliveryOf(broker, 'e4', id))
    .toMatchObject({ state: 'failing', nextAttemptAt: expect.any(Number) });
  await expect.poll(deliveryOf(broker, 'e5', healthy)).toMatchObject({ state: 'delivered' });

  const undelivered = (query = '') => broker.ok('GET', `/admin/subscriptions/${id}/undelivered${query}`);
  const [second, fourth] = await Promise.all([alertOf(broker, 'e2'), alertOf(broker, 'e4')]);
  expect(await undelivered()).toMatchObject({
    total: 4,
    undelivered: [
      {
        number: 2,
        alert: second.id,
        resource: 'RiskAssessment/e2',
        at: second.at,
        state: 'dead-letter',
        cause: 'The endpoint answered HTTP 422.',
        canResend: true,
      },
      { number: 3, state: 'dead-letter', cause: 'The endpoint answered HTTP 400.' },
      { number: 4, state: 'failing', cause: 'The endpoint answered HTTP 503.', canResend: false },
      { number: 5, state: 'waiting', cause: expect.stringMatching(/behind event no. 4.*503/) },
    ],
  });
  const numbers = async (query) => (await undelivered(query)).undelivered.map(({ number }) => number);
  expect(await Promise.all(['?count=1', '?offset=1&count=2', '?offset=3', '?offset=4'].map(numbers))).toEqual([
    [2],
    [3, 4],
    [5],
    [],
  ]);
  expect(await clinicianSees(broker, 'e2')).toEqual({
    state: 'pending',
    matched: 2,
    delivered: 1,
    deliveredAt: expect.stringMatching(/Z$/),
  });

  const resend = (alert, subscription) => broker.post(`/admin/alerts/${alert.id}/resend`, { subscription });
  expect(await resend(fourth, id)).toMatchObject({ status: 409, message: expect.stringMatching(/still waits/) });
  expect((await resend(second, 'nobody')).status).toBe(404);
  await broker.ok('POST', `/admin/subscriptions/${id}/pause`);
  await broker.ok('POST', `/admin/subscriptions/${id}/set-aside`);
  expect((await undelivered('?offset=2')).undelivered).toMatchObject([
    { state: 'dead-letter', cause: 'An operator made it a dead letter. The endpoint answered HTTP 503.' },
    { state: 'waiting', cause: expect.stringMatching(/^Sending is paused by an operator/) },
  ]);
  expect((await resend(fourth, 'lab')).body.warning).toMatch(/paused/);
  expect(await resend(fourth, id)).toMatchObject({ status: 409, message: expect.stringMatching(/already/) });

  lab.answer = onEvents(({ number }) => (number >= 4 ? 200 : 422));
  await broker.ok('POST', `/admin/subscriptions/${id}/resume`);
  await expect.poll(() => clinicianSees(broker, 'e5')).toMatchObject({ state: 'delivered', delivered: 2 });
  const timeline = await broker.ok('GET', `/admin/alerts/${fourth.id}`);
  expect(timeline).toMatchObject({ resource: 'RiskAssessment/e4', by: '@admin', state: 'delivered' });
  const attemptsFor = (wanted) => timeline.deliveries.find(({ subscription }) => subscription === wanted).attempts;
  expect(attemptsFor(healthy)).toMatchObject([{ outcome: 'success', status: 200 }]);
  expect(
    attemptsFor(id)
      .map(({ status }) => status)
      .join(' '),
  ).toMatch(/^(503 )+200$/);

  // Retention clears a deleted subscription's dead letters away, which must not make them look delivered.
  await broker.ok('DELETE', `/admin/subscriptions/${id}`);
  const redis = broker.redis();
  await expect.poll(() => redis.exists(`maia:1:{default}:dead:${id}`)).toBe(0);
  expect(await deliveryOf(broker, 'e2', id)()).toMatchObject({
    owner: 'lab',
    state: 'stranded',
    deleted: true,
    canResend: false,
  });
  expect(await deliveryOf(broker, 'e4', id)()).toMatchObject({ state: 'delivered', deleted: true, canResend: false });
  expect(await found(broker, { state: 'pending' })).toEqual(['e3', 'e2']);
});

test('a delivered alert says so while its resend has not gone through', async () => {
  const { broker, ehr, id } = await startScene();
  await broker.alert('a');
  await expect.poll(deliveryOf(broker, 'a', id)).toMatchObject({ state: 'delivered' });
  ehr.answer = onEvents(() => 503);
  await broker.ok('POST', `/fhir/Subscription/${id}/$resend`);
  expect(await deliveryOf(broker, 'a', id)()).toMatchObject({ warning: expect.stringMatching(/not gone through/) });
  ehr.answer = () => 200;
  await expect.poll(deliveryOf(broker, 'a', id)).not.toHaveProperty('warning');
});

test('an alert is stranded when the broker switches its subscription off', async () => {
  const { broker, id } = await startScene({ answer: onEvents(() => 503) });
  await broker.alert('a');
  // No request can set an end that has passed.
  await broker.redis().hset(`maia:1:{default}:subscription:${id}`, 'end', 1);
  await expect
    .poll(deliveryOf(broker, 'a', id))
    .toMatchObject({ state: 'stranded', cause: expect.stringMatching(/switched the subscription off/) });
});

test('an unwanted accept is on record and counted, an unwanted merge is not, and a refusal is until it is mended', async () => {
  const broker = await startBroker();
  await broker.seed();
  await broker.alert('unwanted');
  await broker.store(survivor('p', ['100234']));
  await broker.ok('POST', '/fhir/$relay', alertFrom('relayed'));
  await broker.store(evaluation('open'));
  expect(await broker.metric('alerts_unmatched_total', { topic: MAIA_TOPIC })).toBe(2);
  expect(await broker.metric('alerts_unmatched_total')).toBe(2);
  expect((await search(broker)).alerts).toMatchObject([
    { resource: 'RiskAssessment/relayed', state: 'unmatched', by: '@admin' },
    { resource: 'RiskAssessment/unwanted', state: 'unmatched', deliveries: [] },
  ]);
  expect(await broker.redis().keys('*:event:*')).toEqual([]);
  expect(await clinicianSees(broker, 'unwanted')).toEqual({ state: 'unmatched', matched: 0, delivered: 0 });
  expect((await broker.get('/fhir/RiskAssessment/open/$delivery')).status).toBe(404);

  const maia = await broker.as('publisher', 'maia');
  const lacksDevice = (account) => (resource) => {
    about('P7', account)(resource);
    resource.performer.reference = 'Device/unknown';
  };
  expect((await maia.put(evaluation('pushed', 'accepted', lacksDevice('F1')))).status).toBe(422);
  await maia.store(evaluation('clicked', 'open', lacksDevice('F2')));
  expect((await maia.post('/fhir/RiskAssessment/clicked/$accept')).status).toBe(422);
  const unserved = JSON.stringify(alertFrom('foreign')).replace(MAIA_TOPIC, 'urn:unknown');
  expect((await maia.post('/fhir/$relay', unserved)).status).toBe(422);

  expect(await found(broker, { patient: 'P7', state: 'refused' })).toEqual(['clicked', 'pushed']);
  expect(await found(broker, { account: '2026004711', state: 'refused' })).toEqual(['foreign']);
  const [refused] = (await search(broker, { account: 'F1' })).alerts;
  expect(await broker.ok('GET', `/admin/alerts/${refused.id}`)).toMatchObject({
    state: 'refused',
    by: 'maia',
    cause: expect.stringContaining('Device/unknown'),
  });
  expect((await clinicianSees(maia, 'clicked')).state).toBe('refused');

  await maia.alert('pushed', about('P7', 'F1'));
  await broker.ok('DELETE', '/admin/refusals/RiskAssessment/clicked');
  expect((await search(broker, { patient: 'P7' })).alerts).toMatchObject([
    { resource: 'RiskAssessment/pushed', state: 'unmatched' },
  ]);
});

test("the watcher's alert is held, and then delivered", async () => {
  const server = await startScriptedServer('history');
  const { broker, baselineTaken } = await startWatching(server.url);
  await baselineTaken();
  const alerts = async () => (await search(broker, { account: '2026004711', patient: '100234' })).alerts;
  const common = { resource: 'RiskAssessment/a', by: '@watcher', topic: MAIA_TOPIC };
  server.put(evaluation('a', 'accepted', (resource) => (resource.performer.reference = 'Device/late')));
  await expect
    .poll(alerts)
    .toMatchObject([{ ...common, state: 'held', cause: expect.stringContaining('Device/late') }]);
  server.put(evaluation('a', 'accepted'));
  await expect.poll(alerts).toMatchObject([{ ...common, state: 'delivered' }]);
});

test('a relayed alert keeps its id from held to delivered, and one that is given up is never delivered', async () => {
  const [upstream, ehr] = await Promise.all([startReadable(), startReceiver()]);
  const broker = await startBroker({ BROKER_RELAY_URL: upstream.base });
  const id = await broker.subscribe(ehr);
  Object.assign(upstream.failing, { lost: 410, late: 503 });
  for (const bundle of [
    alertFrom('lost', { content: 'id-only' }),
    alertFrom('late', { content: 'id-only' }),
    alertFrom('behind'),
  ])
    await broker.ok('POST', '/fhir/$relay', bundle);

  const [lost, late] = await Promise.all([alertOf(broker, 'lost'), alertOf(broker, 'late')]);
  expect(late).toMatchObject({
    state: 'held',
    cause: expect.stringContaining('HTTP 503'),
    deliveries: [{ subscription: id, state: 'waiting' }],
  });
  expect(await found(broker, { patient: '100234', state: 'held' })).toEqual(['behind']);

  await broker.ok('DELETE', `/admin/relay/held/${lost.id}`);
  delete upstream.failing.late;
  await expect.poll(() => found(broker, { patient: '100234', state: 'delivered' })).toEqual(['behind', 'late']);
  expect(await alertOf(broker, 'late')).toMatchObject({ id: late.id, by: '@admin', deliveries: [{ number: 1 }] });
  expect(await alertOf(broker, 'lost')).toMatchObject({
    state: 'pending',
    deliveries: [{ state: 'stranded', canResend: false }],
  });
});
