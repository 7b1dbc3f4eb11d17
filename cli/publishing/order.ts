// Sends what a resource refers to before it, without changing the order of the alerts.
import { type JsonObject, objectOf, objectsOf } from '../../src/fhir/json.js';
import { type Ref, splitReference } from '../../src/fhir/reference.js';
import { isRequestBundle, type Item } from './bundles.js';
import { addTo, referencesIn, refOf } from './references.js';

/** MAIA's definitions and Devices. They raise no alert, so one may overtake another. */
const FREE_TYPES = ['Basic', 'Device'];

function resourcesOf(item: Item): JsonObject[] {
  const { resource } = item;
  return isRequestBundle(item) ? objectsOf(resource.entry).map((entry) => objectOf(entry.resource)) : [resource];
}

/** Items that share a lane keep their order: the versions of one resource, and all resources of a type that may alert. */
function lanesOf(item: Item): string[] {
  const lanes = resourcesOf(item).map((resource) => {
    // An entry without a resource may be an `$accept`.
    const type = typeof resource.resourceType === 'string' ? resource.resourceType : 'RiskAssessment';
    return FREE_TYPES.includes(type) ? (refOf(resource) ?? item.place) : type;
  });
  return [...new Set(lanes)];
}

/** The first item that stores each resource. An evaluation is never moved, so it is not among them. */
function providersIn(items: Item[]): Map<Ref | undefined, Item> {
  const providers = new Map<Ref | undefined, Item>();
  for (const item of items.filter(({ isDeletion }) => !isDeletion).reverse()) {
    for (const resource of resourcesOf(item)) {
      if (resource.id !== undefined && resource.resourceType !== 'RiskAssessment') providers.set(refOf(resource), item);
    }
  }
  return providers;
}

/** The given order, except that an item moves up, with those ahead in its lanes, to before the first that needs it. */
export function inSendingOrder(items: Item[]): Item[] {
  const providers = providersIn(items);
  // Each lane's waiting items, with the next at the end.
  const waiting = new Map<string, Item[]>();
  for (const item of items.toReversed()) for (const lane of lanesOf(item)) addTo(waiting, lane, item);
  const placed = new Set<Item>();
  // The lanes of the items whose needs are being placed; nothing may overtake these.
  const held = new Set<string>();

  const place = (item: Item): boolean => {
    if (placed.has(item)) return true;
    const lanes = lanesOf(item);
    if (lanes.some((lane) => held.has(lane))) return false;
    for (const lane of lanes) {
      const queue = waiting.get(lane) ?? [];
      for (let next = queue.at(-1); next && next !== item && !placed.has(item); next = queue.at(-1)) {
        if (!place(next)) return false;
      }
    }
    if (placed.has(item)) return true;
    for (const lane of lanes) held.add(lane);
    for (const { reference } of referencesIn(resourcesOf(item))) {
      const provider = providers.get(splitReference(reference)?.ref);
      if (provider) place(provider);
    }
    for (const lane of lanes) {
      held.delete(lane);
      waiting.get(lane)?.pop();
    }
    placed.add(item);
    return true;
  };
  for (const item of items) place(item);
  return [...placed];
}
