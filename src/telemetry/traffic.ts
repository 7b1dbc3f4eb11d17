// Counts deliveries and their latency in five-second buckets, for the console's charts.
import type { Counts, LiveFigures } from '../store/activity/live-figures.js';

const BUCKET_MS = 5000;
const BUCKETS_SHOWN = 180;
const FLUSH_MS = 500;

/** Latencies are counted in bins that grow by this factor, so the bins of several processes can be added. */
const BIN_FACTOR = 1.2;

interface TrafficPoint {
  at: number;
  deliveredPerMinute: number;
  failedPerMinute: number;
  medianMs: number | null;
  p99Ms: number | null;
}

function percentile(counts: Counts, share: number): number | null {
  const bins = Object.entries(counts).filter(([field]) => /^\d+$/.test(field));
  let below = share * bins.reduce((sum, [, count]) => sum + count, 0);
  // Keys that are whole numbers come in ascending order.
  const bin = bins.find(([, count]) => (below -= count) <= 0);
  return bin ? Math.round(BIN_FACTOR ** Number(bin[0])) : null;
}

/** Deliveries over the last quarter of an hour, across all processes, for the console's charts. */
export class Traffic {
  private pending = new Map<string, Counts>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly figures: LiveFigures) {}

  count(tenant: string, what: 'delivered' | 'failed', latencyMs?: number): void {
    this.timer ??= setTimeout(() => this.flush(), FLUSH_MS).unref();
    const counts = this.pending.get(tenant) ?? {};
    this.pending.set(tenant, counts);
    counts[what] = (counts[what] ?? 0) + 1;
    if (latencyMs === undefined) return;
    const bin = Math.ceil(Math.log(Math.max(latencyMs, 1)) / Math.log(BIN_FACTOR));
    counts[bin] = (counts[bin] ?? 0) + 1;
  }

  /** The bucket that is still filling is left out, or every chart would end in a drop. */
  recent(tenant: string): Promise<TrafficPoint[]> {
    const first = Math.floor(Date.now() / BUCKET_MS) - BUCKETS_SHOWN;
    const perMinute = (count = 0): number => (count * 60_000) / BUCKET_MS;
    return Promise.all(
      Array.from({ length: BUCKETS_SHOWN }, async (_, index) => {
        const counts = await this.figures.traffic(tenant, first + index);
        return {
          at: (first + index + 1) * BUCKET_MS,
          deliveredPerMinute: perMinute(counts.delivered),
          failedPerMinute: perMinute(counts.failed),
          medianMs: percentile(counts, 0.5),
          p99Ms: percentile(counts, 0.99),
        };
      }),
    );
  }

  private flush(): void {
    const bucket = Math.floor(Date.now() / BUCKET_MS);
    for (const [tenant, counts] of this.pending) this.figures.addTraffic(tenant, bucket, counts).catch(() => undefined);
    this.pending = new Map();
    this.timer = undefined;
  }
}
