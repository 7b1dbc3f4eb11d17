// Shows operators the waiting room, in one view for each kind of entry, and lets them give an alert up.
import { z } from 'zod';
import { endWaiting } from '../../alerts/waiting-room.js';
import { notFound } from '../../fhir/outcome.js';
import { refusalsSchema, watcherSchema } from '../../operator/schemas.js';
import { watcherReport } from '../../operator/watcher-report.js';
import { giveUpHeld } from '../../sources/watch/held.js';
import { waitingName } from '../../store/waiting/waiting.js';
import type { Call, Route } from '../route.js';
import type { Uses } from '../services.js';
import { described, operatorOf, paging, queryOf, TENANT_QUERY } from './input.js';

const listQuery = z.object(paging);

function refIn(call: Call): string {
  return `${call.param('type')}/${call.param('id')}`;
}

/** The relay's held events are listed with its link. */
export function waitingRoutes({
  store,
  settings,
  intake,
  audit,
}: Uses<'store' | 'settings' | 'intake' | 'audit'>): Route[] {
  /** `giveUp` returns what the audit trail is to name, and its detail. */
  const givingUp = (
    path: string,
    summary: string,
    giveUp: (call: Call, tenant: string) => Promise<[string, string?]>,
  ): Route => ({
    method: 'DELETE',
    path,
    allow: ['operator'],
    summary,
    query: TENANT_QUERY,
    success: [204],
    handle: async (call) => {
      const operator = operatorOf(call);
      audit.action(operator, 'dismiss', ...(await giveUp(call, operator.tenant)));
      return { status: 204 };
    },
  });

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
        const [total, entries] = await Promise.all([
          store.waiting.count(tenant, 'refused'),
          store.waiting.list(tenant, 'refused', offset, count),
        ]);
        const refusals = entries.map(({ ref, topic, savedAt: at, by, status, reason: cause }) => {
          return { ref, topic, at, by, status, cause };
        });
        return { body: { total, refusals } };
      },
    },
    givingUp('/admin/refusals/:type/:id', 'Give up a refused alert', async (call, tenant) => {
      if (await endWaiting(store, tenant, waitingName('refused', refIn(call)), 'given-up')) return [refIn(call)];
      throw notFound('No refusal of this resource is on record.');
    }),
    {
      method: 'GET',
      path: '/admin/watcher',
      allow: ['operator'],
      summary: "The watcher's progress, and the alerts that it holds",
      query: TENANT_QUERY,
      returns: watcherSchema,
      handle: async (call) => ({ body: await watcherReport(store, settings, operatorOf(call).tenant) }),
    },
    givingUp('/admin/watcher/held/:type/:id', 'Give up a held alert', async (call, tenant) => {
      if (await giveUpHeld(store, intake, tenant, refIn(call))) return [refIn(call)];
      throw notFound('No such alert is held.');
    }),
    givingUp('/admin/relay/held/:id', 'Give up a held relayed event', async (call, tenant) => {
      const held = await endWaiting(store, tenant, waitingName('relayed', call.param('id')), 'given-up');
      if (held) return [held.ref || held.alertId, 'relayed'];
      throw notFound('No relayed event with this id is held.');
    }),
  ];
}
