// Lets operators filter the stored audit trail, and page through it.
import { z } from 'zod';
import { unreadable } from '../../fhir/outcome.js';
import { searchAudit } from '../../operator/audit-search.js';
import { auditSchema } from '../../operator/schemas.js';
import { AUDIT_KINDS, type AuditKind } from '../../store/activity/audit-lists.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { spanIn } from '../time-bounds.js';
import { described, operatorOf, paging, queryOf } from './input.js';

const text = z.string().trim().optional();

const auditQuery = z.object({
  kind: z.enum(AUDIT_KINDS).default('actions').describe('actions or deliveries'),
  actor: text.describe('Who acted: a name, or the id of their token. For actions'),
  action: text.describe('Such as create, pause or resend. For actions'),
  target: text.describe("Part of what was acted on, or of its owner's name"),
  subscription: text.describe("A subscription's id, or its subscriber's name"),
  outcome: z.enum(['success', 'failure']).optional().describe('success or failure. For deliveries'),
  since: text.describe('The earliest instant, with a time zone'),
  until: text.describe('The latest instant, with a time zone'),
  ...paging,
});

/** The filters on what only one kind of entry has. */
const ONLY_FOR: Record<string, AuditKind> = { actor: 'actions', action: 'actions', outcome: 'deliveries' };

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
      const { kind, offset, count, actor, action, target, subscription, outcome } = queryOf(auditQuery, call);
      for (const [name, itsKind] of Object.entries(ONLY_FOR)) {
        if (call.query.has(name) && kind !== itsKind)
          throw unreadable(`Only ${itsKind} have an ${name}; ask with kind=${itsKind}.`);
      }
      const filter = { actor, action, target, subscription, outcome, span: spanIn(call.query, 'since', 'until') };
      await audit.flush();
      return { body: await searchAudit(store, tenant, kind, filter, { offset, count }) };
    },
  };
}
