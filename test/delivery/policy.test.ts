import { expect, test } from 'vitest';
import { Crowding } from '../../src/delivery/crowding.js';
import { judge } from '../../src/delivery/judge.js';
import { shielded } from '../../src/network/resolver.js';
import { retryAfterMs } from '../../src/network/retry-after.js';
import { readTiming } from '../../src/subscriptions/channel-rules.js';
import { initialState } from '../../src/subscriptions/lifecycle.js';
import { redriveDelay, retryDelay } from '../../src/subscriptions/policy.js';
import { obstacleToHealing } from '../../src/subscriptions/recovery.js';
import { never } from '../support/receiver.js';
import { BP, upTo } from '../support/samples.js';

const policy = { schedule: [1000, 5000, 60_000] };
const HOUR = 3_600_000;
const NOW = Date.parse('2026-12-01T08:00:00Z');

test('the schedule repeats its last delay, with a jitter of 20 %', () => {
  expect([0, 1, 2, 500].map((failures) => retryDelay(policy, failures, 0.5))).toEqual([1000, 5000, 60_000, 60_000]);
  expect([0, 1].map((chance) => retryDelay(policy, 0, chance))).toEqual([800, 1200]);
});

test('the retries of a crowd are 20 ms apart, for ten seconds at most, and a few failures are no crowd', () => {
  const crowding = new Crowding();
  const waits = upTo(1000).map(() => crowding.afterFailure(0));
  expect([20, 21, 22, 520, 999].map((index) => waits[index])).toEqual([0, 20, 40, 10_000, 10_000]);
  expect([crowding.afterFailure(6000), crowding.afterFailure(11_000)]).toEqual([4020, 0]);
});

test('a crowd lengthens a scheduled wait, by ten times its length at most, but not one that was asked for', () => {
  const state = { ...initialState('kis', 0, 0), status: 'active', definition: { heartbeatMs: 0 } };
  const waitFor = (schedule, waitMs) => {
    const verdict = { kind: 'failed', cause: { reason: 'timeout', text: '' }, waitMs };
    const attempt = { type: 'event-notification', event: { number: 1 }, verdict, endedAt: NOW, crowdedMs: 5000 };
    return judge(state, attempt, { schedule, windowMs: HOUR }).patch.retryAt - NOW;
  };
  expect(Math.abs(waitFor([1000]) - 6000)).toBeLessThanOrEqual(200);
  expect([waitFor([1]), waitFor([1000], 3000)]).toEqual([11, 3000]);
});

test.each([
  ['120', 120_000],
  ['86400', 3_600_000],
  ['Tue, 01 Dec 2026 08:00:30 GMT', 30_000],
  ['Tue, 01 Dec 2026 07:00:00 GMT', undefined],
  ['0', undefined],
  ['-5', undefined],
  ['soon', undefined],
])('Retry-After: %s asks for %s ms', (header, delay) => {
  expect(retryAfterMs(header, NOW)).toBe(delay);
});

test.each([
  [undefined, 10_000],
  [0, 10_000],
  [3, 3000],
  [600, 60_000],
])('a timeout of %s seconds allows %i ms', (valueUnsignedInt, timeoutMs) => {
  const extension = valueUnsignedInt === undefined ? [] : [{ url: `${BP}backport-timeout`, valueUnsignedInt }];
  expect(readTiming({ extension }, false, []).timeoutMs).toBe(timeoutMs);
});

test('a failure long ago, with nothing tried since, does not use up the retry window', () => {
  const verdict = { kind: 'failed', cause: { reason: 'timeout', text: '' } };
  const attempt = { type: 'event-notification', event: { number: 1 }, verdict, endedAt: NOW };
  const statusAfter = (lastAttemptAt) => {
    const state = {
      ...initialState('kis', 0, 0),
      failingSince: NOW - 80 * HOUR,
      lastAttemptAt,
      definition: { heartbeatMs: 0 },
    };
    return judge(state, attempt, { ...policy, windowMs: 72 * HOUR }).patch.status;
  };
  expect([statusAfter(NOW - 80 * HOUR), statusAfter(NOW - 60_000)]).toEqual([undefined, 'error']);
});

test('by default a dead letter is offered after a minute, then at doubling intervals up to 6 h, for 72 h', () => {
  const minutes = Array.from(
    { length: 20 },
    (_, made) => redriveDelay({ ...policy, windowMs: 72 * HOUR }, made) / 60_000,
  );
  expect(minutes).toEqual([1, 2, 4, 8, 16, 32, 64, 128, 256, ...Array(10).fill(360), Infinity]);
});

test('an endpoint that has never answered is tried until the waits add up to an hour, whatever the clock says', () => {
  const obstacle = (unproven, failures) => obstacleToHealing({ unproven, failures }, { ...policy, autoRecover: true });
  // The 62nd failure is that of the retry after 1 s, 5 s and 59 minutes.
  expect([obstacle(1, 62), obstacle(1, 63), obstacle(0, 50_000)]).toEqual([undefined, 'unproven', undefined]);
});

test('in error, Retry-After lengthens the wait for the next handshake, but does not shorten it', () => {
  const state = { ...initialState('kis', 0, 0), status: 'error', failures: 5, definition: { heartbeatMs: 0 } };
  const waitAfter = (waitMs) =>
    judge(state, { type: 'handshake', verdict: { kind: 'failed', cause: {}, waitMs }, endedAt: NOW }, policy).patch
      .retryAt - NOW;
  expect([waitAfter(1000) >= 48_000, waitAfter(HOUR)]).toEqual([true, HOUR]);
});

test('a look-up that hangs is answered with the last addresses, and runs only once', async () => {
  const answers = [['known'], never()];
  const resolve = shielded(async () => answers.shift());
  expect([await resolve('ehr'), await resolve('ehr'), await resolve('ehr')]).toEqual([['known'], ['known'], ['known']]);
});
