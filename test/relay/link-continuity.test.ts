import { expect, test } from 'vitest';
import {
  afterCheck,
  afterHearing,
  afterListening,
  afterTaking,
  isSilent,
  newLink,
} from '../../src/sources/relay/link/continuity.js';
import { afterAcknowledging } from '../../src/sources/relay/link/misses.js';

const beat = (eventsSinceStart) => ({ type: 'heartbeat', eventsSinceStart, events: [] });
const event = (...numbers) => ({ type: 'event-notification', events: numbers.map((number) => ({ number })) });

const fresh = (number) => ({ type: 'event-notification', events: [{ number, isNew: true }] });

/** Each step is `[second, notification]`. */
function missedAfter(...steps) {
  let link = newLink('upstream', 0);
  for (const [second, notification] of steps)
    link = afterTaking(afterHearing(link, notification, second * 1000), notification, second * 1000, link.heardAt);
  return link.misses.map(({ from, until, numbers }) =>
    numbers ? `${numbers.first}..${numbers.last}` : `${from / 1000}s-${until / 1000}s`,
  );
}

test('silence begins after two heartbeat periods', () => {
  expect([120_000, 120_001].map((now) => isSilent(newLink('upstream', 0), now))).toEqual([false, true]);
});

test('without numbers, a silence leaves its span, and the wait for the first handshake leaves none', () => {
  expect(missedAfter([500, beat(1)], [560, event(1)], [561, event(1)], [900, beat(1)])).toEqual(['561s-900s']);
});

test('a second handshake leaves a span, unless its count accounts for the time', () => {
  const handshake = (count) => ({ ...beat(count), type: 'handshake' });
  expect([1, 0].map((count) => missedAfter([0, handshake(count)], [9, handshake(count)]))).toEqual([['0s-9s'], []]);
});

test('with numbers, a silence leaves only the events that are missing', () => {
  expect(missedAfter([0, beat(0)], [500, beat(0)], [1000, event(1)])).toEqual([]);
  expect(missedAfter([0, beat(0)], [500, beat(3)], [501, event(2)])).toEqual(['1..1', '3..3']);
  expect(missedAfter([0, beat(0)], [1, event(1, 4)], [2, event(1)])).toEqual(['2..3']);
});

test('a count that falls leaves a span, and the numbers start again from it', () => {
  expect(missedAfter([0, beat(0)], [1, event(1, 2, 3)], [9, beat(0)], [10, event(2)])).toEqual(['1s-9s', '1..1']);
});

test('the spans of a link that flaps are joined, not dropped', () => {
  const missed = missedAfter(...Array.from({ length: 61 }, (_, index) => [index * 200, beat(1)]));
  expect([missed.length, missed[0], missed.at(-1)]).toEqual([50, '0s-2200s', '11800s-12000s']);
});

test('a count that began at 0 and stays at 1 does not account for a silence', () => {
  expect(missedAfter([0, beat(0)], [1, event(1)], [500, beat(1)])).toEqual(['1s-500s']);
  expect(missedAfter([0, beat(0)], [1, event(1)], [500, event(2)])).toEqual([]);
});

/** Each sign of a process is the second of its start, `@`, and the second of the sign. A heartbeat comes before and after them. */
test.each([
  ['one process stays', 1, '0@2 0@4', 0],
  ['the only process restarts', 1, '0@2 3@3 3@5', 1],
  ['one of two restarts', 1, '0@2 3@3 0@4 3@5', 0],
  ['Redis is away', 1, '0@2 0@13 0@15', 1],
  ['a count accounts for a restart', 0, '0@2 3@3', 0],
])('spans if %s', (_, count, signs, spans) => {
  let link = afterHearing(newLink('upstream', 0), beat(count), 0);
  for (const sign of signs.split(' ')) link = afterListening(link, ...sign.split('@').map((second) => second * 1000));
  expect(afterHearing(link, beat(count), 60_000).misses).toHaveLength(spans);
});

test.each([
  ['starts again at 1', [1, 2, 3, 1, 2], ['20s-30s']],
  ['starts again, and its first events are lost', [1, 2, 3, 4, 3], ['30s-40s', '1..2']],
  ['starts again, and its first events come out of order', [1, 2, 3, 2, 1], ['20s-30s']],
  ['starts again after a gap, which its new numbers cannot close', [1, 3, 1, 2], ['0s-10s', '10s-20s']],
  ['starts again and is back at its last number', [1, 2, 2], ['10s-20s', '1..1']],
])('a count that %s', (_, numbers, missed) => {
  expect(missedAfter(...numbers.map((number, index) => [index * 10, fresh(number)]))).toEqual(missed);
});

test('in a burst, each reused number makes up for one skipped number, and no more', () => {
  const burst = (...numbers) => missedAfter(...numbers.map((number, index) => [index / 100, fresh(number)]));
  expect([burst(1, 3, 3), burst(1, 2, 2, 4), burst(1, 4, 4, 3), burst(1, 4, 4)]).toEqual([[], [], [], ['2..2']]);
  expect([burst(1, 2, 4, 3, 3, 6), burst(1, 2, 3, 2, 5, 6)]).toEqual([[], []]);
  expect(burst(1, 2, 2, 3)).toHaveLength(1);
});

test('an event that comes after its gap was acknowledged is no new count', () => {
  const withGap = afterTaking(newLink('upstream', 0), event(1, 2, 4, 5), 0);
  const acknowledged = afterAcknowledging(withGap, withGap.misses[0].id);
  expect(afterTaking(acknowledged, fresh(3), 60_000, 0)).toMatchObject({ lastNumber: 5, misses: [] });
});

test('an event that two requests take at the same moment is no reused number, whichever is noted first', () => {
  const start = afterTaking(newLink('upstream', 0), event(1, 2, 3), 0);
  for (const order of [
    [true, false],
    [false, true],
  ]) {
    const link = order.reduce((before, isNew) => afterTaking(before, { events: [{ number: 4, isNew }] }, 9000), start);
    expect(link).toMatchObject({ lastNumber: 4, misses: [] });
  }
});

test('without heartbeats, checks prevent silence only while a process listens', () => {
  const listenedUntil = (second) => afterListening(newLink('upstream', 0), 0, second * 1000);
  expect([99, 0].map((second) => isSilent(afterCheck(listenedUntil(second), 100_000), 200_000))).toEqual([false, true]);
});
