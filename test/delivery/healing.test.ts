import { expect, test } from 'vitest';
import { freePort } from '../../bench/support/free-port.js';
import { startBroker, startScene } from '../support/broker.js';
import { onEvents, parameter, startReceiver } from '../support/receiver.js';
import { upTo } from '../support/samples.js';

const detailOf = (broker, id) => () => broker.ok('GET', `/admin/subscriptions/${id}`);

/** Returns once an endpoint that is being retried has had this many more requests, so that any other would have too. */
async function retriesPass(broker, count = 5) {
  const witness = await startReceiver(onEvents(() => 503));
  const id = await broker.subscribe(witness, { filters: ['patient:identifier=witness'] });
  await broker.alert(`witness-${id}`, (resource) => (resource.subject.identifier.value = 'witness'));
  await expect.poll(() => witness.attempts().length).toBeGreaterThan(count);
}

test('an EHR that registers before its port opens gets what was accepted meanwhile', async () => {
  const [broker, port] = [await startBroker(), await freePort()];
  await broker.seed();
  const id = await broker.register(`http://127.0.0.1:${port}/hook`);
  await broker.reaches(id, 'error');
  await broker.alerts(3);
  expect((await broker.read(id)).error).toMatch(/refused the connection.*The broker repeats the handshake (now|at 20)/);

  const ehr = await startReceiver(undefined, { port });
  await ehr.event(3);
  expect(ehr.requests.map(({ type, number }) => `${type[0]}${number}`)).toEqual(['h3', 'e1', 'e2', 'e3']);
  expect(parameter(ehr.requests[0].parameters, 'status').valueCode).toBe('requested');
  const { status, error } = await broker.read(id);
  expect([status, error]).toEqual(['active', undefined]);

  const { entries } = await broker.ok('GET', '/admin/audit');
  expect(entries.filter(({ action }) => action === 'status').toReversed()).toMatchObject([
    { actor: '@broker', target: `Subscription/${id}`, detail: 'from requested to error' },
    { actor: '@broker', target: `Subscription/${id}`, detail: 'from error to active' },
  ]);
});

test('a new header that the receiver takes only later heals, and the PUT is audited with its change of status', async () => {
  const { broker, ehr, id } = await startScene();
  ehr.answer = () => 401;
  await broker.update(id, {
    status: 'requested',
    channel: { ...(await broker.read(id)).channel, header: ['Authorization: new'] },
  });
  await broker.reaches(id, 'error');
  await broker.alert('a');
  ehr.answer = ({ headers }) => (headers.authorization === 'new' ? 200 : 401);
  await ehr.event(1);
  expect((await broker.ok('GET', '/admin/audit')).entries).toContainEqual(
    expect.objectContaining({ action: 'update', detail: 'from active to requested' }),
  );
});

test('past the retry window a dead endpoint gets one handshake a step and nothing else, and then its backlog', async () => {
  const settings = { BROKER_RETRY_SCHEDULE: '20ms,200ms', BROKER_RETRY_WINDOW: '300ms' };
  const { broker, ehr, id } = await startScene({ settings, heartbeat: 1 });
  ehr.answer = () => 503;
  await broker.alert('e1');
  await broker.reaches(id, 'error');
  const start = ehr.requests.findLastIndex(({ type }) => type !== 'handshake') + 1;
  await broker.alerts(20, 2);
  await broker.ok('POST', `/fhir/Subscription/${id}/$rotate-secret`);
  await expect.poll(() => ehr.requests.length).toBeGreaterThan(start + 7);

  const tries = ehr.requests.slice(start);
  expect(new Set(tries.map(({ type, bundle }) => `${type} ${bundle.entry.length}`))).toEqual(new Set(['handshake 1']));
  expect(Math.min(...tries.slice(1).map(({ at }, index) => at - tries[index].at))).toBeGreaterThanOrEqual(160);
  expect(await detailOf(broker, id)()).toMatchObject({
    health: 'error',
    missesAlerts: true,
    nextRetryAt: expect.any(Number),
  });

  ehr.answer = () => 200;
  await ehr.event(20);
  expect(ehr.numbers()).toEqual(upTo(20));
});

test.each(['an event', 'a repeated handshake'])(
  'after a 410 to %s nothing is tried, and that is said',
  async (what) => {
    const { broker, ehr, id } = await startScene({
      settings: { BROKER_RETRY_WINDOW: what === 'an event' ? '1h' : '30ms' },
    });
    ehr.answer = ({ type }) => (what === 'an event' || type === 'handshake' ? 410 : 503);
    await broker.alert('a');
    await expect
      .poll(async () => (await broker.read(id)).error)
      .toMatch(/410\. After a 410 nothing is sent until a PUT/);
    expect((await detailOf(broker, id)()).unscheduled).toEqual({ error: 1 });
    await retriesPass(broker);
    expect(ehr.requests.filter(({ status }) => status === 410)).toEqual([ehr.requests.at(-1)]);
  },
);

test('only an endpoint that has never answered 2xx is given up after an hour, and a new one counts as such', async () => {
  const { broker, ehr, id } = await startScene({ settings: { BROKER_RETRY_SCHEDULE: '1h' } });
  const error = async () => (await broker.read(id)).error;
  const failForAnHour = async () => {
    await expect.poll(error).toMatch(/404\. The broker repeats the handshake at/);
    await broker.redis().hincrby(`maia:1:{default}:subscription:${id}`, 'failures', 1);
  };
  ehr.answer = () => 404;
  await broker.update(id, { status: 'requested' });
  await failForAnHour();
  expect(await error()).toMatch(/The broker repeats the handshake at/);

  await broker.update(id, { channel: { ...(await broker.read(id)).channel, endpoint: `${ehr.url}/mistyped` } });
  await broker.alert('a');
  await failForAnHour();
  expect(await error()).toMatch(/404\. This endpoint has never answered with 2xx/);
  expect((await detailOf(broker, id)()).unscheduled).toEqual({ error: 1 });
});

test("an operator's handshake during an outage does not end the retries", async () => {
  const { broker, ehr, id } = await startScene();
  ehr.answer = () => 503;
  await broker.alert('a');
  await broker.ok('POST', `/admin/subscriptions/${id}/handshake`);
  await broker.reaches(id, 'error');
  ehr.answer = () => 200;
  expect((await ehr.event(1)).status).toBe(200);
});

test.each([{ BROKER_AUTO_RECOVER: 'false' }, { BROKER_MAIA_STRICT: 'true' }])(
  'with %o neither error nor a dead letter is tried again, and both are reported, until recovery is switched on',
  async (settings) => {
    const { broker, ehr, id } = await startScene({ settings, answer: onEvents(() => 400) });
    const refusing = await startReceiver(() => 404);
    const failed = await broker.register(refusing.url, { filters: ['patient:identifier=100234'] });
    await broker.update(id, { _criteria: (await broker.read(failed))._criteria });
    await broker.alert('a');
    await expect
      .poll(async () => (await broker.ok('GET', '/admin/overview')).unscheduled)
      .toEqual({ error: 1, 'given-up': 1 });
    expect((await detailOf(broker, id)()).risks.handshake).toMatch(/retries end/);
    await retriesPass(broker);
    expect([ehr.attempts().length, refusing.requests.length]).toEqual([3, 1]);

    await broker.stop();
    ehr.answer = refusing.answer = () => 200;
    await startBroker({ ...settings, BROKER_DATA_DIR: broker.dataDir, BROKER_AUTO_RECOVER: 'true' });
    await Promise.all([ehr.event(1), refusing.event(1)]);
  },
);

test('a subscription that was stored in error without the fields of recovery heals, and its dead letters stay aside', async () => {
  const answer = onEvents(({ number }) => (number === 1 ? 400 : 503));
  const { broker, ehr, id } = await startScene({
    settings: { BROKER_AUTO_RECOVER: 'false', BROKER_RETRY_WINDOW: '1s' },
    answer,
  });
  await broker.alerts(3);
  await broker.reaches(id, 'error');
  const redis = broker.redis();
  const later = [
    'unproven',
    'usualAnswers',
    'lastAttemptClock',
    ...['Answer', 'Since', 'Until', 'From', 'To'].map((part) => `odd${part}`),
  ];
  expect(await redis.hdel(`maia:1:{default}:subscription:${id}`, ...later)).toBe(later.length);
  expect(await redis.del(`maia:1:{default}:rejected:${id}`, `maia:1:{default}:reoffers:${id}`)).toBeGreaterThan(0);
  await broker.stop();

  ehr.answer = () => 200;
  const upgraded = await startBroker({ BROKER_DATA_DIR: broker.dataDir });
  await ehr.event(3);
  await expect
    .poll(detailOf(upgraded, id))
    .toMatchObject({ health: 'dead-letters', backlog: 0, unscheduled: { 'set-aside': 1 } });
  expect(ehr.numbers()).toEqual([2, 3]);
});
