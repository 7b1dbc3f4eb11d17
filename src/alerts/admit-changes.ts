// Admits changes of resources, pushed or watched: reads what they replace, asks the triggers, and gathers the includes.
import { oncePer } from '../fhir/once.js';
import { type Finding, Refusal } from '../fhir/outcome.js';
import { mapPaced } from '../fhir/pacing.js';
import { type Ref, typeOf } from '../fhir/reference.js';
import { newEventId } from '../store/events/snapshot.js';
import type { StoredResource } from '../store/resources/resources.js';
import type { TaskLock } from '../store/schedule/task-locks.js';
import type { Merge } from '../store/subscriptions/subscription.js';
import { ending, type Waiting, type WaitingChange, waitingName } from '../store/waiting/waiting.js';
import type { Catalog } from '../topics/catalog.js';
import type { Topic } from '../topics/topic.js';
import { alertsIn, detect, type Detection, noEvents, reportTopicFailure } from './detect.js';
import { type Draft, draftOf, type Intent } from './draft.js';
import { loaded, type Lookup } from './gather.js';
import { mergesIn } from './merges.js';
import type { Admitted, PublishParts, TenantCache } from './publish.js';
import { mends, requireAsRead } from './waiting-room.js';

export interface ChangeOptions {
  /** Who has made the change, for the alerts that it causes. */
  by?: string;
  /** Stores the change and tells nobody: for what happened before the broker was watching. */
  silent?: boolean;
  /** Asked for included resources before the store is. */
  upstream?: Lookup;
  taskLock?: TaskLock;
  /** For a single intent: what becomes of the source's own entry for it, in the same commit. Its alert gets that one's id. */
  held?: WaitingChange;
}

/** A draft that has been committed. */
export interface Committed extends Draft {
  /** The topics on which it raised an alert, with or without subscribers. */
  fired: Topic[];
  /** What its publisher should hear without asking: that it fired although it is malformed, or that it withdrew an event. */
  warnings: Finding[];
  /** The topics whose earlier event it takes back. */
  withdrawn: Topic[];
}

/** For the audit trail: what a write did besides changing a resource. */
export function auditDetail({ withdrawn }: Committed): string | undefined {
  return withdrawn.length > 0 ? `withdrawal: ${withdrawn.map(({ url }) => url).join(', ')}` : undefined;
}

/** The entry that an earlier refusal of the same write has left, if there is one. */
type EarlierRefusal = Pick<WaitingChange, 'name' | 'read'>;

type Detected = Detection & { draft: Draft; refusal: EarlierRefusal; merges: Merge[] };

/** Finds an include as it will be after the write. `read` begins with what the drafts replace, and grows by what is looked up. */
function lookUpAfter(
  drafts: Draft[],
  { store, catalog }: PublishParts,
  { tenant, permanent }: TenantCache,
  upstream: Lookup | undefined,
): { lookUp: Lookup; read: StoredResource[] } {
  const read = drafts.map(({ before }) => before);
  const known = new Map(drafts.map(({ after }) => [after.ref, after]));
  // However many references lead to a resource, it is parsed once, and filters see one target.
  const contentOf = oncePer(({ state, text }: StoredResource) =>
    state === 'live' && text !== undefined ? loaded(text) : undefined,
  );
  const lookUp: Lookup = async (ref) => {
    const fetched = await upstream?.(ref);
    if (fetched) return fetched;
    const remembered = permanent.get(ref);
    const resource = known.get(ref) ?? remembered ?? (await store.resources.read(tenant, ref));
    const isNew = !known.has(ref);
    if (isNew) read.push(resource);
    known.set(ref, resource);
    if (resource === remembered) return remembered;
    const content = contentOf(resource);
    if (!content) return undefined;
    const found = { ...resource, ...content };
    if (isNew && !catalog.expires(typeOf(ref))) permanent.set(ref, found);
    return found;
  };
  return { lookUp, read };
}

function refusalOf(parts: PublishParts, tenant: string, detected: Detected[]): Refusal {
  for (const failure of detected.flatMap(({ failures }) => failures)) reportTopicFailure(parts, tenant, failure);
  const naming = (ref: Ref, finding: Finding): Finding =>
    detected.length > 1 ? { ...finding, message: `${ref}: ${finding.message}` } : finding;
  return new Refusal(
    422,
    detected.flatMap(({ draft, errors }) => errors.map((finding) => naming(draft.after.ref, finding))),
  );
}

/** Gives a write's alert the id under which it has waited. Returns whether there is such an alert. */
function passOnId({ alertId, topic: url }: Waiting, { events }: Detection): boolean {
  const heir = events.find(({ topic }) => !topic.rules.routine && (url ?? topic.url) === topic.url);
  if (heir) heir.snapshot.id = alertId;
  return heir !== undefined;
}

/** Ends the refusals that these writes mend. Two creates of one transaction can have the same one. */
function mendRefusals(catalog: Catalog, detected: Detected[]): WaitingChange[] {
  const changes = new Map<string, WaitingChange>();
  for (const each of detected) {
    const { name, read } = each.refusal;
    if (changes.get(name)?.ending) continue;
    const isMended = read && mends(catalog.find(read.topic ?? ''), each.draft.after, alertsIn(each));
    if (isMended) passOnId(read, each);
    changes.set(name, isMended ? ending(read, 'mended') : { name, read });
  }
  return [...changes.values()];
}

/** What goes on waiting cannot keep an id that an event has taken. */
function mendHeld(held: WaitingChange, detection: Detection): WaitingChange {
  const isIdTaken = held.read !== undefined && passOnId(held.read, detection);
  return isIdTaken && held.next ? { ...held, next: { ...held.next, alertId: newEventId() } } : held;
}

/** Throws a `Refusal` if any of the changes must not be stored. */
export async function admitChanges(
  parts: PublishParts,
  cache: TenantCache,
  intents: Intent[],
  { by, silent, upstream, taskLock, held }: ChangeOptions,
): Promise<Admitted & { committed: Committed[] }> {
  const { store, catalog } = parts;
  const { tenant, subscriptionIndex } = cache;
  const named = await mapPaced(intents, (intent) => {
    const mayBeAlert = catalog.alertingOn(typeOf(intent.ref)).length > 0;
    return { intent, name: waitingName('refused', (mayBeAlert ? intent.refusedAs?.() : undefined) ?? intent.ref) };
  });
  const reading = named.map(async ({ intent, name }) => {
    const [before, read] = await Promise.all([
      store.resources.read(tenant, intent.ref),
      store.waiting.find(tenant, name),
    ]);
    return { intent, before, refusal: { name, read } };
  });
  const [stored] = await Promise.all([Promise.all(reading), held && requireAsRead(store, tenant, held)]);

  const now = Date.now();
  const drafted = await mapPaced(stored, ({ intent, before, refusal }) => ({
    draft: draftOf(intent, before, now),
    refusal,
  }));
  const drafts = drafted.map(({ draft }) => draft);
  // Deleting frees memory, so it is allowed above the high-water mark.
  if (drafts.some(({ change }) => change?.current)) await store.health.requireRoom();

  const { lookUp, read } = lookUpAfter(drafts, parts, cache, upstream);
  const detected = await mapPaced(drafted, async (each): Promise<Detected> => {
    if (silent) return { ...each, ...noEvents(), merges: [] };
    const { after, change } = each.draft;
    const detection = await detect(each.draft, catalog, subscriptionIndex, lookUp, now);
    return { ...each, ...detection, merges: await mergesIn(after.ref, change, catalog.bases, lookUp, now) };
  });
  if (detected.some(({ errors }) => errors.length > 0)) throw refusalOf(parts, tenant, detected);

  const waiting = [...mendRefusals(catalog, detected), ...(held ? detected.map((each) => mendHeld(held, each)) : [])];
  const writes = drafts
    .filter(({ outcome }) => outcome !== 'skipped')
    .map(({ before, after }) => ({
      ...after,
      keepsText: after.text === before.text,
      expires: after.state === 'deleted' || catalog.expires(typeOf(after.ref)),
    }));
  const changed = silent ? [] : detected.filter(({ draft }) => draft.change);
  return {
    commit: { now, by, taskLock, read, writes, waiting },
    alerts: changed.flatMap(({ events }) => events),
    merges: changed.flatMap(({ merges }) => merges),
    changes: changed.map(({ draft, unasked }) => ({ type: typeOf(draft.after.ref), unasked })),
    committed: detected.map((each) => {
      return { ...each.draft, fired: alertsIn(each), warnings: each.warnings, withdrawn: each.withdrawn };
    }),
  };
}
