// `$relay`: where an upstream server sends the notifications of its own subscription.
import { MAX_BUNDLE_BYTES, MAX_BUNDLE_ENTRIES } from '../../fhir/limits.js';
import { notice, operationOutcome, tooLarge } from '../../fhir/outcome.js';
import type { Taken } from '../../sources/relay/intake.js';
import { readNotification } from '../../sources/relay/notification.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { traceRefusedRelay } from './refused-relays.js';

export function relayRoute(services: Uses<'relay' | 'link' | 'catalog' | 'store' | 'audit' | 'metrics'>): Route {
  return {
    method: 'POST',
    path: '/fhir/$relay',
    allow: ['publisher', 'relay'],
    summary: "Take an upstream server's notification, and fire its topic once for each event",
    query: { topic: 'The URL of the topic, for notifications that name none' },
    body: 'resource',
    handle: async (call) => {
      const notification = readNotification(await call.json(MAX_BUNDLE_BYTES), call.query.get('topic') ?? undefined);
      if (notification.events.length > MAX_BUNDLE_ENTRIES)
        throw tooLarge(`A notification may hold ${MAX_BUNDLE_ENTRIES} events; set a max-count on the subscription.`);
      const take = (): Promise<Taken> => services.relay.take(call.principal, notification);
      const { placed, held, repeat } = await (services.link?.listener.around(call.principal, notification, take) ??
        take());
      return {
        body: operationOutcome([notice(`Events taken: ${placed + held}, of which held: ${held}. Repeats: ${repeat}.`)]),
      };
    },
    onRefusal: async ({ principal, json }, refusal) => {
      await traceRefusedRelay(services, principal, await json(MAX_BUNDLE_BYTES).catch(() => undefined), refusal);
      return refusal;
    },
  };
}
