// Sorts a notification's entries into what each of its events carries. One patient's entry never travels with another's event.
import { randomUUID } from 'node:crypto';
import { objectOf, textOf, writeJson } from '../../fhir/json.js';
import { type Ref, splitReference, typeOf } from '../../fhir/reference.js';
import type { CarriedResource } from '../../store/events/snapshot.js';
import type { Topic } from '../../topics/topic.js';
import type { Notification, NotifiedEvent, NotifiedResource } from './notification.js';

const UUID_URL = /^urn:uuid:([0-9a-fA-F-]{36})$/;

interface Entry extends NotifiedResource {
  /** None if neither the resource nor the entry gives it an id. */
  ref: Ref | undefined;
  type: string | undefined;
  text: string | undefined;
  /** The entry's request names another resource, which contains this one. */
  isContained: boolean;
}

function entryOf(notified: NotifiedResource): Entry {
  const { resource, requestUrl = '', fullUrl = '' } = notified;
  const named = (splitReference(requestUrl) ?? splitReference(fullUrl))?.ref;
  const type = textOf(resource?.resourceType) ?? (named && typeOf(named));
  const isContained = named !== undefined && typeOf(named) !== type;
  const own = splitReference(`${type ?? ''}/${textOf(resource?.id) ?? ''}`)?.ref;
  return {
    ...notified,
    ref: isContained ? named : (own ?? named),
    type,
    text: resource && writeJson(resource),
    isContained,
  };
}

function entriesNamed(reference: string, entries: Entry[]): Entry[] {
  const exact = entries.filter(({ fullUrl }) => fullUrl === reference);
  if (exact.length > 0) return exact;
  const literal = splitReference(reference);
  const version = /\/_history\/([^/]+)$/.exec(reference)?.[1];
  const same = entries.filter(({ ref, isContained }) => literal && ref === literal.ref && !isContained);
  const ofVersion = same.filter(({ resource }) => version && objectOf(resource?.meta).versionId === version);
  return ofVersion.length > 0 ? ofVersion : same;
}

/** Where events name no focus, or share one that comes in several versions, entries belong to them in turn. */
function focusEntry(event: NotifiedEvent, events: NotifiedEvent[], entries: Entry[], topic: Topic): Entry | undefined {
  const alike = events.filter(({ focus }) => focus === event.focus);
  const mayBeFocus = entries.filter(({ type }) => topic.focusTypes.includes(type ?? ''));
  if (event.focus === undefined && events.length === 1) return mayBeFocus[0] ?? entries[0];
  const named = event.focus === undefined ? [] : entriesNamed(event.focus, entries);
  if (named.length > 0) return named.length === alike.length ? named[alike.indexOf(event)] : named[0];
  // A literal reference can be fetched. Any other is of no use, as a `urn:uuid` is where entries have no `fullUrl`.
  if (splitReference(event.focus ?? '')) return undefined;
  return mayBeFocus.length === events.length ? mayBeFocus[events.indexOf(event)] : undefined;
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
function ownEntries(event: NotifiedEvent, focus: Entry | undefined, foci: Set<Ref>, entries: Entry[]): Entry[] {
  const own = new Set([focus ?? [], ...event.context.map((reference) => entriesNamed(reference, entries))].flat());
  for (const entry of own) {
    for (const reference of referencesIn(entry)) {
      for (const target of entriesNamed(reference, entries))
        if (target.ref === undefined || !foci.has(target.ref)) own.add(target);
    }
  }
  return entries.filter((entry) => own.has(entry) || (entry.isContained && entry.ref === focus?.ref));
}

function awaiting(reference: string | undefined): CarriedResource | undefined {
  const ref = splitReference(reference ?? '')?.ref;
  return ref === undefined ? undefined : { ref, awaited: reference };
}

function carriedFocus(reference: string | undefined, entry: Entry | undefined): CarriedResource | undefined {
  if (entry?.text !== undefined) {
    const ref = entry.ref ?? splitReference(`${entry.type ?? ''}/${randomUUID()}`)?.ref;
    return ref === undefined ? undefined : { ref, text: entry.text };
  }
  if (entry?.isDeleted && entry.ref !== undefined) return { ref: entry.ref };
  return awaiting(reference) ?? awaiting(entry?.fullUrl) ?? awaiting(entry?.requestUrl);
}

function carriedContext(entry: Entry, focus: CarriedResource): CarriedResource | undefined {
  const { ref, text, fullUrl = '', isContained } = entry;
  if (text === undefined) return awaiting(fullUrl) ?? awaiting(entry.requestUrl);
  const uuid = UUID_URL.exec(fullUrl)?.[1];
  const keepsUuid = uuid !== undefined && focus.text?.includes(fullUrl);
  if (ref !== undefined && !isContained && !keepsUuid) return { ref, text };
  return { ref: ref ?? focus.ref, uuid: uuid ?? randomUUID(), text };
}

/** For each event, its focus and then the rest in the order in which it came. An `empty` event carries nothing. */
export function carriedBy({ events, resources }: Notification, topic: Topic): CarriedResource[][] {
  const entries = resources.map(entryOf);
  const focusEntries = events.map((event) => focusEntry(event, events, entries, topic));
  const foci = new Set(focusEntries.flatMap((entry) => entry?.ref ?? []));
  return events.map((event, index) => {
    const entry = focusEntries[index];
    const focus = carriedFocus(event.focus, entry);
    if (!focus) return [];
    const own = events.length === 1 ? entries : ownEntries(event, entry, foci, entries);
    const context = [
      ...own.filter((each) => each !== entry).map((each) => carriedContext(each, focus)),
      ...event.context.map(awaiting),
    ];
    const carried = new Map([[focus.ref, focus]]);
    for (const each of context) {
      // An alert whose focus has come does not wait for context that its sender left out.
      const isLeftOut = each?.awaited !== undefined && focus.awaited === undefined;
      if (!each || (isLeftOut && !topic.rules.namesAbsentContext)) continue;
      if (!carried.has(each.uuid ?? each.ref)) carried.set(each.uuid ?? each.ref, each);
    }
    return [...carried.values()];
  });
}
