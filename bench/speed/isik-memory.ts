// Measures what one resource costs in Redis with the ISiK pack on, from its write until it is forgotten.
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { Client } from '../../cli/client.js';
import { sampleSubscription } from '../../cli/samples.js';
import { DEFAULT_TENANT } from '../../src/config/setting-types.js';
import { backport } from '../../src/fhir/backport.js';
import { type JsonObject, objectOf } from '../../src/fhir/json.js';
import { tenantKey } from '../../src/redis/keys.js';
import { parseInfo } from '../../src/redis/info.js';
import { ADMIN_TOKEN, spawnBroker, startRedis } from '../support/processes.js';
import { inLanes, until } from '../support/waiting.js';
import type { Figures } from './statistics.js';
import type { Sink } from './sink.js';

const COUNT = 4000;
const PER_BUNDLE = 100;
const WAIT_MS = 600_000;

const PAST_RETENTION = { BROKER_RESOURCE_RETENTION: '1ms', BROKER_EVENT_RETENTION: '1ms' };

/** Without what does not grow with the data: buffers, scripts and the bounded audit trail. */
async function usedMemory(redis: Redis): Promise<number> {
  const info = parseInfo(await redis.info('memory'));
  const lists = await redis.keys(tenantKey(DEFAULT_TENANT, 'audit', '*'));
  const audit = await Promise.all(lists.map((key) => redis.memory('USAGE', key, 'SAMPLES', 0)));
  const fixed = ['mem_clients_normal', 'mem_aof_buffer', 'used_memory_scripts'].map((name) => info.get(name));
  return [...fixed, ...audit].reduce<number>((rest, each) => rest - Number(each), Number(info.get('used_memory')));
}

async function waitFor(what: string, condition: () => Promise<boolean>): Promise<void> {
  if (!(await until(condition, WAIT_MS, 200))) throw new Error(`The broker has not ${what}.`);
}

async function subscribe(admin: Client, endpoint: string, type: string): Promise<string> {
  const { meta, channel, ...subscription } = sampleSubscription(endpoint, 'Measurement');
  const _payload = { extension: [{ url: backport('backport-payload-content'), valueCode: 'id-only' }] };
  const criteria = `https://gematik.de/fhir/isik/SubscriptionTopic/Resource/${type}`;
  const body = { ...subscription, criteria, channel: { ...objectOf(channel), _payload } };
  return String((await admin.send('POST', '/fhir/Subscription', body)).id);
}

/** Bytes for each resource: as JSON, stored, stored with its event, and as a stub. */
export async function isikMemory(sink: Sink, type: string, make: (n: number) => JsonObject): Promise<Figures> {
  const folder = mkdtempSync(join(tmpdir(), 'maia-bench-'));
  const server = await startRedis(folder);
  const redis = new Redis(server.url);
  const sizeOf = (kind: 'written' | 'stubs' | 'alerts'): Promise<number> =>
    redis.zcard(tenantKey(DEFAULT_TENANT, kind));
  const resourceOf = (n: number): JsonObject => ({ resourceType: type, id: randomUUID(), ...make(n) });

  /** The memory in use after a broker has done the work and stopped. */
  async function usedAfter(settings: NodeJS.ProcessEnv, work: (admin: Client) => Promise<unknown>): Promise<number> {
    const broker = await spawnBroker(folder, 'all', { REDIS_URL: server.url, BROKER_TOPIC_PACKS: 'isik', ...settings });
    try {
      await work(new Client(broker.url, ADMIN_TOKEN));
    } finally {
      await broker.kill('SIGTERM');
    }
    return usedMemory(redis);
  }

  function publish(admin: Client, from: number): Promise<void> {
    return inLanes(COUNT / PER_BUNDLE, 2, (bundle) => {
      const entry = Array.from({ length: PER_BUNDLE }, (_, index) => {
        const resource = resourceOf(from + bundle * PER_BUNDLE + index);
        return { resource, request: { method: 'PUT', url: `${type}/${String(resource.id)}` } };
      });
      return admin.send('POST', '/fhir', { resourceType: 'Bundle', type: 'transaction', entry });
    });
  }

  try {
    // The first batch bears what is spent once, such as the sets of the index.
    const warm = await usedAfter(PAST_RETENTION, async (admin) => {
      await publish(admin, 0);
      await waitFor('made its stubs', async () => (await sizeOf('written')) === 0);
    });
    const stored = await usedAfter({}, (admin) => publish(admin, COUNT));
    const told = await usedAfter({}, async (admin) => {
      const id = await subscribe(admin, `${sink.url}/healthy/0`, type);
      await publish(admin, 2 * COUNT);
      const key = tenantKey(DEFAULT_TENANT, 'subscription', id);
      await waitFor('delivered', async () => Number(await redis.hget(key, 'cursor')) === COUNT);
    });
    const stubbed = await usedAfter(PAST_RETENTION, () =>
      waitFor('worked off its retention', async () => (await sizeOf('written')) + (await sizeOf('alerts')) === 0),
    );
    await usedAfter({ BROKER_STUB_RETENTION: '1ms' }, () =>
      waitFor('forgotten its stubs', async () => (await sizeOf('stubs')) === 0),
    );
    return {
      json: Buffer.byteLength(JSON.stringify(resourceOf(0))),
      stored: (stored - warm) / COUNT,
      'with an event': (told - stored) / COUNT,
      stub: (stubbed - warm) / (2 * COUNT),
      'stubs kept for good, %':
        (100 * (await redis.keys(tenantKey(DEFAULT_TENANT, 'resource', '*'))).length) / (3 * COUNT),
    };
  } finally {
    redis.disconnect();
    await server.kill();
    rmSync(folder, { recursive: true });
  }
}
