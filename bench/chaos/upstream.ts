// The FHIR server behind the watcher and the relay. It has a history of what is committed to it, and reads that may fail for a while.
import { createServer } from 'node:http';
import { listen } from '../../src/api/server.js';
import { type JsonObject, objectOf } from '../../src/fhir/json.js';
import { INCLUDED } from '../support/payloads.js';

const PAGE_SIZE = 100;

const CAPABILITIES = {
  resourceType: 'CapabilityStatement',
  rest: [{ mode: 'server', resource: [{ type: 'RiskAssessment', interaction: [{ code: 'history-type' }] }] }],
};

interface Readable {
  resource: JsonObject;
  failsUntil?: number;
}

export class Upstream {
  url = '';
  /** The `X-Worker` header of the latest poll, which names the worker that has the watcher's lock. */
  lastPoller = '';
  readsFailed = 0;
  /** Oldest first, and no two at the same time. */
  private readonly history: { at: number; resource: JsonObject }[] = [];
  private readonly readable = new Map<string, Readable>(
    Object.entries({ ...INCLUDED, metadata: CAPABILITIES }).map(([path, resource]) => [path, { resource }]),
  );

  static async start(): Promise<Upstream> {
    const upstream = new Upstream();
    const server = createServer({ keepAliveTimeout: 60_000 }, ({ url = '', headers }, response) => {
      const { pathname, searchParams } = new URL(url, upstream.url);
      const path = pathname.replace('/fhir/', '');
      const isPoll = path === 'RiskAssessment/_history';
      if (isPoll) upstream.lastPoller = String(headers['x-worker']);
      const [status, body] = isPoll ? [200, upstream.page(searchParams)] : upstream.read(path);
      response.writeHead(status, { 'content-type': 'application/fhir+json' }).end(JSON.stringify(body));
    });
    upstream.url = `http://127.0.0.1:${await listen(server, '127.0.0.1', 0, ['', ''])}/fhir`;
    return upstream;
  }

  /** Adds an evaluation to the history. Returns its time. */
  commit(resource: JsonObject): number {
    const at = Math.max(Date.now(), (this.history.at(-1)?.at ?? 0) + 1);
    const meta = { ...objectOf(resource.meta), versionId: '1', lastUpdated: new Date(at).toISOString() };
    this.history.push({ at, resource: { ...resource, meta } });
    return at;
  }

  /** Lets a resource be read, after its reads have been answered with 503 for this long. */
  offer(ref: string, resource: JsonObject, failingMs: number): void {
    this.readable.set(ref, { resource, failsUntil: Date.now() + failingMs });
  }

  private read(path: string): [number, JsonObject?] {
    const { resource, failsUntil = 0 } = this.readable.get(path) ?? {};
    if (Date.now() >= failsUntil) return resource ? [200, resource] : [404];
    this.readsFailed += 1;
    return [503];
  }

  private page(query: URLSearchParams): JsonObject {
    const since = Date.parse(query.get('_since') ?? '') || 0;
    const before = Number(query.get('before') ?? Infinity);
    const found = this.history.filter(({ at }) => at >= since && at < before);
    const page = found.slice(-PAGE_SIZE);
    query.set('before', String(page[0]?.at));
    const next = { relation: 'next', url: `${this.url}/RiskAssessment/_history?${query.toString()}` };
    const entry = page
      .reverse()
      .map(({ resource }) => ({ resource, request: { method: 'PUT', url: `RiskAssessment/${String(resource.id)}` } }));
    return { resourceType: 'Bundle', type: 'history', link: found.length > page.length ? [next] : [], entry };
  }
}
