import { expect, test } from 'vitest';
import { eventNumbers } from '../support/api.js';
import { startBroker, startScene } from '../support/broker.js';
import { gate, onEvents, parameter, startReceiver } from '../support/receiver.js';
import { MERGE_TOPIC, survivor, upTo } from '../support/samples.js';

const detailOf = (broker, id) => () => broker.ok('GET', `/admin/subscriptions/${id}`);
const rejecting = (...numbers) => onEvents(({ number }) => (numbers.includes(number) ? 400 : 200));

test('a dead letter is offered again at doubling intervals, under its number and id, and given up aloud', async () => {
  const settings = { BROKER_RETRY_SCHEDULE: '10ms,10ms,100ms', BROKER_RETRY_WINDOW: '1s' };
  const { broker, ehr, id } = await startScene({ settings, answer: rejecting(1) });
  await broker.alerts(2);
  await expect.poll(async () => (await detailOf(broker, id)()).unscheduled).toEqual({ 'given-up': 1 });

  const tries = ehr.of('event-notification').filter(({ number }) => number === 1);
  const waits = tries.slice(3).map(({ at }, index) => at - tries[index + 2].at);
  expect(waits.map((wait, index) => wait >= 100 * 2 ** index - 2)).toEqual([true, true, true]);
  expect(new Set(tries.map(({ headers }) => headers['webhook-id'])).size).toBe(1);
  expect(parameter(await broker.status(id), 'error').valueCodeableConcept.text).toMatch(
    /Dead letters: no\. 1\. Only \$resend or an operator's replay sends 1 of them again\./,
  );
  expect([
    await broker.metric('dead_letters_total'),
    await broker.metric('unscheduled_events', { reason: 'given-up' }),
  ]).toEqual([1, 1]);
});

test('it arrives by itself once the endpoint takes it, and is named until then', async () => {
  const { broker, ehr, id } = await startScene({ answer: rejecting(1, 3) });
  await broker.alerts(4);
  await ehr.event(4);
  await expect
    .poll(async () => (await broker.read(id)).error)
    .toMatch(/Dead letters: no\. 1, 3\. The next is offered again (now|at)/);
  ehr.answer = () => 200;
  await expect.poll(detailOf(broker, id)).toMatchObject({ health: 'healthy', deadLetters: 0 });
  expect([ehr.numbers().toSorted(), (await broker.read(id)).error]).toEqual([upTo(4), undefined]);
});

test('after a proxy has answered 400 to everything, the first success brings the dead letters at once', async () => {
  const { broker, ehr, id } = await startScene({ settings: { BROKER_RETRY_SCHEDULE: `${'10ms,'.repeat(8)}1h` } });
  ehr.answer = () => (ehr.attempts().length > 13 ? 200 : 400);
  await broker.alerts(4);
  await expect.poll(ehr.numbers).toEqual([4, 1, 2, 3]);
  await expect.poll(detailOf(broker, id)).toMatchObject({ health: 'healthy' });
});

test('that holds for dead letters that were given up too, and across error', async () => {
  // Three rejections must fit into the window, also on a busy machine.
  const { broker, ehr, id } = await startScene({ settings: { BROKER_RETRY_WINDOW: '1s' } });
  ehr.answer = () => 400;
  for (const number of upTo(3)) {
    await broker.alert(`e${number}`);
    await expect.poll(detailOf(broker, id)).toMatchObject({ unscheduled: { 'given-up': number } });
  }
  await broker.alert('e4');
  await broker.reaches(id, 'error');
  ehr.answer = () => 200;
  await expect.poll(ehr.numbers).toEqual([4, 1, 2, 3]);
});

test.each([400, 500])('dead letters that are answered with %i hold up live events for one attempt', async (status) => {
  const { broker, ehr } = await startScene({ answer: rejecting(1, 2, 4, 5) });
  await broker.alerts(6);
  await ehr.event(6);
  const [arrived, answered] = [gate(), gate()];
  ehr.answer = ({ number }, response) => {
    if (number > 6) return 200;
    response.setHeader('retry-after', '3600');
    arrived.open(ehr.attempts().length);
    return answered;
  };
  const before = await arrived;
  await broker.alerts(8, 7);
  answered.open(status);
  await ehr.event(8);
  expect(ehr.attempts().slice(before, before + 2)).toEqual([7, 8]);
});

test('a dead endpoint gets one request a step for all its dead letters, and the outage does not use up their window', async () => {
  const settings = { BROKER_RETRY_SCHEDULE: '5ms,5ms,150ms', BROKER_RETRY_WINDOW: '1h' };
  const { broker, ehr, id } = await startScene({ settings, answer: rejecting(1, 2, 4, 5) });
  await broker.alerts(6);
  await ehr.event(6);
  ehr.answer = () => 503;
  const tries = () => ehr.requests.filter(({ status }) => status === 503);
  await expect.poll(() => tries().length).toBeGreaterThan(7);
  expect(
    Math.min(
      ...tries()
        .slice(1)
        .map(({ at }, index) => at - tries()[index].at),
    ),
  ).toBeGreaterThanOrEqual(148);
  expect(await detailOf(broker, id)()).toMatchObject({ health: 'failing', missesAlerts: true });
  ehr.answer = () => 200;
  await expect.poll(() => ehr.numbers().toSorted()).toEqual(upTo(6));
});

test('failing heartbeats do not keep a dead letter from being offered', async () => {
  const { broker, ehr } = await startScene({ settings: { BROKER_RETRY_SCHEDULE: '10ms,10ms,2s' }, heartbeat: 1 });
  ehr.answer = ({ type }) => (type === 'heartbeat' || ehr.attempts().length <= 3 ? 400 : 200);
  await broker.alert('a');
  await ehr.event(1);
  expect(ehr.of('heartbeat').map(({ status }) => status)).toContain(400);
});

test('one that an operator set aside stays aside, after a failed replay and when the others are offered', async () => {
  const { broker, ehr, id } = await startScene({ answer: onEvents(() => 503) });
  await broker.alert('e1');
  await broker.ok('POST', `/admin/subscriptions/${id}/set-aside`);
  ehr.answer = () => 400;
  await broker.ok('POST', `/admin/subscriptions/${id}/replay`);
  await broker.alerts(5, 2);
  await expect.poll(ehr.attempts).toContain(5);
  ehr.answer = () => 200;
  await expect
    .poll(detailOf(broker, id))
    .toMatchObject({ backlog: 0, deadLetterNumbers: [1], unscheduled: { 'set-aside': 1 } });
  expect(ehr.numbers().toSorted()).toEqual([2, 3, 4, 5]);
});

test('a dead letter older than the retention can be followed up at id-only, for the retention from its delivery', async () => {
  const settings = { BROKER_EVENT_RETENTION: '2s', BROKER_AUTO_RECOVER: 'false' };
  const [broker, ehr] = await Promise.all([startBroker(settings), startReceiver(rejecting(1))]);
  const reader = await broker.as('subscriber');
  const own = await reader.subscribe(ehr, { topic: MERGE_TOPIC, content: 'id-only' });
  const kept = async () => eventNumbers(await reader.ok('GET', `/fhir/Subscription/${own}/$events`));
  for (const patient of ['p1', 'p2']) await broker.store(survivor(patient, ['old']));
  await expect.poll(kept).toEqual([1]);

  ehr.answer = () => 200;
  const replayedAt = Date.now();
  await broker.ok('POST', `/admin/subscriptions/${own}/replay`);
  await ehr.event(1);
  await expect.poll(async () => (await reader.get('/fhir/Patient/p1')).status).toBe(404);
  expect(Date.now() - replayedAt).toBeGreaterThanOrEqual(2000);
  expect([await kept(), await broker.redis().keys('*:event:*')]).toEqual([[], []]);
});
