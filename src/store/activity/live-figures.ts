// Short-lived figures that all processes add to, for the console's charts.
import type { Connection } from '../../redis/connection.js';
import { transientKey } from '../../redis/keys.js';

const TRAFFIC_SECONDS = 3600;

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
}
