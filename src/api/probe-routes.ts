import type { Route } from './route.js';
import type { Services } from './services.js';

/** What every process serves, whatever its role. */
export function probeRoutes({ store, metrics }: Services): Route[] {
  return [
    {
      method: 'GET',
      path: '/healthz',
      allow: 'anyone',
      summary: 'The process is alive',
      serve: () => ({ body: { status: 'alive' } }),
    },
    {
      method: 'GET',
      path: '/readyz',
      allow: 'anyone',
      summary: 'A write would be acknowledged now',
      serve: async () => {
        await store.health.requireReady();
        return { body: { status: 'ready' } };
      },
    },
    {
      method: 'GET',
      path: '/metrics',
      allow: [],
      summary: 'Prometheus metrics',
      handle: async () => ({ body: await metrics.registry.metrics(), type: 'text/plain; version=0.0.4' }),
    },
  ];
}
