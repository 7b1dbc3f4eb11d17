// Lets the admin acknowledge that the store has lost data. That concerns all tenants, so an operator of one may not.
import { notFound } from '../../fhir/outcome.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { operatorOf, TENANT_QUERY } from './input.js';

export function lossRoute({ store, audit }: Uses<'store' | 'audit'>): Route {
  return {
    method: 'DELETE',
    path: '/admin/losses/:id',
    allow: [],
    summary: 'Acknowledge that the store has lost data',
    query: TENANT_QUERY,
    success: [204],
    handle: async (call) => {
      const admin = operatorOf(call);
      const id = call.param('id');
      if (!(await store.losses.acknowledge(id)))
        throw notFound('No loss with this id is open; if one is, the overview shows its current id.');
      audit.action(admin, 'acknowledge', `Loss/${id}`);
      return { status: 204 };
    },
  };
}
