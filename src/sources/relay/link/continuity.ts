// Decides, without I/O, what the upstream's notifications and silences say about alerts that have not come.
import { randomBytes } from 'node:crypto';
import type { Link, Miss } from '../../../store/relay-link/relay-links.js';
import type { Notification } from '../notification.js';

/** The shortest period that MAIA takes. */
export const HEARTBEAT_SECONDS = 60;
const SILENT_AFTER_MS = 2 * HEARTBEAT_SECONDS * 1000;

/** Each process that serves `$relay` says so this often. A longer pause than the second is no mere delay. */
export const LISTENING_EVERY_MS = 2000;
const DEAF_AFTER_MS = 10_000;

/** Beyond this the oldest are joined, so that a link that flaps for weeks neither grows nor forgets. */
const MAX_MISSES = 50;

export function newLink(source: string, now: number): Link {
  return { source, wantedSince: now, isNumbered: false, lastNumber: 0, misses: [] };
}

/** A time that lies ahead, after the clock was set back, proves no life either. */
export function silenceMs({ heardAt, wantedSince }: Link, now: number): number {
  return Math.abs(now - (heardAt ?? wantedSince));
}

export function isSilent(link: Link, now: number): boolean {
  return silenceMs(link, now) > SILENT_AFTER_MS;
}

function newId(): string {
  return randomBytes(4).toString('hex');
}

function bounded(misses: Miss[]): Miss[] {
  if (misses.length <= MAX_MISSES) return misses;
  const joined = misses.slice(0, 1 - MAX_MISSES);
  const from = Math.min(...joined.map((miss) => miss.from));
  const until = Math.max(...joined.map((miss) => miss.until));
  return [{ id: newId(), from, until }, ...misses.slice(joined.length)];
}

function unfetchable(misses: Miss[]): Miss[] {
  return misses.map(({ id, from, until }) => ({ id, from, until }));
}

/** Numbers belong to one subscription, so its successor's say nothing of the time between the two. */
export function afterLoss(link: Link): Link {
  const { source, wantedSince, heardAt, misses } = link;
  return { ...newLink(source, wantedSince), heardAt, interruption: 'gone', misses: unfetchable(misses) };
}

/** An upstream may drop what it could not deliver, and yet stay `active` and miss no more than one heartbeat. */
export function afterListening(link: Link, startedAt: number, now: number): Link {
  const { listenedAt = now, uncoveredFrom = listenedAt } = link;
  return {
    ...link,
    listenedAt: now,
    wasDeaf: link.wasDeaf === true || now - listenedAt > DEAF_AFTER_MS,
    uncoveredFrom: startedAt > uncoveredFrom ? uncoveredFrom : undefined,
  };
}

/** What a check found: `gone` and `off` outweigh the rest, since no count accounts for them. */
export function afterFinding(link: Link, status: string, isStopped: boolean): Link {
  if (status === 'off' && link.interruption !== 'gone') return { ...link, status, interruption: 'off' };
  return { ...link, status, interruption: link.interruption ?? (isStopped ? 'stopped' : undefined) };
}

/** How many events the upstream says there were before this notification. */
function countBefore({ type, events, eventsSinceStart }: Notification): number | undefined {
  if (type !== 'event-notification') return eventsSinceStart;
  const numbers = events.flatMap(({ number }) => number ?? []);
  return numbers.length === 0 ? undefined : Math.max(0, Math.min(...numbers) - 1);
}

function showsOnlyOne({ type, events, eventsSinceStart }: Notification): boolean {
  const shown = type === 'event-notification' ? events.map(({ number }) => number) : [eventsSinceStart];
  return shown.every((number = 1) => number === 1);
}

export function hasRealNumbers(link: Link, notification: Notification): boolean {
  return link.isNumbered || !showsOnlyOne(notification);
}

/** Notes a sign of life, and whatever it shows to be missing. Its own events count only once they are taken. */
export function afterHearing(link: Link, notification: Notification, now: number): Link {
  const isEvent = notification.type === 'event-notification';
  const isNumbered = hasRealNumbers(link, notification);
  const count = isNumbered ? countBefore(notification) : undefined;
  const known = link.lastNumber ?? count ?? 0;
  // An event with an old number is a repeat, but a count that falls means that the upstream has lost its past.
  const hasFallen = !isEvent && count !== undefined && count < known;
  // Any handshake but the first shows that the subscription had stopped, even if no check saw that.
  const hadStopped = link.interruption !== undefined || notification.type === 'handshake';
  const wasAway = link.wasDeaf === true || link.uncoveredFrom !== undefined;
  const wasCutOff = hadStopped || wasAway || isSilent(link, now);
  // Nothing is counted while a subscription is gone or off, and a count that stays at 1 may never rise.
  const wasCounting = link.interruption !== 'gone' && link.interruption !== 'off';
  const isAccountedFor = wasCounting && count !== undefined && !(known === 1 && showsOnlyOne(notification));

  const span = { from: link.heardAt ?? link.wantedSince, until: now };
  const misses = hasFallen ? unfetchable(link.misses) : [...link.misses];
  if (link.heardAt !== undefined && (hasFallen || (wasCutOff && !isAccountedFor)))
    misses.push({ id: newId(), ...span });
  if (count !== undefined && count > known)
    misses.push({ id: newId(), ...span, numbers: { first: known + 1, last: count } });
  return {
    ...link,
    heardAt: now,
    interruption: undefined,
    wasDeaf: undefined,
    uncoveredFrom: undefined,
    isNumbered,
    lastNumber: count === undefined ? link.lastNumber : hasFallen ? count : Math.max(known, count),
    misses: bounded(misses),
  };
}

function without(miss: Miss, number: number): Miss[] {
  if (!miss.numbers || number < miss.numbers.first || number > miss.numbers.last) return [miss];
  return [
    { first: miss.numbers.first, last: number - 1 },
    { first: number + 1, last: miss.numbers.last },
  ]
    .filter(({ first, last }) => first <= last)
    .map((numbers, index) => ({ ...miss, numbers, id: index === 0 ? miss.id : newId() }));
}

/** These events are on disk. One that skips a number within its bundle leaves a gap like any other. */
export function afterTaking(link: Link, { events }: Pick<Notification, 'events'>, now: number): Link {
  let { lastNumber, misses } = link;
  for (const number of events.flatMap((event) => event.number ?? []).sort((a, b) => a - b)) {
    if (lastNumber !== undefined && number > lastNumber + 1) {
      const numbers = { first: lastNumber + 1, last: number - 1 };
      misses = [...misses, { id: newId(), from: link.heardAt ?? now, until: now, numbers }];
    }
    misses = misses.flatMap((miss) => without(miss, number));
    lastNumber = Math.max(lastNumber ?? 0, number);
  }
  return { ...link, lastNumber, misses: bounded(misses) };
}
