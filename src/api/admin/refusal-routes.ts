// Shows operators the alerts that were refused at the door, and lets them give one up.
import { z } from 'zod';
import { notFound } from '../../fhir/outcome.js';
import { refusalsSchema } from '../../operator/schemas.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { described, operatorOf, paging, queryOf, TENANT_QUERY } from './input.js';

const listQuery = z.object(paging);

export function refusalRoutes({ store, audit }: Uses<'store' | 'audit'>): Route[] {
  return [
    {
      method: 'GET',
      path: '/admin/refusals',
      allow: ['operator'],
      summary: 'Alerts whose write was refused and has not been mended, oldest first',
      query: described(listQuery),
      returns: refusalsSchema,
      handle: async (call) => {
        const { tenant } = operatorOf(call);
        const { offset, count } = queryOf(listQuery, call);
        const [total, refusals] = await Promise.all([
          store.refusals.count(tenant),
          store.refusals.list(tenant, offset, count),
        ]);
        return { body: { total, refusals } };
      },
    },
    {
      method: 'DELETE',
      path: '/admin/refusals/:type/:id',
      allow: ['operator'],
      summary: 'Give up a refused alert',
      query: TENANT_QUERY,
      success: [204],
      handle: async (call) => {
        const operator = operatorOf(call);
        const ref = `${call.param('type')}/${call.param('id')}`;
        if (!(await store.refusals.clear(operator.tenant, ref)))
          throw notFound('No refusal of this resource is on record.');
        audit.action(operator, 'dismiss', ref);
        return { status: 204 };
      },
    },
  ];
}
