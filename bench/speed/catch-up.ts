// Measures the watcher's memory while it catches up on a history, and how much of that history it reads twice.
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type JsonObject, plainObject } from '../../src/fhir/json.js';
import { watcherSchema } from '../../src/operator/schemas.js';
import { freePort } from '../support/free-port.js';
import { evaluationText, INCLUDED } from '../support/payloads.js';
import { ADMIN_TOKEN, spawnBroker, startRedis } from '../support/processes.js';
import { until } from '../support/waiting.js';
import type { Figures } from './statistics.js';

const PAGE_SIZE = 100;
const ACCEPT_EVERY = 10;
const LIMIT_MS = 1_800_000;

/** Change n is made n seconds after this. */
const START = Date.parse('2020-01-01T00:00:00Z');

const RESOURCES: Record<string, JsonObject> = {
  ...INCLUDED,
  metadata: {
    resourceType: 'CapabilityStatement',
    rest: [{ resource: [{ type: 'RiskAssessment', interaction: [{ code: 'history-type' }] }] }],
  },
};

/** A history that is made up page by page, so that it may be of any length. */
class History {
  length = 0;
  served = 0;

  page(url: URL): JsonObject {
    const oldest = Math.max(1, Math.ceil((Date.parse(url.searchParams.get('_since') ?? '') - START) / 1000) || 1);
    const newest = Number(url.searchParams.get('from') ?? this.length);
    const count = Math.max(0, Math.min(PAGE_SIZE, newest - oldest + 1));
    const entry = Array.from({ length: count }, (_, index) => newest - index).map((n) => ({
      resource: {
        ...plainObject(evaluationText(`e${n}`, n % ACCEPT_EVERY === 0 ? 'accepted' : 'open')),
        meta: { versionId: '1', lastUpdated: new Date(START + n * 1000).toISOString() },
      },
    }));
    this.served += count;
    url.searchParams.set('from', String(newest - count));
    const link = newest - count >= oldest ? [{ relation: 'next', url: url.href }] : [];
    return { resourceType: 'Bundle', type: 'history', link, entry };
  }
}

export async function catchUp(changes: number): Promise<Figures> {
  const folder = mkdtempSync(join(tmpdir(), 'maia-bench-'));
  const [history, port] = [new History(), await freePort()];
  const base = `http://127.0.0.1:${port}`;
  const server = createServer((request, response) => {
    const url = new URL(request.url ?? '', base);
    response.end(JSON.stringify(RESOURCES[url.pathname.slice(1)] ?? history.page(url)));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const redis = await startRedis(folder);
  const broker = await spawnBroker(folder, 'all', { REDIS_URL: redis.url, BROKER_WATCH_URL: base });
  const read = (path: string): Promise<Response> =>
    fetch(`${broker.url}${path}`, { headers: { authorization: `Bearer ${ADMIN_TOKEN}` } });
  const hasCaughtUp = async (time: number): Promise<boolean> =>
    (watcherSchema.parse(await (await read('/admin/watcher')).json()).caughtUpAt ?? 0) >= time;
  const catchUpWith = async (time: number): Promise<void> => {
    if (!(await until(() => hasCaughtUp(time), LIMIT_MS, 250))) throw new Error('The watcher did not catch up.');
  };
  try {
    await catchUpWith(1);
    await broker.kill('SIGTERM');
    history.length = changes;
    const restartedAt = Date.now();
    await broker.start();
    await catchUpWith(restartedAt);
    // A further poll, in which a second reading would show.
    await catchUpWith(Date.now());
    const alerts = Number(/events_detected_total\{.*\} (\d+)/.exec(await (await read('/metrics')).text())?.[1]);
    if (alerts !== changes / ACCEPT_EVERY) throw new Error(`${alerts} alerts came of ${changes} changes.`);
    const peak = /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${broker.pid}/status`, 'utf8'))?.[1];
    return { megabytes: Number(peak) / 1024, 'read again': history.served - changes };
  } finally {
    await broker.kill();
    await redis.kill();
    server.close();
    rmSync(folder, { recursive: true, force: true });
  }
}
