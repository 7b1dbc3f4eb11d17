// `$relay`: where an upstream server sends the notifications of its own subscription.
import type { Principal } from '../../access/principal.js';
import { noteRefusal } from '../../alerts/waiting-room.js';
import { objectOf, textOf, writeJson } from '../../fhir/json.js';
import { MAX_BUNDLE_BYTES, MAX_BUNDLE_ENTRIES } from '../../fhir/limits.js';
import { notice, operationOutcome, Refusal, tooLarge, warning } from '../../fhir/outcome.js';
import { inGroups } from '../../fhir/pacing.js';
import { type Ref, splitReference } from '../../fhir/reference.js';
import { type Notification, readNotification } from '../../sources/relay/notification.js';
import type { Taken } from '../../sources/relay/relay.js';
import type { Call, Route } from '../route.js';
import type { Uses } from '../services.js';
import { isFromHapi } from './hapi.js';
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

/**
 * Leaves a trace of a refused notification, unless it can be seen to hold no event.
 * Each event is on record under its focus, so that taking it later clears the record.
 */
async function traceRefusedRelay(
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

/** HAPI FHIR reads any body as a Bundle. If that fails, it sends the event again for a minute, and nothing else meanwhile. */
function wantsNoOutcome(call: Call): boolean {
  return isFromHapi(call) && call.header('prefer') === undefined;
}

function outcomeOf(taken: Taken[]): object {
  const count = (...fates: Taken['fate'][]): number => taken.filter(({ fate }) => fates.includes(fate)).length;
  const refused = `Events that contradict their topic, and go to nobody: ${count('refused')}. \`maia-broker refusals\` lists them.`;
  return operationOutcome([
    notice(
      `Events taken: ${count('published', 'held')}, of which held: ${count('held')}. Repeats: ${count('repeat')}.`,
    ),
    ...(count('refused') > 0 ? [warning('business-rule', refused)] : []),
  ]);
}

export function relayRoute(services: Uses<'relay' | 'link' | 'catalog' | 'store' | 'audit' | 'metrics'>): Route {
  return {
    method: 'POST',
    path: '/fhir/$relay',
    allow: ['publisher', 'relay'],
    summary: "Take an upstream server's notification, and fire its topic once for each event",
    query: { topic: 'The URL of the topic, for notifications that name none' },
    body: 'resource',
    success: [200, 204],
    handle: async (call) => {
      const notification = readNotification(await call.json(MAX_BUNDLE_BYTES), call.query.get('topic') ?? undefined);
      if (notification.events.length > MAX_BUNDLE_ENTRIES)
        throw tooLarge(`A notification may hold ${MAX_BUNDLE_ENTRIES} events; set a max-count on the subscription.`);
      const take = (): Promise<Taken[]> => services.relay.take(call.principal, notification);
      const taken = await (services.link?.listener.around(call.principal, notification, take) ?? take());
      return wantsNoOutcome(call) ? { status: 204 } : { body: outcomeOf(taken) };
    },
    onRefusal: async ({ principal, json }, refusal) => {
      await traceRefusedRelay(services, principal, await json(MAX_BUNDLE_BYTES).catch(() => undefined), refusal);
      return refusal;
    },
  };
}
