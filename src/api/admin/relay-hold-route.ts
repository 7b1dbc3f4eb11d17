// Lets operators give up a relayed event that cannot be completed.
import { notFound } from '../../fhir/outcome.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { operatorOf, TENANT_QUERY } from './input.js';

export function relayHoldRoute({ store, audit }: Uses<'store' | 'audit'>): Route {
  return {
    method: 'DELETE',
    path: '/admin/relay/held/:id',
    allow: ['operator'],
    summary: 'Give up a held relayed event',
    query: TENANT_QUERY,
    success: [204],
    handle: async (call) => {
      const operator = operatorOf(call);
      const id = call.param('id');
      const ref = await store.relay.giveUp(operator.tenant, id);
      if (ref === undefined) throw notFound('No relayed event with this id is held.');
      audit.action(operator, 'dismiss', ref === '' ? id : ref, 'relayed');
      return { status: 204 };
    },
  };
}
