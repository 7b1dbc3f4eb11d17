// Decides, without I/O, what the upstream's notifications and silences say about alerts that have not come.
import type { Link, Miss } from '../../../store/relay-link/relay-links.js';
import type { Notification } from '../notification.js';
import { afterNumber, bounded, newMiss, type TakenEvent, withGap, withoutNumbers } from './misses.js';

/** The shortest period that MAIA takes. */
export const HEARTBEAT_SECONDS = 60;
const SILENT_AFTER_MS = 2 * HEARTBEAT_SECONDS * 1000;

/** Each process that serves `$relay` says so this often. A longer pause than the second is no mere delay. */
export const LISTENING_EVERY_MS = 2000;
const DEAF_AFTER_MS = 10_000;

export const LIMITS_WITHOUT_HEARTBEATS =
  'The upstream sends no heartbeats, so the broker only checks that its subscription is active there. ' +
  'It cannot tell whether the upstream can reach it, and an alert that the upstream drops shows only when the next one comes. ' +
  'Accept a test evaluation to prove the link, and use the watcher instead if you can.';

export function newLink(source: string, now: number): Link {
  return { source, wantedSince: now, hasSent: 'neither', isNumbered: false, lastNumber: 0, misses: [] };
}

function lastSignOfLife({ heardAt, checkedAt }: Link): number | undefined {
  return heardAt === undefined || checkedAt === undefined ? (heardAt ?? checkedAt) : Math.max(heardAt, checkedAt);
}

/** A time that lies ahead, after the clock was set back, proves no life either. */
export function silenceMs(link: Link, now: number): number {
  return Math.abs(now - (lastSignOfLife(link) ?? link.wantedSince));
}

export function isSilent(link: Link, now: number): boolean {
  return silenceMs(link, now) > SILENT_AFTER_MS;
}

/** Numbers belong to one subscription, so its successor's say nothing of the time between the two. */
export function afterLoss(link: Link): Link {
  const { source, wantedSince, heardAt, checkedAt, misses } = link;
  return { ...newLink(source, wantedSince), heardAt, checkedAt, interruption: 'gone', misses: withoutNumbers(misses) };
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

/** Whether an alert could have been dropped since the last sign of life. Before the first, none was expected. */
function wasCutOff(link: Link, now: number): boolean {
  const wasAway = link.wasDeaf === true || link.uncoveredFrom !== undefined;
  return lastSignOfLife(link) !== undefined && (link.interruption !== undefined || wasAway || isSilent(link, now));
}

/** Nothing is counted while a subscription is gone or off. */
function wasCounting({ interruption }: Link): boolean {
  return interruption !== 'gone' && interruption !== 'off';
}

function isAwaitingCount({ cause }: Miss): boolean {
  return cause === 'awaiting-count';
}

const IN_TOUCH = { interruption: undefined, statusReason: undefined, wasDeaf: undefined, uncoveredFrom: undefined };

/**
 * A check has found the subscription active, at an upstream without heartbeats. That gives no count, and the next event
 * may be days away, so a time in which the link was cut off is shown now, until an event's number accounts for it.
 */
export function afterCheck(link: Link, now: number): Link {
  // It proves nothing while no process serves `$relay`.
  const isListening = Math.abs(now - (link.listenedAt ?? -Infinity)) <= DEAF_AFTER_MS;
  if (!isListening) return { ...link, lacksHeartbeats: true };
  const checked = { ...link, ...IN_TOUCH, lacksHeartbeats: true, checkedAt: now };
  if (!wasCutOff(link, now)) return checked;

  const span = { from: link.heardAt ?? link.wantedSince, until: now };
  if (!wasCounting(link)) return { ...checked, misses: bounded([...link.misses, newMiss(span)]) };
  const { id, from } = link.misses.find(isAwaitingCount) ?? newMiss(span);
  const others = link.misses.filter((miss) => !isAwaitingCount(miss));
  return { ...checked, misses: bounded([...others, { id, from, until: now, cause: 'awaiting-count' }]) };
}

/** A handshake or a heartbeat shows that the upstream can be expected to send heartbeats. */
function afterGreeting(link: Link, { type }: Notification): Link {
  if (type !== 'handshake' && type !== 'heartbeat') return link;
  return { ...link, hasSent: link.hasSent === 'heartbeat' ? 'heartbeat' : type, lacksHeartbeats: undefined };
}

/** Notes a sign of life, and whatever it shows to be missing. Its own events count only once they are taken. */
export function afterHearing(link: Link, notification: Notification, now: number): Link {
  const isEvent = notification.type === 'event-notification';
  const isNumbered = hasRealNumbers(link, notification);
  const count = isNumbered ? countBefore(notification) : undefined;
  const known = link.lastNumber ?? count ?? 0;
  // An event with an old number may be a repeat, but a count that falls means that the upstream has lost its past.
  const hasFallen = !isEvent && count !== undefined && count < known;
  // Any handshake but the first shows that the subscription had stopped, even if no check saw that.
  const hadStopped = notification.type === 'handshake' && link.heardAt !== undefined;
  // A count that stays at 1 may never rise.
  const isAccountedFor = wasCounting(link) && count !== undefined && !(known === 1 && showsOnlyOne(notification));

  const span = { from: link.heardAt ?? link.wantedSince, until: now };
  let misses = withGap(link, count ?? 0, now);
  if (hasFallen) misses = [...withoutNumbers(misses), newMiss({ ...span, cause: 'count-restarted' })];
  else if (!isAccountedFor && (hadStopped || wasCutOff(link, now))) misses = [...misses, newMiss(span)];
  else if (isAccountedFor && count >= known) misses = misses.filter((miss) => !isAwaitingCount(miss));
  return {
    ...afterGreeting(link, notification),
    ...IN_TOUCH,
    heardAt: now,
    checkedAt: undefined,
    isNumbered,
    lastNumber: count === undefined ? link.lastNumber : hasFallen ? count : Math.max(known, count),
    misses: bounded(misses),
  };
}

/** These events are on disk. `since` is when the upstream was last heard from before they came. */
export function afterTaking(
  link: Link,
  { events, eventsSinceStart: count }: { events: TakenEvent[]; eventsSinceStart?: number },
  now: number,
  since = link.heardAt ?? now,
): Link {
  const counted = events
    .toSorted((a, b) => (a.number ?? 0) - (b.number ?? 0))
    .reduce((before, event) => afterNumber(before, event, { since, now, count }), link);
  return { ...counted, misses: bounded(counted.misses) };
}
