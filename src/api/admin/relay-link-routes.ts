// Shows operators the relay's state, and lets them acknowledge a span in which alerts may have been missed.
import { instant } from '../../fhir/instant.js';
import { notFound } from '../../fhir/outcome.js';
import { relayReport } from '../../operator/relay-report.js';
import { relaySchema } from '../../operator/schemas.js';
import { afterAcknowledging } from '../../sources/relay/link/misses.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { operatorOf, TENANT_QUERY } from './input.js';

export function relayLinkRoutes({ store, settings, audit }: Uses<'store' | 'settings' | 'audit'>): Route[] {
  return [
    {
      method: 'GET',
      path: '/admin/relay',
      allow: ['operator'],
      summary: "The relay's subscriptions upstream, what it may have missed, and the events that it holds",
      query: TENANT_QUERY,
      returns: relaySchema,
      handle: async (call) => ({ body: await relayReport(store, settings, operatorOf(call).tenant) }),
    },
    {
      method: 'DELETE',
      path: '/admin/relay/missed/:id',
      allow: ['operator'],
      summary: 'Acknowledge a span in which alerts may have been missed',
      query: TENANT_QUERY,
      success: [204],
      handle: async (call) => {
        const operator = operatorOf(call);
        const id = call.param('id');
        for (const [topic, link] of await store.relayLinks.all(operator.tenant)) {
          const miss = link.misses.find((each) => each.id === id);
          if (!miss) continue;
          await store.relayLinks.update(operator.tenant, topic, (stored = link) => afterAcknowledging(stored, id));
          audit.action(operator, 'acknowledge', topic, `missed from ${instant(miss.from)} to ${instant(miss.until)}`);
          return { status: 204 };
        }
        throw notFound('No such span is waiting to be acknowledged.');
      },
    },
  ];
}
