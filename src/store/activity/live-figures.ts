// Short-lived figures that all processes add to, and the choice of the one that reports them.
import type { Connection } from '../redis/connection.js';
import { transientKey } from '../keys.js';

const TRAFFIC_SECONDS = 3600;

/** Longer than any usual scrape interval, so that the part does not wander between processes. */
const REPORTER_MS = 90_000;

export type Counts = Record<string, number>;

/** What the processes share for the operators' sake. Losing it loses nothing but a chart. */
export class LiveFigures {
  constructor(private readonly connection: Connection) {}

  async addTraffic(tenant: string, bucket: number, counts: Counts): Promise<void> {
    const key = transientKey('traffic', tenant, String(bucket));
    await this.connection.call((redis) =>
      Promise.all([
        ...Object.entries(counts).map(([field, count]) => redis.hincrby(key, field, count)),
        redis.expire(key, TRAFFIC_SECONDS),
      ]),
    );
  }

  async traffic(tenant: string, bucket: number): Promise<Counts> {
    const fields = await this.connection.call((redis) =>
      redis.hgetall(transientKey('traffic', tenant, String(bucket))),
    );
    return Object.fromEntries(Object.entries(fields).map(([field, count]) => [field, Number(count)]));
  }

  /** Takes or keeps the part of reporting shared gauges for a scope, and says whether this process has it. */
  claimReporter(scope: string, process: string): Promise<boolean> {
    const key = transientKey('reporter', scope);
    return this.connection.call(async (redis) => {
      const holder = await redis.get(key);
      if (holder === process) return (await redis.pexpire(key, REPORTER_MS)) === 1;
      return holder === null && (await redis.set(key, process, 'PX', REPORTER_MS, 'NX')) !== null;
    });
  }

  async releaseReporter(scope: string, process: string): Promise<void> {
    const key = transientKey('reporter', scope);
    await this.connection.call(async (redis) => (await redis.get(key)) === process && redis.del(key));
  }
}
