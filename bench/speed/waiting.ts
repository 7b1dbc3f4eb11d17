// Measures what relayed alerts cost while they wait for an upstream that answers every read with 503.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { request } from 'undici';
import { sample } from '../../cli/samples.js';
import { objectOf } from '../../src/fhir/json.js';
import { MAIA_TOPIC } from '../../src/maia/accept.js';
import { freePort } from '../support/free-port.js';
import { ADMIN_TOKEN, type Served, spawnBroker, startRedis } from '../support/processes.js';
import { inLanes } from '../support/waiting.js';
import { microsecondsUsedBy } from './cpu.js';
import type { Figures } from './statistics.js';

/** The first, quick tries are over by then. */
const SETTLING_MS = 20_000;
const MEASURED_MS = 15_000;

async function post({ url }: Served, path: string, resource: object): Promise<void> {
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}`, 'content-type': 'application/fhir+json' };
  const { statusCode, body } = await request(url + path, { method: 'POST', headers, body: JSON.stringify(resource) });
  await body.dump();
  if (statusCode >= 300) throw new Error(`${path} was answered with ${statusCode}.`);
}

function idOnlyEvent(index: number): object {
  const part = [{ name: 'focus', valueReference: { reference: `RiskAssessment/e${index}` } }];
  const parameter = [
    { name: 'topic', valueCanonical: MAIA_TOPIC },
    { name: 'notification-event', part },
  ];
  return { resourceType: 'Bundle', entry: [{ resource: { resourceType: 'Parameters', parameter } }] };
}

/** The share of one core that the broker and its Redis use together. */
export async function costOfWaiting(alerts: number): Promise<Figures> {
  const folder = mkdtempSync(join(tmpdir(), 'maia-bench-'));
  const port = await freePort();
  const server = createServer(({ url }, response) => response.writeHead(url === '/hook' ? 200 : 503).end());
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const redis = await startRedis(folder);
  const settings = { REDIS_URL: redis.url, BROKER_RELAY_URL: `http://127.0.0.1:${port}/fhir` };
  const broker = await spawnBroker(folder, 'all', settings);
  try {
    const subscription = sample('subscription');
    const channel = { ...objectOf(subscription.channel), endpoint: `http://127.0.0.1:${port}/hook` };
    await post(broker, '/fhir/Subscription', { ...subscription, channel });
    await inLanes(alerts, 8, (index) => post(broker, '/fhir/$relay', idOnlyEvent(index)));
    await sleep(SETTLING_MS);
    const used = (): number => microsecondsUsedBy(broker.pid) + microsecondsUsedBy(redis.pid);
    const before = used();
    await sleep(MEASURED_MS);
    return { percent: (used() - before) / MEASURED_MS / 10 };
  } finally {
    await Promise.all([broker.kill(), redis.kill()]);
    server.close();
    rmSync(folder, { recursive: true });
  }
}
