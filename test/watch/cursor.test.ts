import { expect, test } from 'vitest';
import { advanced, firstCursor, startOfPoll } from '../../src/sources/watch/cursor.js';

const OVERLAP = 30_000;
const seen = (newest) => ({ newest, serverTime: Infinity });

test('two polls cover each change, and the overlap is dropped only while the server is long quiet', () => {
  let cursor = firstCursor(seen(100_000), OVERLAP, 0);
  const poll = (now, newest) => startOfPoll((cursor = advanced(cursor, seen(newest), OVERLAP, now)), OVERLAP);
  expect([poll(1, 200_000), poll(2, 200_000), poll(300_000, 200_000)]).toEqual([70_000, 170_000, 170_000]);
  expect([poll(400_000, 200_000), poll(400_001, 900_000), poll(400_002, 900_000)]).toEqual([200_000, 170_000, 870_000]);
});
