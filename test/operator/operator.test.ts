import { describe, expect, test } from 'vitest';
import { apiFor } from '../support/api.js';
import { clientSettings, runCommand, startBroker, startRedis, startScene } from '../support/broker.js';
import { onEvents, startReceiver } from '../support/receiver.js';

async function stuck() {
  const scene = await startScene({ settings: { BROKER_RETRY_SCHEDULE: '1h' }, answer: onEvents(() => 500) });
  const operator = await scene.broker.as('operator', 'on-call');
  const path = `/admin/subscriptions/${scene.id}`;
  const detail = () => operator.ok('GET', path);
  await scene.broker.alerts(2);
  await expect.poll(detail).toMatchObject({ health: 'failing' });
  return { ...scene, operator, detail, act: (action) => operator.post(`${path}/${action}`) };
}

describe('an operator', () => {
  test('sees who is missing alerts, since when and why, and what to press', async () => {
    const { broker, operator, detail, id } = await stuck();
    const healthy = await broker.subscribe(await startReceiver(), { reason: 'Intensivstation' });
    expect(await detail()).toMatchObject({
      missesAlerts: true,
      since: expect.any(Number),
      cause: 'The endpoint answered HTTP 500.',
      suggestion: 'retry',
      backlog: 2,
      blockingEvent: 1,
      nextRetryAt: expect.any(Number),
      attempts: [{ eventNumber: 1, reason: 'server-error', status: 500 }, { type: 'handshake' }],
    });
    expect(await operator.ok('GET', '/admin/overview')).toMatchObject({
      subscriptions: 2,
      missingAlerts: 1,
      backlog: 2,
      needAttention: [{ id }],
    });
    const ids = async (query) =>
      (await operator.ok('GET', `/admin/subscriptions?${query}`)).subscriptions.map((each) => each.id);
    expect([await ids(''), await ids('offset=1'), await ids('search=INTENSIV')]).toEqual([
      [id, healthy],
      [healthy],
      [healthy],
    ]);
  });

  test('retries, sets aside, replays and repeats the handshake, and each is audited', async () => {
    const { ehr, operator, detail, act } = await stuck();
    await act('retry');
    await expect.poll(async () => (await detail()).attempts).toHaveLength(3);
    expect([(await act('set-aside?event=2')).status, (await act('replay')).status]).toEqual([409, 409]);

    ehr.answer = () => 200;
    await act('set-aside?event=1');
    await expect
      .poll(detail)
      .toMatchObject({ health: 'dead-letters', backlog: 0, deadLetterNumbers: [1], suggestion: 'replay' });
    await act('replay');
    await expect.poll(detail).toMatchObject({ health: 'healthy', deadLetters: 0 });
    await act('handshake');
    await expect.poll(() => ehr.of('handshake')).toHaveLength(2);
    expect(ehr.attempts()).toEqual([1, 1, 2, 1]);
    const { entries } = await operator.ok('GET', '/admin/audit');
    expect(
      entries.filter(({ actor }) => !actor.startsWith('@')).map(({ actor, action }) => `${actor} ${action}`),
    ).toEqual(['handshake', 'replay', 'set-aside', 'retry'].map((action) => `on-call ${action}`));
  });

  test("pauses and resumes from the command line; events keep queueing, and the owner's PUT does not lift it", async () => {
    const { broker, ehr, id } = await startScene();
    const witness = await startReceiver();
    await broker.subscribe(witness);
    const settings = clientSettings(await broker.as('operator'));
    const run = async (...args) => (await runCommand(['subscriptions', ...args], settings)).stdout;
    expect(await run('pause', id)).toMatch(/paused/);
    await broker.update(id, {});
    await broker.alerts(2);
    await witness.event(2);
    const [list, shown] = await Promise.all([run(), run('show', id)]);
    expect([list, shown, ehr.attempts()]).toEqual([
      expect.stringMatching(/paused .* ago +2 +0/),
      expect.stringContaining(`subscriptions resume ${id}`),
      [],
    ]);
    await run('resume', id);
    await expect.poll(ehr.numbers).toEqual([1, 2]);
  });

  test('cannot switch on what its owner switched off', async () => {
    const { broker, id, act } = await stuck();
    await broker.update(id, { status: 'off' });
    expect((await act('handshake')).status).toBe(409);
  });
});

describe('across processes and tenants', () => {
  const METRICS_TOKEN = 'a-token-for-prometheus-and-nothing-else';

  async function fleet() {
    const redis = await startRedis();
    const brokers = await Promise.all(
      [1, 2].map(() => startBroker({ REDIS_URL: redis.url, BROKER_METRICS_TOKEN: METRICS_TOKEN })),
    );
    const [publisher, subscriber, operator] = await Promise.all(
      ['publisher', 'subscriber', 'operator'].map((role) => brokers[0].as(role, role, { tenant: 'north' })),
    );
    const ehr = await startReceiver(onEvents(({ number }) => (number > 3 ? 503 : 200)));
    await Promise.all([
      publisher.seed(),
      brokers[0].seed(),
      subscriber.subscribe(ehr),
      brokers[0].subscribe(await startReceiver()),
    ]);
    await Promise.all([publisher.alerts(5), brokers[1].alerts(1)]);
    await expect.poll(ehr.attempts).toContain(4);
    const total = async (token, name, labels) =>
      (await Promise.all(brokers.map(({ url }) => apiFor(url, token).metric(name, labels)))).reduce((a, b) => a + b);
    return { redis, brokers, operator, total };
  }

  test('metrics are right when summed, and an operator sees one tenant', async () => {
    const { brokers, operator, total } = await fleet();
    const figures = (token) => async () => [
      await total(token, 'events_detected_total'),
      await total(token, 'deliveries_total', { type: 'event-notification', outcome: 'success' }),
      await total(token, 'accept_to_delivery_seconds_count'),
      await total(token, 'backlog_events'),
      await total(token, 'subscriptions'),
    ];
    await expect.poll(figures(METRICS_TOKEN)).toEqual([6, 4, 4, 2, 2]);
    await expect.poll(figures(operator.token)).toEqual([5, 3, 3, 2, 1]);
    expect((await operator.get('/metrics')).text).not.toContain('tenant="default"');

    const reports = await Promise.all(brokers.map((broker) => broker.metric('backlog_events')));
    await brokers[reports.indexOf(2)].stop();
    expect(await brokers[reports.indexOf(0)].metric('backlog_events')).toBe(2);
  });

  test("the charts count all processes' deliveries, and the admin may look into any tenant", async () => {
    const { brokers } = await fleet();
    const traffic = async () => (await brokers[1].ok('GET', '/admin/overview?tenant=north')).traffic;
    await expect
      .poll(async () => (await traffic()).reduce((sum, point) => sum + point.deliveredPerMinute / 12, 0), {
        interval: 200,
      })
      .toBe(3);
    expect(
      (await traffic()).filter(({ medianMs, failedPerMinute }) => medianMs > 0 || failedPerMinute > 0),
    ).not.toEqual([]);
    expect((await brokers[1].ok('GET', '/admin/session')).tenants).toEqual(['default', 'north']);
  });

  test('while Redis is away, a scrape says so and keeps the counters', async () => {
    const { redis, total } = await fleet();
    await redis.kill();
    expect([await total(METRICS_TOKEN, 'redis_up'), await total(METRICS_TOKEN, 'events_detected_total')]).toEqual([
      0, 6,
    ]);
  });
});
