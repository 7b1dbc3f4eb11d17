// Leads whoever opens the broker's bare address to what this process serves.
import type { Route } from './route.js';

/** Asked of the process itself: the public URL may lead to another. */
const PROBES = { alive: '/healthz', ready: '/readyz', metrics: '/metrics' };
const PUBLIC = { console: '/console', fhir: '/fhir/metadata', openapi: '/openapi.json' };

export function rootRoute(publicUrl: string, isWorker: boolean): Route {
  const prefix = new URL(publicUrl).pathname.replace(/\/$/, '');
  const links = isWorker
    ? PROBES
    : Object.fromEntries(Object.entries(PUBLIC).map(([name, path]) => [name, publicUrl + path]));
  return {
    method: 'GET',
    path: '/',
    allow: 'anyone',
    lenient: true,
    summary: 'The console for a browser, and links for others',
    serve: ({ header }) =>
      !isWorker && /text\/html/i.test(header('accept') ?? '')
        ? { status: 302, headers: { Location: prefix + PUBLIC.console } }
        : { body: { name: 'maia-broker', links } },
  };
}
