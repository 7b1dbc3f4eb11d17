// What an orchestrator and Prometheus ask of a process: alive, ready, and its metrics.
import { hasRole } from '../access/principal.js';
import type { Route } from './route.js';
import type { Uses } from './services.js';

/** What every process serves, whatever its role. */
export function probeRoutes({ store, metricsPage }: Uses<'store' | 'metricsPage'>): Route[] {
  return [
    {
      method: 'GET',
      path: '/healthz',
      allow: 'anyone',
      lenient: true,
      summary: 'The process is alive',
      serve: () => ({ body: { status: 'alive' } }),
    },
    {
      method: 'GET',
      path: '/readyz',
      allow: 'anyone',
      lenient: true,
      summary: 'A write would be acknowledged now',
      serve: async () => {
        await store.health.requireReady();
        return { body: { status: 'ready' } };
      },
    },
    {
      method: 'GET',
      path: '/metrics',
      allow: ['operator', 'scraper'],
      summary: 'Prometheus metrics',
      handle: async ({ principal }) => ({
        body: await metricsPage.render(hasRole(principal, 'scraper') ? undefined : principal.tenant),
        type: 'text/plain; version=0.0.4',
      }),
    },
  ];
}
