// The life cycle of an alert that cannot go out yet, because its write was refused or its content is incomplete.
//
// Its entry is open until a commit mends it or an operator gives it up. store/waiting/ keeps the entries.
import type { Principal } from '../access/principal.js';
import { type JsonObject, plainObject } from '../fhir/json.js';
import { isError, type Refusal } from '../fhir/outcome.js';
import type { Ref } from '../fhir/reference.js';
import { newEventId } from '../store/events/snapshot.js';
import type { StoredResource } from '../store/resources/resources.js';
import type { Store } from '../store/store.js';
import {
  ending,
  LONGEST_WAIT_MS,
  type Waiting,
  type WaitingChange,
  type WaitingKind,
  waitingName,
} from '../store/waiting/waiting.js';
import type { AuditTrail } from '../telemetry/audit.js';
import type { Metrics } from '../telemetry/metrics.js';
import { readChange, ruleOn } from '../topics/ruling.js';
import type { Topic } from '../topics/topic.js';
import { despiteContention } from './contention.js';

const FIRST_BACKOFF_MS = 500;

/** A token bucket for each tenant and kind: so many tries may fail each second, and so many in a burst. */
const FAILED_TRIES_PER_SECOND = 4;
const TRIES_AT_ONCE = 8;

/** The entry that a source was working on has been changed by somebody else. The source reads it again. */
export class EntryChanged extends Error {}

export async function requireAsRead(store: Store, tenant: string, { name, read }: WaitingChange): Promise<void> {
  if ((await store.waiting.find(tenant, name))?.revision !== read?.revision) throw new EntryChanged();
}

// Refusals

export interface RefusedAlert {
  ref: Ref;
  /** The JSON by whose patients and cases a search is to find it. */
  texts: string[];
  /** On which it would have fired. One is `undefined` if the body could not be read. */
  topics: (Topic | undefined)[];
  refusal: Refusal;
}

function contentOf({ text }: StoredResource): JsonObject | undefined {
  return text === undefined ? undefined : plainObject(text);
}

/** Whether the stored version is one that the topic announces, as an accepted evaluation is. */
export function isAnnounced(topic: Topic, stored: StoredResource): boolean {
  try {
    const current = contentOf(stored);
    return current !== undefined && ruleOn(topic, readChange({ previous: undefined, current })).fires;
  } catch {
    return false;
  }
}

/** Whether the resource would have fired, nearly did, or cannot be judged. */
export function wouldHaveFired(topic: Topic, stored: StoredResource, current: JsonObject): boolean {
  try {
    const { fires, findings } = ruleOn(topic, readChange({ previous: contentOf(stored), current }));
    return fires || (findings.some(isError) && !isAnnounced(topic, stored));
  } catch {
    return true;
  }
}

/** A later version that raises no event leaves the refusal open: the accept has still reached nobody. */
export function mends(topic: Topic | undefined, stored: StoredResource, fired: Topic[]): boolean {
  return topic === undefined || fired.includes(topic) || stored.text === undefined || isAnnounced(topic, stored);
}

/** A later refusal of the same resource replaces the reason, and keeps the id and the first time. */
export function refusalEntry(
  { name: by }: Principal,
  { ref, texts, topics: [topic], refusal }: RefusedAlert,
  earlier: Waiting | undefined,
  newId = newEventId(),
): WaitingChange {
  const { alertId = newId, since = Date.now() } = earlier ?? {};
  const { status, message: reason } = refusal;
  const namedIn = texts.map((text) => ({ ref, text }));
  const next = { alertId, ref, topic: topic?.url, by, since, status, reason, namedIn };
  return { name: waitingName('refused', ref), read: earlier, next };
}

export function reportRefusal(
  { audit, metrics }: { audit: AuditTrail; metrics: Metrics },
  sender: Principal,
  { ref, topics, refusal }: RefusedAlert,
): void {
  audit.action(sender, 'refuse', ref, [refusal.status, ...topics.flatMap((topic) => topic?.url ?? [])].join(' '));
  for (const topic of topics) metrics.alertsRefused.inc({ topic: topic?.url ?? '', tenant: sender.tenant });
}

/** Audits, counts and records an alert that was refused before any commit. */
export async function noteRefusal(
  parts: { store: Store; audit: AuditTrail; metrics: Metrics },
  sender: Principal,
  refused: RefusedAlert,
): Promise<void> {
  const { waiting } = parts.store;
  reportRefusal(parts, sender, refused);
  await despiteContention(async () => {
    const earlier = await waiting.find(sender.tenant, waitingName('refused', refused.ref));
    return (await waiting.change(sender.tenant, refusalEntry(sender, refused, earlier))) || undefined;
  });
}

// Trying again

export function backoffMs(tries: number, longestMs = LONGEST_WAIT_MS): number {
  return Math.min(FIRST_BACKOFF_MS * 2 ** tries, longestMs);
}

/**
 * Tries the entries of one kind whose time has come. Tries that get nowhere are rationed, so that the cost does not grow
 * with the number of entries. Those that get somewhere are not, and so all entries are through soon after their common
 * cause is mended. Two sorts of entry never wait for the ration: the first in a line, since later alerts wait for it,
 * and the few newest, which are the likeliest to succeed.
 */
export class Retries {
  private readonly rations = new Map<string, { left: number; at: number }>();

  constructor(
    private readonly store: Store,
    private readonly kind: WaitingKind,
  ) {}

  /** `tryAll` says of each entry whether it got anywhere. Returns whether there may be more to try now. */
  async step(tenant: string, tryAll: (entries: Waiting[]) => Promise<boolean[]>): Promise<boolean> {
    const { waiting } = this.store;
    const now = performance.now();
    const { left, at } = this.rations.get(tenant) ?? { left: TRIES_AT_ONCE, at: now };
    const ration = { left: Math.min(TRIES_AT_ONCE, left + ((now - at) / 1000) * FAILED_TRIES_PER_SECOND), at: now };
    this.rations.set(tenant, ration);

    const [firstInLine, newest, longestDue] = await Promise.all([
      waiting.due(tenant, this.kind, 'first', TRIES_AT_ONCE),
      waiting.list(tenant, this.kind, -TRIES_AT_ONCE, TRIES_AT_ONCE),
      waiting.due(tenant, this.kind, 'others', Math.floor(ration.left)),
    ]);
    const newestDue = newest.filter(({ retryAt = Infinity }) => retryAt <= Date.now());
    const urgent = new Map([...firstInLine, ...newestDue].map((entry) => [entry.name, entry]));
    const rationed = longestDue.filter(({ name }) => !urgent.has(name));
    const gotAnywhere = await tryAll([...rationed, ...urgent.values()]);
    ration.left -= gotAnywhere.slice(0, rationed.length).filter((each) => !each).length;
    return gotAnywhere.length > 0;
  }
}

// Ending

/**
 * Ends an entry without a commit, and returns it; nothing if there is none.
 * `prepare` does what must come before that, and is called again if the entry changes meanwhile.
 */
export async function endWaiting(
  { waiting }: Store,
  tenant: string,
  name: string,
  how: WaitingChange['ending'],
  prepare?: (entry: Waiting) => Promise<void>,
): Promise<Waiting | undefined> {
  const { entry } = await despiteContention(async () => {
    const found = await waiting.find(tenant, name);
    if (found) await prepare?.(found);
    return !found || (await waiting.change(tenant, ending(found, how))) ? { entry: found } : undefined;
  });
  return entry;
}
