// Finds the resources that travel with an event, and names those that are missing.
import { randomUUID } from 'node:crypto';
import { isObject, type JsonObject, objectOf, plainObject, readJson, textOf, writeJson } from '../fhir/json.js';
import { type Finding, problem, quoted } from '../fhir/outcome.js';
import { localRef, type Ref, splitReference, targetType, typeOf } from '../fhir/reference.js';
import { listOf, tidied } from '../fhir/tidy.js';
import type { CarriedResource } from '../store/events/snapshot.js';
import type { Include } from '../topics/includes.js';

/** Of one include. Each may cost a read, and adds to every bundle. */
const MAX_REFERENCES = 100;

export interface Loaded {
  text: string;
  /** Tidied. */
  data: JsonObject;
}

export type Lookup = (ref: Ref) => Promise<Loaded | undefined>;

export interface Focus extends Loaded {
  ref: Ref;
}

export interface Gathered {
  resources: CarriedResource[];
  /** By the reference as the focus spells it, for filters that look into them. */
  byReference: Map<string, JsonObject>;
  /** The required includes that are not there. */
  findings: Finding[];
}

type Found = CarriedResource & Loaded;

export function loaded(text: string): Loaded {
  return { text, data: tidied(plainObject(text)) };
}

function findContained(focus: Focus, contained: Loaded[], id: string, targets: string[]): Found | undefined {
  const resource = contained.find(({ data }) => data.id === id);
  if (!resource || !targets.includes(textOf(resource.data.resourceType) ?? '')) return undefined;
  return { ref: focus.ref, uuid: randomUUID(), ...resource };
}

/** Read again from the text, so that each keeps its exact numbers. */
function containedIn({ text, data }: Focus): Loaded[] {
  if (data.contained === undefined) return [];
  return listOf(objectOf(readJson(text)).contained)
    .filter(isObject)
    .map((resource) => loaded(writeJson(resource)));
}

function targetOf(reference: string, targets: string[], bases: readonly string[]): Ref | undefined {
  const ref = localRef(reference, bases);
  return ref !== undefined && targets.includes(typeOf(ref)) ? ref : undefined;
}

function absence(include: Include, references: string[], bases: readonly string[]): Finding {
  const wanted = include.targets.join(' or ');
  const reference =
    references.find((each) => include.targets.includes(targetType({ reference: each }) ?? '')) ?? references[0];
  const literal = splitReference(reference ?? '');
  let message = `${include.name} must refer to a ${wanted}: as ${wanted}/id, or as #id of a contained one.`;
  if (literal && include.targets.includes(typeOf(literal.ref))) {
    message =
      literal.base === undefined || bases.includes(literal.base)
        ? `${include.name} refers to ${literal.ref}, which the broker does not have. Publish that first, or in the same transaction.`
        : `${include.name} refers to ${literal.ref} under ${quoted(URL.parse(literal.base)?.host ?? '')}, a base that is not in BROKER_SOURCE_BASES.`;
  }
  return problem('not-found', message, include.element);
}

/** Collects the resources that travel with an event, each once. With `namesAbsent`, one that is not there is still named. */
export async function gather(
  focus: Focus,
  includes: Include[],
  bases: readonly string[],
  lookUp: Lookup,
  namesAbsent: boolean,
): Promise<Gathered> {
  const contained = containedIn(focus);
  const find = async (reference: string, { targets }: Include): Promise<Found | undefined> => {
    if (reference.startsWith('#')) return findContained(focus, contained, reference.slice(1), targets);
    const ref = targetOf(reference, targets, bases);
    if (ref === undefined) return undefined;
    const resource = await lookUp(ref);
    return resource && { ref, ...resource };
  };

  const resources = new Map<string, CarriedResource>();
  const byReference = new Map<string, JsonObject>();
  const findings: Finding[] = [];
  for (const include of includes) {
    const references = include.references(focus.data).flatMap((value) => textOf(objectOf(value).reference) ?? []);
    let satisfied = false;
    for (const reference of [...new Set(references)].slice(0, MAX_REFERENCES)) {
      const found = await find(reference, include);
      if (!found) {
        const ref = namesAbsent ? targetOf(reference, include.targets, bases) : undefined;
        if (ref !== undefined && ref !== focus.ref) resources.set(ref, { ref, awaited: reference });
        continue;
      }
      const { data, ...carried } = found;
      const identity = carried.uuid === undefined ? carried.ref : reference;
      if (identity !== focus.ref) resources.set(identity, carried);
      byReference.set(reference, data);
      satisfied = true;
      if (include.required) break;
    }
    if (include.required && !satisfied) findings.push(absence(include, references, bases));
  }
  return { resources: [...resources.values()], byReference, findings };
}
