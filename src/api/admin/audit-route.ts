// Lets operators page through the stored audit trail.
import { z } from 'zod';
import { plainObject } from '../../fhir/json.js';
import { auditSchema } from '../../operator/schemas.js';
import { AUDIT_KINDS } from '../../store/activity/audit-lists.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { described, operatorOf, paging, queryOf } from './input.js';

const auditQuery = z.object({
  kind: z.enum(AUDIT_KINDS).default('actions').describe('actions or deliveries'),
  ...paging,
});

export function auditRoute({ store, audit }: Uses<'store' | 'audit'>): Route {
  return {
    method: 'GET',
    path: '/admin/audit',
    allow: ['operator'],
    summary: 'The audit trail, newest first',
    query: described(auditQuery),
    returns: auditSchema,
    handle: async (call) => {
      const { tenant } = operatorOf(call);
      const { kind, offset, count } = queryOf(auditQuery, call);
      await audit.flush();
      const { total, entries } = await store.auditLists.audit(tenant, kind, offset, count);
      return { body: { total, entries: entries.map(plainObject) } };
    },
  };
}
