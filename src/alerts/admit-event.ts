// Admits an event that a source knows to have happened. No trigger is asked, and its content may still be incomplete.
import type { Principal } from '../access/principal.js';
import { groupedBy } from '../fhir/grouping.js';
import { plainObject } from '../fhir/json.js';
import { oncePer } from '../fhir/once.js';
import { brokenRule } from '../fhir/outcome.js';
import { type Ref, splitReference } from '../fhir/reference.js';
import { Candidate } from '../search/criterion.js';
import type { Commit, IdempotencyKeys } from '../store/commit/commit.js';
import { type CarriedResource, newEventId, type Snapshot } from '../store/events/snapshot.js';
import type { TaskLock } from '../store/schedule/task-locks.js';
import { ending, type Waiting, type WaitingChange, waitingName } from '../store/waiting/waiting.js';
import { type Member, memberOf } from '../subscriptions/subscription-index.js';
import type { Catalog } from '../topics/catalog.js';
import { contradicts } from '../topics/ruling.js';
import type { Topic } from '../topics/topic.js';
import type { Obstacle } from './audience.js';
import { gatherFor, TopicFailure } from './detect.js';
import { loaded, type Lookup } from './gather.js';
import { mergesIn } from './merges.js';
import type { Admitted, PublishParts } from './publish.js';
import { type RefusedAlert, refusalEntry, requireAsRead } from './waiting-room.js';

export interface KnownEvent {
  sender: Principal;
  topic: Topic;
  snapshot: Snapshot;
  /** Why it is incomplete. */
  obstacle?: Obstacle;
  /** On arrival it has idempotency keys. At a later try it has its entry in the waiting room, and a lock. */
  idempotencyKeys?: IdempotencyKeys;
  held?: Waiting;
  taskLock?: TaskLock;
}

/** What filters are held against. Its `resolve()` throws for an include that neither came nor was published here, so that no filter takes it for absent. */
async function candidateOf(
  topic: Topic,
  { resources }: Snapshot,
  catalog: Catalog,
  published: (ref: Ref) => Promise<string | undefined>,
): Promise<Candidate | undefined> {
  const [first] = resources;
  if (first?.text === undefined) return undefined;
  const focus = { ref: first.ref, ...loaded(first.text) };
  const lacking = new Set<Ref>();
  const byName = groupedBy(resources, ({ ref, uuid }) => (uuid === undefined ? ref : `urn:uuid:${uuid}`));
  const contentOf = oncePer(({ text }: CarriedResource) => (text === undefined ? undefined : loaded(text).data));
  const lookUp: Lookup = async (ref) => {
    const text = byName.get(ref)?.[0]?.text ?? (await published(ref));
    if (text === undefined) lacking.add(ref);
    return text === undefined ? undefined : loaded(text);
  };
  // Within one notification, a reference names its entry under whichever base the sender has.
  const sendersBases = first.text.match(/(?<="reference":")[^"]+(?=\/[A-Z][A-Za-z]+\/)/g) ?? [];
  const bases = new Set([...catalog.bases, ...sendersBases]);
  const nameIn = (reference: string): string => {
    const literal = splitReference(reference);
    return literal && (literal.base === undefined || bases.has(literal.base)) ? literal.ref : reference;
  };
  try {
    const { byReference } = await gatherFor(topic, focus, { bases: [...bases] }, lookUp);
    return new Candidate(focus.data, {
      resolve: (reference) => {
        const name = nameIn(reference);
        if (lacking.has(name)) throw new TopicFailure(topic, focus.ref);
        const [carried] = byName.get(name) ?? [];
        return (carried && contentOf(carried)) ?? byReference.get(reference);
      },
    });
  } catch (error) {
    if (error instanceof TopicFailure) return undefined;
    throw error;
  }
}

/** One that has ended or been switched off since is still owed the event, as it is its backlog. */
async function membersOf({ store, catalog }: PublishParts, tenant: string, ids: string[]): Promise<Member[]> {
  const members: Member[] = [];
  for await (const subscription of store.subscriptions.each(tenant, ids)) members.push(memberOf(catalog, subscription));
  return members;
}

/** A held alert goes on under its id, unless that is the id of an event which somebody has been given as ids alone. */
async function idAfterHold({ store }: PublishParts, tenant: string, held: Waiting | undefined): Promise<string> {
  const alert = held && (await store.alerts.read(tenant, held.alertId));
  return alert?.deliveries.every(({ number }) => number === undefined) ? alert.id : newEventId();
}

export async function admitEvent(
  parts: PublishParts,
  tenant: string,
  { sender, topic, snapshot, obstacle, idempotencyKeys, held, taskLock }: KnownEvent,
): Promise<Admitted & { refused?: RefusedAlert }> {
  const { store, catalog } = parts;
  const [{ ref, text } = { ref: '', text: undefined }] = snapshot.resources;
  const focus = text === undefined ? undefined : plainObject(text);
  const refusalName = waitingName('refused', ref);
  const [earlierRefusal] = await Promise.all([
    store.waiting.find(tenant, refusalName),
    held && requireAsRead(store, tenant, { name: held.name, read: held }),
  ]);
  const commitWith = (waiting: WaitingChange[]): Commit => {
    return { now: Date.now(), by: sender.name, taskLock, idempotencyKeys, read: [], writes: [], waiting };
  };

  if (focus && contradicts(topic, focus)) {
    const cause = `The upstream sent ${ref} as an event of ${topic.url}, but its content does not meet that topic's trigger, so no subscriber was given that content. Check the trigger on the upstream server.`;
    const refused = { ref, texts: [text ?? ''], topics: [topic], refusal: brokenRule(cause) };
    const opening = refusalEntry(sender, refused, earlierRefusal, await idAfterHold(parts, tenant, held));
    const commit = commitWith(held ? [ending(held, 'mended'), opening] : [opening]);
    if (idempotencyKeys) commit.idempotencyKeys = { ...idempotencyKeys, toStore: [idempotencyKeys.ifRefused] };
    return { commit, alerts: [], merges: [], changes: [], refused };
  }

  // Only a new event mends a refusal: one that has been held may be older than what was refused.
  const mended = held ? undefined : earlierRefusal;
  const id = mended?.alertId ?? snapshot.id;
  const published = async (included: Ref): Promise<string | undefined> => {
    const stored = await store.resources.read(tenant, included);
    return stored.state === 'live' ? stored.text : undefined;
  };
  const alert = {
    topic,
    snapshot: { ...snapshot, id },
    candidate: await candidateOf(topic, snapshot, catalog, published),
    obstacle,
    entry: {
      name: waitingName('relayed', id),
      by: held?.by ?? sender.name,
      since: held?.since,
      tries: held?.tries ?? 0,
    },
    decided: held && {
      owed: await membersOf(parts, tenant, held.owed),
      undecided: await membersOf(parts, tenant, held.undecided),
    },
  };
  // No earlier version of a relayed Patient is known, so each of its links counts.
  const change = { previous: undefined, current: focus };
  const merges = await mergesIn(ref, change, catalog.bases, () => Promise.resolve(undefined), snapshot.timestamp);
  const waiting = [...(held ? [{ name: held.name, read: held }] : []), ...(mended ? [ending(mended, 'mended')] : [])];
  return { commit: commitWith(waiting), alerts: [alert], merges, changes: [] };
}
