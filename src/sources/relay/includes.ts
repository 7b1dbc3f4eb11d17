// Holds what a relayed event carries against the includes that its topic requires.
import { loaded } from '../../alerts/gather.js';
import { objectOf, textOf } from '../../fhir/json.js';
import { splitReference, typeOf } from '../../fhir/reference.js';
import type { CarriedResource } from '../../store/events/snapshot.js';
import type { Include } from '../../topics/includes.js';
import type { Topic } from '../../topics/topic.js';

function referencesOf(include: Include, focusText: string): string[] {
  try {
    return include.references(loaded(focusText).data).flatMap((value) => textOf(objectOf(value).reference) ?? []);
  } catch {
    return [];
  }
}

function isCarried(reference: string, { targets }: Include, context: CarriedResource[]): boolean {
  const ref = splitReference(reference)?.ref;
  if (ref !== undefined) return targets.includes(typeOf(ref)) && context.some((each) => each.ref === ref && each.text);
  return reference.startsWith('#') || context.some(({ uuid }) => `urn:uuid:${uuid}` === reference);
}

/** None while the focus itself is not there. */
export function lackingIncludes(topic: Topic, [focus, ...context]: CarriedResource[]): Include[] {
  const text = focus?.text;
  if (!focus || text === undefined) return [];
  return topic.includes
    .filter(({ required, type }) => required && type === typeOf(focus.ref))
    .filter((include) => !referencesOf(include, text).some((reference) => isCarried(reference, include, context)));
}

/** Receivers may look for an include by its place, so those that were fetched cannot simply go last. */
export function inOrderOfIncludes({ includes }: Topic, context: CarriedResource[]): CarriedResource[] {
  const placeOf = ({ ref, uuid }: CarriedResource): number => {
    // The `ref` of such an entry is its container's, and does not tell its type.
    if (uuid !== undefined) return -1;
    const place = includes.findIndex(({ targets }) => targets.includes(typeOf(ref)));
    return place < 0 ? includes.length : place;
  };
  return context.toSorted((a, b) => placeOf(a) - placeOf(b));
}
