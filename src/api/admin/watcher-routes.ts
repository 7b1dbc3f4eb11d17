// Shows operators the watcher's state, and lets them give up a held alert.
import { dismissHeld } from '../../sources/watch/dismiss.js';
import { watcherSchema } from '../../operator/schemas.js';
import { watcherReport } from '../../operator/watcher-report.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { operatorOf, TENANT_QUERY } from './input.js';

export function watcherRoutes({
  store,
  settings,
  writer,
  audit,
}: Uses<'store' | 'settings' | 'writer' | 'audit'>): Route[] {
  return [
    {
      method: 'GET',
      path: '/admin/watcher',
      allow: ['operator'],
      summary: "The watcher's progress, and the alerts that it holds",
      query: TENANT_QUERY,
      returns: watcherSchema,
      handle: async (call) => ({ body: await watcherReport(store, settings, operatorOf(call).tenant) }),
    },
    {
      method: 'DELETE',
      path: '/admin/watcher/held/:type/:id',
      allow: ['operator'],
      summary: 'Give up a held alert',
      query: TENANT_QUERY,
      success: [204],
      handle: async (call) => {
        const operator = operatorOf(call);
        const ref = `${call.param('type')}/${call.param('id')}`;
        await dismissHeld(store, writer, operator.tenant, ref);
        audit.action(operator, 'dismiss', ref);
        return { status: 204 };
      },
    },
  ];
}
