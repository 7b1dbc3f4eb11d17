// Sorts a notification's entries into what each of its events carries. One patient's entry never travels with another's event.
import { randomUUID } from 'node:crypto';
import { groupedBy } from '../../fhir/grouping.js';
import { objectOf, textOf, writeJson } from '../../fhir/json.js';
import { mapPaced } from '../../fhir/pacing.js';
import { type Ref, splitReference, typeOf } from '../../fhir/reference.js';
import type { CarriedResource } from '../../store/events/snapshot.js';
import type { Topic } from '../../topics/topic.js';
import { lackingIncludes } from './includes.js';
import type { Notification, NotifiedEvent, NotifiedResource } from './notification.js';

const UUID_URL = /^urn:uuid:([0-9a-fA-F-]{36})$/;
const UUID_URLS = /urn:uuid:[0-9a-fA-F-]{36}/g;

interface Entry extends NotifiedResource {
  place: number;
  /** None if neither the resource nor the entry gives it an id. */
  ref: Ref | undefined;
  type: string | undefined;
  text: string | undefined;
  /** The entry's request names another resource, which contains this one. */
  isContained: boolean;
}

/** The entries that a reference names: the very same list for all references that name the same. */
type LookUp = (reference: string) => Entry[];

function entryOf(notified: NotifiedResource, place: number): Entry {
  const { resource, requestUrl = '', fullUrl = '' } = notified;
  const named = (splitReference(requestUrl) ?? splitReference(fullUrl))?.ref;
  const type = textOf(resource?.resourceType) ?? (named && typeOf(named));
  const isContained = named !== undefined && typeOf(named) !== type;
  const own = splitReference(`${type ?? ''}/${textOf(resource?.id) ?? ''}`)?.ref;
  return {
    ...notified,
    place,
    ref: isContained ? named : (own ?? named),
    type,
    text: resource && writeJson(resource),
    isContained,
  };
}

function versionOf({ ref, resource }: Entry): string | undefined {
  const version = textOf(objectOf(resource?.meta).versionId);
  return version === undefined ? undefined : `${ref} ${version}`;
}

function lookUpAmong(entries: Entry[]): LookUp {
  const whole = entries.filter(({ isContained }) => !isContained);
  const byUrl = groupedBy(entries, ({ fullUrl }) => fullUrl);
  const byRef = groupedBy(whole, ({ ref }) => ref);
  const byVersion = groupedBy(whole, versionOf);
  return (reference) => {
    const ref = splitReference(reference)?.ref ?? '';
    const version = /\/_history\/([^/]+)$/.exec(reference)?.[1] ?? '';
    return byUrl.get(reference) ?? byVersion.get(`${ref} ${version}`) ?? byRef.get(ref) ?? [];
  };
}

/** Where events name no focus, or share one that comes in several versions, entries belong to them in turn. */
function focusEntries(
  events: NotifiedEvent[],
  entries: Entry[],
  entriesNamed: LookUp,
  topic: Topic,
): (Entry | undefined)[] {
  const byFocus = groupedBy(events, ({ focus }) => focus);
  const mayBeFocus = entries.filter(({ type }) => topic.focusTypes.includes(type ?? ''));
  return events.map((event, index) => {
    const { focus } = event;
    if (focus === undefined && events.length === 1) return mayBeFocus[0] ?? entries[0];
    const [named, alike = []] = focus === undefined ? [[]] : [entriesNamed(focus), byFocus.get(focus)];
    if (named.length > 0) return named.length === alike.length ? named[alike.indexOf(event)] : named[0];
    // A literal reference can be fetched. Any other is of no use, as a `urn:uuid` is where entries have no `fullUrl`.
    if (splitReference(focus ?? '')) return undefined;
    return mayBeFocus.length === events.length ? mayBeFocus[index] : undefined;
  });
}

/** Those in a Bundle are about its own entries, and not the notification's. */
function referencesIn({ type, text = '' }: Entry): string[] {
  if (type === 'Bundle') return [];
  return [...text.matchAll(/"reference":"([^"]+)"/g)].flatMap(([, reference]) => reference ?? []);
}

/**
 * Of several events, each takes the entries that it names, and those that these refer to.
 * No reference leads to a focus, or context that two events share would hand each the other's alert.
 */
function ownEntries(event: NotifiedEvent, focus: Entry | undefined, foci: Set<Ref>, entriesNamed: LookUp): Set<Entry> {
  const own = new Set([focus ?? [], ...new Set(event.context.map(entriesNamed))].flat());
  const followed = new Set<Entry[]>();
  for (const entry of own) {
    for (const targets of referencesIn(entry).map(entriesNamed)) {
      if (followed.has(targets)) continue;
      followed.add(targets);
      for (const target of targets) if (target.ref === undefined || !foci.has(target.ref)) own.add(target);
    }
  }
  return own;
}

function awaiting(reference: string | undefined): CarriedResource | undefined {
  const ref = splitReference(reference ?? '')?.ref;
  return ref === undefined ? undefined : { ref, awaited: reference };
}

/** The focus under the base of its first name, in the version that any has. HAPI FHIR has the version only in the `fullUrl`. */
function fullestName(ref: Ref, names: (string | undefined)[]): string {
  const own = names.filter((name) => name !== undefined).filter((name) => splitReference(name)?.ref === ref);
  const base = splitReference(own[0] ?? '')?.base;
  const version = own.map((name) => /\/_history\/[^/]+$/.exec(name)?.[0]).find((each) => each !== undefined);
  return `${base === undefined ? '' : `${base}/`}${ref}${version ?? ''}`;
}

function carriedFocus(reference: string | undefined, entry: Entry | undefined): CarriedResource | undefined {
  if (entry?.text !== undefined) {
    const ref = entry.ref ?? splitReference(`${entry.type ?? ''}/${randomUUID()}`)?.ref;
    return ref === undefined ? undefined : { ref, text: entry.text };
  }
  if (entry?.isDeleted && entry.ref !== undefined) return { ref: entry.ref };
  const names = [reference, entry?.fullUrl, entry?.requestUrl];
  const ref = names.map(awaiting).find((each) => each !== undefined)?.ref;
  return ref === undefined ? undefined : { ref, awaited: fullestName(ref, names) };
}

function carriedContext(entry: Entry, focus: CarriedResource, uuidsInFocus: Set<string>): CarriedResource | undefined {
  const { ref, text, fullUrl = '', isContained } = entry;
  if (text === undefined) return awaiting(fullUrl) ?? awaiting(entry.requestUrl);
  const uuid = UUID_URL.exec(fullUrl)?.[1];
  if (ref !== undefined && !isContained && !uuidsInFocus.has(fullUrl)) return { ref, text };
  return { ref: ref ?? focus.ref, uuid: uuid ?? randomUUID(), text };
}

/**
 * Gives an event's focus, and then the rest in the order in which it came. An `empty` event carries nothing. Events may
 * share all their context, so each one's is gathered only when its turn comes.
 */
export async function carriedBy(
  { events, resources }: Notification,
  topic: Topic,
): Promise<(event: NotifiedEvent) => CarriedResource[]> {
  const entries = await mapPaced(resources, entryOf);
  const entriesNamed = lookUpAmong(entries);
  const containedIn = groupedBy(entries, ({ isContained, ref }) => (isContained ? ref : undefined));
  const ofEvents = focusEntries(events, entries, entriesNamed, topic);
  const foci = new Set(ofEvents.flatMap((entry) => entry?.ref ?? []));
  const entriesOf = (event: NotifiedEvent, focus: Entry | undefined): Entry[] => {
    if (events.length === 1) return entries;
    const own = ownEntries(event, focus, foci, entriesNamed);
    for (const contained of containedIn.get(focus?.ref ?? '') ?? []) own.add(contained);
    return [...own].sort((a, b) => a.place - b.place);
  };

  return (event) => {
    const entry = ofEvents[events.indexOf(event)];
    const focus = carriedFocus(event.focus, entry);
    if (!focus) return [];
    const uuidsInFocus = new Set(focus.text?.match(UUID_URLS));
    const context = [
      ...entriesOf(event, entry)
        .filter((each) => each !== entry)
        .map((each) => carriedContext(each, focus, uuidsInFocus)),
      ...event.context.map(awaiting),
    ];
    const carried = new Map([[focus.ref, focus]]);
    for (const each of context) {
      // An alert whose focus has come does not wait for context that its sender left out.
      const isLeftOut = each?.awaited !== undefined && focus.awaited === undefined;
      if (!each || (isLeftOut && !topic.rules.namesAbsentContext)) continue;
      if (!carried.has(each.uuid ?? each.ref)) carried.set(each.uuid ?? each.ref, each);
    }
    const resources = [...carried.values()];
    if (lackingIncludes(topic, resources).length === 0) return resources;
    // Its includes are to be fetched from the server that it lies on.
    const base = [event.focus, entry?.fullUrl].map((name) => splitReference(name ?? '')?.base).find(Boolean);
    return resources.with(0, { ...focus, awaited: base === undefined ? focus.ref : `${base}/${focus.ref}` });
  };
}
