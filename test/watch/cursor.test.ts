import { expect, test } from 'vitest';
import { advanced, firstCursor, startOfPoll } from '../../src/sources/watch/cursor.js';

const OVERLAP = 30_000;
const seen = (newest) => ({ newest, serverTime: newest });

test('two polls cover each change, and the overlap is dropped only while the server is long quiet', () => {
  let cursor = firstCursor(seen(100_000), OVERLAP, 0);
  const poll = (now, newest) => startOfPoll((cursor = advanced(cursor, seen(newest), OVERLAP, now)), OVERLAP);
  expect([poll(1, 200_000), poll(2, 200_000), poll(300_000, 200_000)]).toEqual([70_000, 170_000, 170_000]);
  expect([poll(400_000, 200_000), poll(400_001, 900_000), poll(400_002, 900_000)]).toEqual([200_000, 170_000, 870_000]);
});

test('without a Date header, a resource dated in the future does not carry the cursor past our own clock', () => {
  const now = Date.parse('2026-01-01T00:00:00Z');
  const latest = { newest: now + 86_400_000, serverTime: Infinity };
  const once = advanced({ position: now - 1, newest: now - 1, movedAt: now }, latest, 30_000, now);
  expect(startOfPoll(advanced(once, latest, 30_000, now), 30_000)).toBe(now - 30_000);
});
