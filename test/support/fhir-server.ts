import { createServer } from 'node:http';
import { expect } from 'vitest';
import { startBroker } from './broker.js';
import { serve, startReceiver } from './receiver.js';
import { definition, device } from './samples.js';

export function capabilities(...codes) {
  const resource = [{ type: 'RiskAssessment', interaction: codes.map((code) => ({ code })) }];
  return { resourceType: 'CapabilityStatement', rest: [{ mode: 'server', resource }] };
}

/**
 * A FHIR server whose clock, versions and faults a test scripts. Its clock is years behind the broker's,
 * and its pages hold two entries. `intercept` may answer a request in its place.
 */
export async function startScriptedServer(mode) {
  const log = [];
  const server = {
    now: Date.parse('2020-06-01T12:00:00Z'),
    requests: [],
    resources: { 'Basic/aki-rule': definition(), 'Device/maia': device() },
    intercept: () => false,
    linkBase: undefined,
    versionId: (count) => String(count),
    /** Without a time, the clock moves on a second first. */
    put(resource, at = (server.now += 1000)) {
      const versionId = server.versionId(log.filter(({ id }) => id === resource.id).length + 1);
      log.push({
        id: resource.id,
        at,
        resource: { ...resource, meta: { versionId, lastUpdated: new Date(at).toISOString() } },
      });
    },
    delete: (id) => log.push({ id, at: (server.now += 1000) }),
    polls: () =>
      server.requests.filter(({ url }) => /_since=|_lastUpdated=ge/.test(url) && !url.includes('offset')).length,
    /** Waits until a poll that began after now has been dealt with. */
    async polled() {
      const before = server.polls();
      await expect.poll(server.polls).toBeGreaterThan(before + 1);
    },
  };

  function list(url) {
    const isHistory = url.pathname.endsWith('_history');
    const bound = (prefix) =>
      Date.parse(
        url.searchParams
          .getAll('_lastUpdated')
          .find((value) => value.startsWith(prefix))
          ?.slice(2),
      );
    const since = Date.parse(url.searchParams.get('_since')) || bound('ge') || 0;
    const until = bound('lt') || Infinity;
    const current = (each) => each.resource && log.findLast(({ id }) => id === each.id) === each;
    const found = log
      .filter((each) => each.at >= since && each.at < until && (isHistory || current(each)))
      .toReversed()
      .sort((a, b) => b.at - a.at);
    // The first page is always empty, as it is where a server filters by access after paging.
    const offset = Number(url.searchParams.get('offset') ?? -2);
    url.searchParams.set('offset', offset + 2);
    const entry = found.slice(Math.max(offset, 0), offset + 2).map(({ id, resource }) => ({
      resource,
      request: { method: resource ? 'PUT' : 'DELETE', url: `RiskAssessment/${id}` },
    }));
    const next =
      offset + 2 < found.length
        ? [{ relation: 'next', url: url.href.replace(server.url, server.linkBase ?? server.url) }]
        : [];
    return { resourceType: 'Bundle', link: next, entry };
  }

  const port = await serve(
    createServer((request, response) => {
      server.requests.push(request);
      if (server.intercept(request, response)) return;
      const url = new URL(request.url, server.url);
      const path = url.pathname.replace('/r4/', '');
      const statement = capabilities('search-type', ...(mode === 'history' ? ['history-type'] : []));
      const body =
        { metadata: statement, ...server.resources }[path] ??
        (path.startsWith('RiskAssessment') ? list(url) : undefined);
      response
        .writeHead(body ? 200 : 404, { date: new Date(server.now + 1000).toUTCString() })
        .end(JSON.stringify(body));
    }),
  );
  server.url = `http://127.0.0.1:${port}/r4`;
  return server;
}

/** A subscription that is active before the watcher first runs, so that it would hear of any false news. */
export async function startWatching(url, settings = {}) {
  const unwatching = await startBroker();
  const ehr = await startReceiver();
  const id = await unwatching.subscribe(ehr);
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
