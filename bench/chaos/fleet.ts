// The processes of the chaos run, on two clocks that can be stepped: the brokers', and Redis's.
import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { packagePath } from '../../src/config/package.js';
import { plainObject } from '../../src/fhir/json.js';
import { MAIN, type Served, spawnBroker, startRedis } from '../support/processes.js';
import { buildSteppedClock, type SteppedClock } from '../support/stepped-clock.js';
import type { Freeze } from './ledger.js';
import { tearAppendOnlyFile } from './tear.js';

const STEP_SECONDS = 3600;

/** Longer than a lease with its notice, which is 10 s, and than a lock, which is 6 s. */
const FREEZE_MS = 12_000;

/** MAIA's topic allows no websocket, so those receivers get the same alerts from a copy of it. */
export const WEBSOCKET_TOPIC = 'https://example.org/SubscriptionTopic/chaos';

function writeWebsocketTopic(topics: string): string {
  const read = (name: string): object =>
    plainObject(readFileSync(packagePath('topics', 'maia-alert-accepted', name), 'utf8'));
  const folder = join(topics, 'chaos');
  mkdirSync(folder, { recursive: true });
  writeFileSync(
    join(folder, 'topic.json'),
    JSON.stringify({ ...read('topic.json'), id: 'chaos', url: WEBSOCKET_TOPIC }),
  );
  writeFileSync(join(folder, 'rules.json'), JSON.stringify({ ...read('rules.json'), channelTypes: ['websocket'] }));
  return topics;
}

export const KINDS = ['api', 'worker', 'redis'] as const;
export type Kind = (typeof KINDS)[number];

export class Fleet {
  clockSteps = 0;
  tears = 0;
  /** The processes that are dead or frozen just now, and must not be picked for the other. */
  readonly busy = new Set<Served>();
  private readonly ahead = new Set<SteppedClock>();

  private constructor(
    readonly processes: Record<Kind, Served[]>,
    private readonly redisFolder: string,
    private readonly clocks: SteppedClock[],
  ) {}

  static async start(folder: string, upstream: string): Promise<Fleet> {
    const [brokerClock, redisClock] = [buildSteppedClock(folder), buildSteppedClock(folder)];
    if (!brokerClock) console.error('No clock is stepped in this run: that needs Linux and a C compiler.');
    const redisFolder = join(folder, 'redis');
    mkdirSync(redisFolder);
    const redis = await startRedis(redisFolder, [], redisClock?.env);
    const settings = {
      ...brokerClock?.env,
      REDIS_URL: redis.url,
      BROKER_PUBLIC_URL: 'http://127.0.0.1',
      BROKER_RETRY_SCHEDULE: '20ms,100ms',
      BROKER_RETRY_WINDOW: '2s',
      BROKER_TOPICS_DIR: writeWebsocketTopic(join(folder, 'more-topics')),
      BROKER_RELAY_URL: upstream,
      BROKER_WATCH_URL: upstream,
      BROKER_WATCH_TYPES: 'RiskAssessment',
      BROKER_WATCH_INTERVAL: '200ms',
      BROKER_WATCH_OVERLAP: '2s',
      LOG_LEVEL: 'error',
    };
    const pair = (role: Kind): Promise<Served[]> =>
      Promise.all(
        [0, 1].map((index) => spawnBroker(folder, role, { ...settings, BROKER_WATCH_HEADER: `X-Worker: ${index}` })),
      );
    const processes = { api: await pair('api'), worker: await pair('worker'), redis: [redis] };
    return new Fleet(processes, redisFolder, [brokerClock ?? [], redisClock ?? []].flat());
  }

  async freeze(victim: Served): Promise<Freeze> {
    this.busy.add(victim);
    victim.signal('SIGSTOP');
    const from = Date.now();
    await sleep(FREEZE_MS);
    const to = Date.now();
    victim.signal('SIGCONT');
    this.busy.delete(victim);
    return { from, to };
  }

  /** Sets one of the clocks, or both, an hour ahead or right again. */
  stepClocks(random: () => number): void {
    const spared = Math.floor(random() * (this.clocks.length + 1));
    for (const clock of this.clocks.filter((_, index) => index !== spared)) {
      if (!this.ahead.delete(clock)) this.ahead.add(clock);
      clock.setAhead(this.ahead.has(clock) ? STEP_SECONDS : 0);
      this.clockSteps += 1;
    }
  }

  /** While Redis is dead: tears its file, and repairs it as every documented way of starting Redis does. */
  async cutPower(random: () => number): Promise<void> {
    if (tearAppendOnlyFile(this.redisFolder, random)) this.tears += 1;
    await promisify(execFile)(process.execPath, [MAIN, 'repair-aof', this.redisFolder]);
  }

  async stop(): Promise<void> {
    await Promise.all(
      Object.values(this.processes)
        .flat()
        .map((child) => child.kill()),
    );
  }
}
