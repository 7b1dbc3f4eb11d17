// Sends items in batches, and tells from the answers what became of each.
import { SetupError } from '../../src/config/setup-error.js';
import { type JsonObject, objectOf, objectsOf, textOf, writeJson } from '../../src/fhir/json.js';
import { MAX_RESOURCE_BYTES } from '../../src/fhir/limits.js';
import { splitReference } from '../../src/fhir/reference.js';
import { type Client, outcomeText, Refused, warningsOf } from '../client.js';
import { isRequestBundle, type Item } from './bundles.js';

export const BATCH_ENTRIES = 100;

type Group = [Item, ...Item[]];

export interface Result {
  place: string;
  stored?: string;
  warnings?: string[];
  error?: string;
  /** Nothing is wrong with it: the broker could not take it just then, or it was not sent. */
  repeat?: true;
  /** Why it does not count as refused, although it is not stored. */
  skipped?: string;
}

function entryFor({ resource, isDeletion }: Item): JsonObject {
  const type = String(resource.resourceType);
  const id = textOf(resource.id);
  if (id === undefined) return { resource, request: { method: 'POST', url: type } };
  const url = `${type}/${encodeURIComponent(id)}`;
  return isDeletion ? { request: { method: 'DELETE', url } } : { resource, request: { method: 'PUT', url } };
}

function isSubscription({ resource, isDeletion }: Item): boolean {
  return resource.resourceType === 'Subscription' && !isDeletion;
}

function travelsAlone(item: Item): boolean {
  return isRequestBundle(item) || isSubscription(item);
}

/** Neighbouring resources share a batch. Their order is kept, since it is the order of the alerts. */
export function inGroups(items: Item[]): Group[] {
  const groups: Group[] = [];
  let bytes = 0;
  for (const item of items) {
    const open = groups.at(-1);
    const fits =
      open &&
      open.length < BATCH_ENTRIES &&
      bytes < MAX_RESOURCE_BYTES &&
      !travelsAlone(open[0]) &&
      !travelsAlone(item);
    bytes = (fits ? bytes : 0) + writeJson(item.resource).length;
    if (fits) open.push(item);
    else groups.push([item]);
  }
  return groups;
}

function failure(place: string, error: string, status: number): Result {
  return { place, error, repeat: status >= 500 || status === 429 || undefined };
}

function success(place: string, stored: string, outcome: unknown): Result {
  const warnings = warningsOf(outcome);
  return { place, stored, warnings: warnings.length > 0 ? warnings : undefined };
}

function entryResult(place: string, response: JsonObject, isInclude = false): Result {
  const { status: statusLine, location, outcome } = response;
  const status = Number.parseInt(String(statusLine));
  if (status < 300) return success(place, textOf(location)?.replace(/\/_history.*/, '') ?? String(statusLine), outcome);
  // A PUT is a 404 only for a type that no topic uses, and so no alert lacks it.
  if (status === 404 && isInclude) return { place, skipped: outcomeText(outcome) };
  return failure(place, `${outcomeText(outcome)} (HTTP ${status})`, status);
}

async function exchange(client: Client, group: Group): Promise<Result[]> {
  const [first] = group;
  const { place, resource } = first;
  if (isSubscription(first)) {
    const { answer, location } = await client.sendForOutcome('/fhir/Subscription', resource);
    return [success(place, splitReference(location)?.ref ?? 'Subscription', answer)];
  }
  const isOwn = isRequestBundle(first);
  const bundle = isOwn ? resource : { resourceType: 'Bundle', type: 'batch', entry: group.map(entryFor) };
  const responses = objectsOf((await client.sendForOutcome('/fhir', bundle)).answer.entry);
  if (responses.length !== [bundle.entry].flat().length) {
    throw new SetupError(`The answer does not say what became of each entry. Is ${client.url} a maia-broker?`);
  }
  return responses.map(({ response }, index) => {
    const item = isOwn ? undefined : group[index];
    return entryResult(item?.place ?? `${place} entry ${index}`, objectOf(response), item?.isInclude);
  });
}

/** A broker that is out of reach from the start is an error of the command; later, of the items that were under way. */
export async function sendGroup(client: Client, group: Group, isFirst: boolean): Promise<Result[]> {
  try {
    return await exchange(client, group);
  } catch (error) {
    if (error instanceof Refused) return group.map(({ place }) => failure(place, error.message, error.status));
    if (isFirst || !(error instanceof SetupError)) throw error;
    return group.map(({ place }) => ({ place, error: error.message, repeat: true }));
  }
}
