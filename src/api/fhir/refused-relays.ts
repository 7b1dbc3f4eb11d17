// Leaves a trace of a refused notification, unless it can be seen to hold no event.
import type { Principal } from '../../access/principal.js';
import { noteRefusal } from '../../alerts/waiting-room.js';
import { objectOf, textOf, writeJson } from '../../fhir/json.js';
import { MAX_BUNDLE_ENTRIES } from '../../fhir/limits.js';
import { Refusal } from '../../fhir/outcome.js';
import { inGroups } from '../../fhir/pacing.js';
import { type Ref, splitReference } from '../../fhir/reference.js';
import { type Notification, readNotification } from '../../sources/relay/notification.js';
import { provisionalRef, type TracingServices } from './refused-writes.js';

function readIfPossible(body: unknown): Notification | undefined {
  try {
    return readNotification(body);
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

/** The content of each resource that has an id, by which a refusal of its event can be found. */
function textsIn(notification: Notification | undefined): Map<Ref, string> {
  const resources = notification?.resources.flatMap(({ resource }) => (resource ? [resource] : [])) ?? [];
  return new Map(resources.map((each) => [`${textOf(each.resourceType)}/${textOf(each.id)}`, writeJson(each)]));
}

/** Each event is on record under its focus, so that taking it later clears the record. */
export async function traceRefusedRelay(
  services: TracingServices,
  principal: Principal,
  body: unknown,
  refusal: Refusal,
): Promise<void> {
  if (refusal.status >= 500) return;
  const notification = readIfPossible(body);
  const topic = services.catalog.find(notification?.topic ?? '');
  const bundle = provisionalRef('Bundle', objectOf(body));
  const refs = notification?.events.map(({ focus = '' }) => splitReference(focus)?.ref ?? bundle) ?? [bundle];
  const recorded = [...new Set(refs)].slice(0, MAX_BUNDLE_ENTRIES);
  const known = textsIn(notification);
  await inGroups(recorded, (ref) => {
    const texts = ref === bundle ? [...known.values()] : [known.get(ref) ?? []].flat();
    return noteRefusal(services, principal, { ref, texts, topics: [topic], refusal });
  });
}
