// Starts the broker or the usual design on a Redis of its own, and drives either through the same requests.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Redis } from 'ioredis';
import { Pool } from 'undici';
import { Client } from '../../cli/client.js';
import { Child } from '../support/child.js';
import { freePort } from '../support/free-port.js';
import { evaluationText, INCLUDED, subscriptionTo, type Wishes } from '../support/payloads.js';
import { ADMIN_TOKEN, type Served, spawnBroker, startRedis } from '../support/processes.js';
import { inLanes, until } from '../support/waiting.js';
import type { Sink } from './sink.js';
import { alertId, microseconds } from './wire.js';

/** The broker, or the usual design at a concurrency. */
export type Design = 'broker' | number;

export async function startProgram(name: 'sink' | 'usual', env: NodeJS.ProcessEnv = {}): Promise<Served> {
  const port = await freePort();
  const args = [fileURLToPath(new URL(`programs/${name}.js`, import.meta.url))];
  const child = new Child({
    command: process.execPath,
    args,
    cwd: tmpdir(),
    env: { ...env, PORT: String(port) },
    ready: /ready/,
  });
  return Object.assign(await child.start(), { url: `http://127.0.0.1:${port}`, port });
}

/** A design under test, on a new Redis that syncs every write. Both designs are driven through the same requests. */
export class Contestant {
  readonly admin: Client;
  private readonly pool: Pool;
  private accepted = 0;
  private subscribed = 0;

  private constructor(
    readonly design: Design,
    readonly server: Served,
    readonly redis: Served,
    private readonly sink: Sink,
  ) {
    this.admin = new Client(server.url, ADMIN_TOKEN);
    this.pool = new Pool(server.url);
  }

  static async run<T>(design: Design, sink: Sink, measure: (contestant: Contestant) => Promise<T>): Promise<T> {
    const folder = mkdtempSync(join(tmpdir(), 'maia-bench-'));
    const redis = await startRedis(folder);
    const env = { REDIS_URL: redis.url, CONCURRENCY: String(design), NODE_ARGS: process.env.BROKER_NODE_ARGS };
    const server = await (design === 'broker' ? spawnBroker(folder, 'all', env) : startProgram('usual', env));
    const contestant = new Contestant(design, server, redis, sink);
    try {
      await sink.reset();
      for (const [ref, resource] of design === 'broker' ? Object.entries(INCLUDED) : [])
        await contestant.admin.send('PUT', `/fhir/${ref}`, resource);
      return await measure(contestant);
    } finally {
      await contestant.pool.destroy();
      // A profile is written only on a clean exit.
      await server.kill(env.NODE_ARGS === undefined ? 'SIGKILL' : 'SIGTERM');
      await redis.kill();
      rmSync(folder, { recursive: true });
    }
  }

  /** Returns their ids, once they are active. */
  async subscribe(
    count: number,
    wishesOf: (index: number) => Wishes = () => ({}),
    kind: 'healthy' | 'hanging' | 'paused' = 'healthy',
  ): Promise<string[]> {
    const ids: string[] = [];
    await inLanes(count, 16, async (index) => {
      const subscription = subscriptionTo(`${this.sink.url}/${kind}/${index}`, wishesOf(index));
      ids.push(String((await this.admin.send('POST', '/fhir/Subscription', subscription)).id));
    });
    this.subscribed += count;
    if (this.design !== 'broker') return ids;
    await this.sink.reaches('handshakes', this.subscribed);
    await until(
      async () => (await this.admin.send('GET', '/fhir/Subscription?status=requested&_count=0')).total === 0,
      60_000,
    );
    return ids;
  }

  /** Events are appended to their logs, and nothing is sent. */
  async subscribePaused(count: number): Promise<string[]> {
    const ids = await this.subscribe(count, undefined, 'paused');
    for (const id of ids) await this.admin.send('POST', `/admin/subscriptions/${id}/pause`);
    return ids;
  }

  /** Waits for a rewrite of the append-only file, which filling the store may have set off. */
  async redisAtRest(): Promise<void> {
    const redis = new Redis(this.redis.url);
    await until(async () => (await redis.info('persistence')).includes('aof_rewrite_in_progress:0'), 60_000);
    redis.disconnect();
  }

  async accept(at = microseconds()): Promise<void> {
    const id = alertId((this.accepted += 1), at);
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}`, 'content-type': 'application/fhir+json' };
    const { statusCode, body } = await this.pool.request({
      method: 'PUT',
      path: `/fhir/RiskAssessment/${id}`,
      headers,
      body: evaluationText(id, 'accepted'),
    });
    await body.dump();
    if (statusCode !== 201) throw new Error(`An accept was answered with ${statusCode}.`);
  }

  /** The most memory that the process has had resident. */
  get peakMegabytes(): number {
    return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${this.server.pid}/status`, 'utf8'))?.[1]) / 1024;
  }
}
