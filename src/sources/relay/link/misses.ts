// Keeps a link's list of what may have been missed, and holds each event's number against it. It does no I/O.
//
// A number that an earlier event has had means one of two things. The upstream has started its count again, as HAPI FHIR
// does after a restart. Or two of its threads have read the counter at the same moment: then both events have the higher
// number, the lower one is skipped, and nothing is missing. So a skipped and a reused number cancel each other if they
// lie close together, in number and in time.
import { randomBytes } from 'node:crypto';
import type { Link, Miss } from '../../../store/relay-link/relay-links.js';

/** Beyond this the oldest are joined, so that a link that flaps for weeks neither grows nor forgets. */
const MAX_MISSES = 50;
const MAX_EXCUSED = 200;

/** How far apart two events of one burst may arrive, and how far apart their numbers may be. No server restarts so fast. */
const BURST_MS = 5000;
const BURST_NUMBERS = 20;

/** An event that is on disk. */
export interface TakenEvent {
  number: number | undefined;
  /** It has not come before. */
  isNew?: boolean;
}

export function newMiss(miss: Omit<Miss, 'id'>): Miss {
  return { ...miss, id: randomBytes(4).toString('hex') };
}

export function bounded(misses: Miss[]): Miss[] {
  if (misses.length <= MAX_MISSES) return misses;
  const joined = misses.slice(0, 1 - MAX_MISSES);
  const from = Math.min(...joined.map((miss) => miss.from));
  const until = Math.max(...joined.map((miss) => miss.until));
  return [newMiss({ from, until }), ...misses.slice(joined.length)];
}

/** For the misses of a count that has ended: in the next one, their numbers belong to other events. */
export function withoutNumbers(misses: Miss[]): Miss[] {
  return misses.map(({ id, from, until, cause }) => ({
    id,
    from,
    until,
    ...(cause === 'count-restarted' && { cause }),
  }));
}

export function isFetchable({ numbers, cause }: Miss): boolean {
  return numbers !== undefined && cause === undefined;
}

function isRecent(time: number, now: number): boolean {
  return Math.abs(now - time) < BURST_MS;
}

/** Leaves out what the rest of a burst may still explain. A server with heartbeats follows the guide, and sends in order. */
export function missesToShow({ misses, hasSent }: Link, now: number): Miss[] {
  const mayBeExplained = (miss: Miss): boolean =>
    miss.cause === 'number-reused' || (hasSent === 'neither' && miss.numbers !== undefined);
  return misses.filter((miss) => !(mayBeExplained(miss) && isRecent(miss.until, now)));
}

function includes({ numbers }: Miss, number: number): boolean {
  return numbers !== undefined && number >= numbers.first && number <= numbers.last;
}

function without(misses: Miss[], number: number): Miss[] {
  return misses.flatMap((miss) => {
    if (!miss.numbers || !includes(miss, number)) return [miss];
    return [
      { first: miss.numbers.first, last: number - 1 },
      { first: number + 1, last: miss.numbers.last },
    ]
      .filter(({ first, last }) => first <= last)
      .map((numbers, index) => (index === 0 ? { ...miss, numbers } : newMiss({ ...miss, numbers })));
  });
}

/** Of the numbers that were skipped in this burst, the one nearest to the given one. */
function skippedNear(misses: Miss[], number: number, now: number): number | undefined {
  return misses
    .flatMap(({ numbers, until }) => (numbers && isRecent(until, now) ? [numbers.last, numbers.first] : []))
    .filter((skipped) => Math.abs(skipped - number) <= BURST_NUMBERS)
    .sort((a, b) => Math.abs(a - number) - Math.abs(b - number))[0];
}

/** Adds the numbers from the link's last one up to `count`. Each number that this burst has reused makes up for one. */
export function withGap(link: Link, count: number, now: number): Miss[] {
  const first = (link.lastNumber ?? count) + 1;
  const reuses = link.misses.filter(({ cause, until }) => cause === 'number-reused' && isRecent(until, now));
  const used = reuses.slice(0, Math.max(0, count - first + 1));
  const misses = link.misses.filter((miss) => !used.includes(miss));
  const numbers = { first: first + used.length, last: count };
  if (numbers.first > numbers.last) return misses;
  return [...misses, newMiss({ from: link.heardAt ?? link.wantedSince, until: now, numbers })];
}

export function afterAcknowledging(link: Link, id: string): Link {
  const { first, last } = link.misses.find((miss) => miss.id === id)?.numbers ?? { first: 1, last: 0 };
  const numbers = Array.from({ length: Math.min(last - first + 1, MAX_EXCUSED) }, (_, index) => last - index);
  const excusedNumbers = [...(link.excusedNumbers ?? []), ...numbers].slice(-MAX_EXCUSED);
  return { ...link, excusedNumbers, misses: link.misses.filter((miss) => miss.id !== id) };
}

function afterReuse(link: Link, number: number, span: Pick<Miss, 'from' | 'until'>): Link {
  // A counter that two threads read at once has been raised twice, so it is never 1.
  const isSameBurst = number > 1 && isRecent(span.from, span.until);
  const skipped = number > 1 ? skippedNear(link.misses, number, span.until) : undefined;
  if (skipped !== undefined) return { ...link, misses: without(link.misses, skipped) };
  if (isSameBurst && (link.lastNumber ?? 0) - number <= BURST_NUMBERS)
    return { ...link, misses: [...link.misses, newMiss({ ...span, cause: 'number-reused' })] };

  // The start of the new count is not fetched: were this only a very late event, the whole past would be delivered again.
  const restart = { ...span, cause: 'count-restarted' } as const;
  const skippedStart = number > 1 ? [newMiss({ ...restart, numbers: { first: 1, last: number - 1 } })] : [];
  const misses = [...withoutNumbers(link.misses), newMiss(restart), ...skippedStart];
  return { ...link, lastNumber: number, excusedNumbers: undefined, misses };
}

/** `since` is when the upstream was last heard from before this event, and `count` how many it says there have been. */
export function afterNumber(
  link: Link,
  { number, isNew }: TakenEvent,
  { since, now, count = 0 }: { since: number; now: number; count: number | undefined },
): Link {
  if (number === undefined) return link;
  const { lastNumber = number - 1, excusedNumbers = [] } = link;
  if (number > lastNumber || link.misses.some((miss) => includes(miss, number))) {
    return {
      ...link,
      lastNumber: Math.max(lastNumber, number),
      misses: without(withGap(link, number - 1, now), number),
      ...(!isNew && { excusedNumbers: [...excusedNumbers, number].slice(-MAX_EXCUSED) }),
    };
  }
  // MAIA numbers every event 1. And a count that is higher than its event's number marks an old event that comes late.
  const isNoReuse = !isNew || number === 0 || lastNumber === 1 || (count > number && count >= lastNumber);
  if (isNoReuse) return link;
  if (excusedNumbers.includes(number))
    return { ...link, excusedNumbers: excusedNumbers.filter((each) => each !== number) };
  return afterReuse(link, number, { from: since, until: now });
}
