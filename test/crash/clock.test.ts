import { expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../bench/support/processes.js';
import { buildSteppedClock } from '../../bench/support/stepped-clock.js';
import { redisClient, spawnBroker, tempFolder } from '../support/broker.js';
import { gate, onEvents, startReceiver } from '../support/receiver.js';

// A wait that grew by such a step would outlast any test.
const HOUR = 3600;

/** A broker and a Redis, of which those that are named follow a clock that starts this far ahead. */
async function sceneWithClock(stepped, ahead, options = {}) {
  const clock = buildSteppedClock(tempFolder());
  expect(clock, 'these tests need Linux and a C compiler').toBeDefined();
  clock.setAhead(ahead);
  const envOf = (name) => (stepped.includes(name) ? clock.env : {});
  const redis = await startRedis(tempFolder(), [], envOf('Redis'));
  onTestFinished(() => redis.kill());
  const broker = await spawnBroker({ REDIS_URL: redis.url, BROKER_RETRY_SCHEDULE: '1s', ...envOf('broker') });
  const ehr = await startReceiver();
  await broker.seed();
  const id = await broker.subscribe(ehr, options);

  const hoursAhead = (seconds) => Math.round((seconds - Date.now() / 1000) / HOUR) + 0;
  const [redisTime] = await redisClient(redis.url).time();
  expect([hoursAhead(ehr.requests[0].headers['webhook-timestamp']), hoursAhead(redisTime)]).toEqual(
    ['broker', 'Redis'].map((name) => (stepped.includes(name) ? ahead / HOUR : 0)),
  );
  return { clock, broker, ehr, id };
}

test.each([
  ['broker and Redis', 'keeps running'],
  ['broker and Redis', 'is killed'],
  ['broker', 'keeps running'],
  ['Redis', 'keeps running'],
])('when the clock of %s was an hour fast, and the broker %s, retries and heartbeats go on', async (stepped, fate) => {
  const { clock, broker, ehr } = await sceneWithClock(stepped, HOUR, { heartbeat: 1 });
  const rejecting = await startReceiver(onEvents(() => 400));
  await broker.subscribe(rejecting);
  ehr.answer = () => 503;
  await broker.alert('a');
  await expect.poll(() => rejecting.attempts().length).toBeGreaterThan(2);

  if (fate === 'is killed') await broker.process.kill();
  clock.setAhead(0);
  if (fate === 'is killed') await broker.process.start();
  ehr.answer = rejecting.answer = () => 200;
  await Promise.all([ehr.event(1), rejecting.event(1)]);
  await expect.poll(() => ehr.requests.at(-1).type).toBe('heartbeat');
  expect(await broker.metric('sweep_age_seconds')).toBeLessThan(30);
});

test('a step forward takes no lease from a living worker', async () => {
  const { clock, broker, ehr } = await sceneWithClock('broker and Redis', 0, { timeout: 60 });
  const answered = gate();
  ehr.answer = () => answered;
  await broker.alerts(2);
  await expect.poll(ehr.attempts).toEqual([1]);

  clock.setAhead(HOUR);
  // Five heartbeats outlast the sweep that finds the lease ended, and the notice after it.
  const timer = await startReceiver();
  await broker.subscribe(timer, { heartbeat: 1 });
  await expect.poll(() => timer.of('heartbeat').length).toBeGreaterThan(4);
  answered.open(200);
  await ehr.event(2);
  expect([ehr.attempts(), ehr.mostInFlight]).toEqual([[1, 2], 1]);
});

test('what a clock that ran a year ahead has ended and paused goes on once it is corrected', async () => {
  const end = new Date(Date.now() + 24 * HOUR * 1000).toISOString();
  const { clock, broker, ehr, id } = await sceneWithClock('broker and Redis', 0, { end });
  const [owner, expiring] = [await broker.as('subscriber', 'kis', { expiresIn: '30d' }), await startReceiver()];
  const expiringId = await owner.subscribe(expiring);

  clock.setAhead(365 * 24 * HOUR);
  await broker.reaches(id, 'off');
  await broker.alert('a');
  expect(await broker.ok('GET', `/admin/subscriptions/${expiringId}`)).toMatchObject({
    unscheduled: { 'no-token': 1 },
  });

  clock.setAhead(0);
  await expiring.event(1);
  await broker.reaches(id, 'active');
  await broker.alert('b');
  await expect.poll(ehr.foci).toEqual(['b']);
  expect(broker.process.output).toMatch(/clock has jumped/);
});
