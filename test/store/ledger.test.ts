import { expect, test } from 'vitest';
import { tally } from '../../bench/chaos/ledger.js';

const accepts = new Map(
  ['a', 'b', 'c'].map((focus, index) => [focus, { startedAt: index * 10, acknowledgedAt: index * 10 + 5 }]),
);

/** `a1` is alert a, taken as number 1; `a1!` was refused, `a1?` rejected, and the sender of `a1~` dropped the connection. */
function audit(story, kills = []) {
  const arrivals = story.split(' ').map(([focus, number, mark], index) => {
    const at = (index + 1) * 10_000;
    return {
      focus,
      number: Number(number),
      webhookId: focus,
      at,
      takenAt: mark === '!' || mark === '?' ? undefined : at,
      rejected: mark === '?',
      droppedAt: mark === '~' ? at : undefined,
    };
  });
  const { delivered, ...faults } = tally(accepts, arrivals, kills);
  return Object.keys(faults).filter((name) => faults[name] > 0);
}

test("the chaos run's ledger notices each kind of fault", () => {
  expect(audit('a1! a1 b2 c3')).toEqual([]);
  expect(audit('a1 b2')).toEqual(['lost']);
  expect(audit('a1! b2 a1 c3')).toEqual(['outOfOrder']);
  expect(audit('a1? a1? a1? b2 a1 c3')).toEqual(['deadLetters']);
  expect(audit('a1? a1? a1? b2 c3')).toEqual(['lost', 'deadLetters']);
  expect(audit('a1? a1? b2 a1 c3')).toEqual(['outOfOrder']);
  expect(audit('a1? a1? a1? b2! c3 b2 a1')).toEqual(['outOfOrder', 'deadLetters']);
  expect(audit('b1 a2 c3')).toEqual(['outOfOrder']);
  expect(audit('a1 b2 c2')).toEqual(['misnumbered']);
  expect(audit('a1 a1 b2 c3', [10_001])).toEqual(['repeated']);
  expect(audit('a1 a1! a1! a1 b2 c3', [10_001])).toEqual(['repeated']);
  expect(audit('a1~ a1 b2 c3')).toEqual(['repeated', 'dropped']);
  expect(audit('a1 a1 b2 c3', [40_000])).toEqual(['repeated', 'unexplained']);
});
