import { expect, test } from 'vitest';
import { tally } from '../../bench/chaos/ledger.js';

/** Three alerts, raised one after the other. They are pushed, unless `changes` say otherwise. */
const acceptsWith = (changes) =>
  new Map(
    ['a', 'b', 'c'].map((focus, index) => [
      focus,
      { source: 'pushed', startedAt: index * 10, acknowledgedAt: index * 10 + 5, ...changes[focus] },
    ]),
  );

/** `a1` is alert a, taken as number 1; `a1!` was refused, `a1?` rejected, and the sender of `a1~` dropped the connection. */
function audit(story, kills = [], { freezes = [], ...changes } = {}) {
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
  const { delivered, ...faults } = tally(acceptsWith(changes), arrivals, kills, freezes);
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

test('it demands order within each source, where only a held alert of the watcher may be overtaken', () => {
  const watched = { source: 'watched' };
  expect(audit('b1 a2 c3', [], { a: { source: 'relayed' } })).toEqual([]);
  expect(audit('c1 b2 a3', [], { a: watched, c: watched })).toEqual(['outOfOrder']);
  expect(audit('b1 a2 c3', [], { a: { ...watched, mayBeHeld: true }, b: watched })).toEqual([]);
  expect(audit('b1 a2 c3', [], { a: watched, b: { ...watched, mayBeHeld: true } })).toEqual(['outOfOrder']);
});

test('it lets a frozen sender repeat its last request, and finish one late when it wakes', () => {
  const frozen = (...spans) => ({ freezes: spans.map(([from, to]) => ({ from, to })) });
  expect(audit('a1 a1 b2 c3', [], frozen([10_001, 35_000]))).toEqual(['repeated']);
  expect(audit('a1 b2 a1 c3', [], frozen([5000, 29_999]))).toEqual(['repeated']);
  expect(audit('a1 b2 b2 c3', [], frozen([5000, 29_999]))).toEqual(['repeated']);
  expect(audit('a1 b2 a1 c3', [], frozen([5000, 21_000]))).toEqual(['outOfOrder', 'repeated', 'unexplained']);
  expect(audit('a1! b2 a1 c3', [], frozen([5000, 19_999]))).toEqual(['outOfOrder']);
});
