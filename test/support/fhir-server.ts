import { createServer } from 'node:http';
import { expect } from 'vitest';
import { startBroker } from './broker.js';
import { DIALECTS, terse } from './fhir-dialects.js';
import { lister } from './fhir-lists.js';
import { serve, startReceiver } from './receiver.js';
import { definition, device } from './samples.js';

export function capabilities(...codes) {
  const resource = [{ type: 'RiskAssessment', interaction: codes.map((code) => ({ code })) }];
  return { resourceType: 'CapabilityStatement', rest: [{ mode: 'server', resource }] };
}

/**
 * A FHIR server whose clock, versions and faults a test scripts. Its clock is years behind the broker's,
 * and its pages hold two entries. `intercept` may answer a request in its place.
 * `kind` names a dialect, or is `history` or `search` for a terse server that offers that.
 */
export async function startScriptedServer(kind) {
  const log = [];
  const nextVersion = (id) => server.versionId(log.filter((each) => each.id === id).length + 1);
  const server = {
    now: Date.parse('2020-06-01T12:00:00Z'),
    dialect: { ...(DIALECTS[kind] ?? terse(kind)) },
    pageSize: 2,
    entriesServed: 0,
    requests: [],
    resources: { 'Basic/aki-rule': definition(), 'Device/maia': device() },
    intercept: () => false,
    linkBase: undefined,
    versionId: (count) => String(count),
    /** Without a time, the clock moves on a second first. */
    put(resource, at = (server.now += 1000)) {
      const versionId = nextVersion(resource.id);
      log.push({
        id: resource.id,
        at,
        resource: { ...resource, meta: { ...resource.meta, versionId, lastUpdated: new Date(at).toISOString() } },
      });
    },
    delete: (id) => log.push({ id, at: (server.now += 1000), versionId: nextVersion(id) }),
    polls: () =>
      server.requests.filter(
        ({ url }) => /_since=|_lastUpdated=ge/.test(url) && !/offset|_skip|page=|ct=|=lt/.test(url),
      ).length,
    /** Waits until a poll that began after now has been dealt with. */
    async polled() {
      const before = server.polls();
      await expect.poll(server.polls).toBeGreaterThan(before + 1);
    },
  };

  const list = lister(server, log);
  const port = await serve(
    createServer((request, response) => {
      server.requests.push(request);
      if (server.intercept(request, response)) return;
      const url = new URL(request.url, server.url);
      const path = url.pathname.replace('/r4/', '');
      const statement = capabilities('search-type', ...(server.dialect.history ? ['history-type'] : []));
      const resource = { metadata: statement, ...server.resources }[path];
      const isList = path.startsWith('RiskAssessment') || url.searchParams.has('_getpages');
      const [status, body] = isList ? list(url) : [resource ? 200 : 404, resource];
      response.writeHead(status, { date: new Date(server.now + 1000).toUTCString() }).end(JSON.stringify(body));
    }),
  );
  server.url = `http://127.0.0.1:${port}/r4`;
  return server;
}

/** A subscription that is active before the watcher first runs, so that it would hear of any false news. */
export async function startWatching(url, settings = {}, prepare = () => {}) {
  const unwatching = await startBroker();
  const ehr = await startReceiver();
  const id = await unwatching.subscribe(ehr);
  await prepare(unwatching);
  await unwatching.stop();
  const restart = () =>
    startBroker({
      BROKER_DATA_DIR: unwatching.dataDir,
      BROKER_WATCH_URL: url,
      BROKER_WATCH_INTERVAL: '100ms',
      ...settings,
    });
  const broker = await restart();
  const baselineTaken = () => expect.poll(broker.log).toMatch(/the baseline is complete/);
  return { broker, ehr, id, restart, baselineTaken };
}
