// Keeps one turn's lease alive while it waits for a receiver or for Redis.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { StoreUnavailable } from '../redis/unavailable.js';
import { type Lease, type Leases, NOTICE_MS, TAKEOVER_MS, type Work } from '../store/schedule/leases.js';
import type { SubscriptionKey } from '../store/subscriptions/subscription.js';
import type { Sending } from './channels/channel.js';

const TICK_MS = 500;

/** Often enough to answer a notice, whenever it is given. */
const RENEW_AFTER_MS = NOTICE_MS - 2 * TICK_MS;

/** The holder stops this long before Redis would let another worker in. */
const SAFETY_MS = 2 * TICK_MS;
const STORE_RETRY_MS = 200;

/**
 * One timer for many listeners, so that what they do on it can share a round trip.
 * It runs only while somebody listens.
 */
class Beat {
  private readonly listeners = new Set<() => void>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly periodMs: number) {}

  /** Returns how to stop listening. */
  listen(listener: () => void): () => void {
    this.listeners.add(listener);
    this.timer ??= setInterval(() => this.strike(), this.periodMs);
    return () => void this.listeners.delete(listener);
  }

  private strike(): void {
    for (const listener of this.listeners) listener();
    if (this.listeners.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}

const ticks = new Beat(TICK_MS);

/** The worker's side of a lease: keeps it alive, and sees to it that no request outlasts it. */
export class LeaseKeeper {
  readonly lease: Lease;
  private renewedAt = performance.now();
  private renewing = false;
  private lost = false;
  private inFlight: { sending: Sending; yieldsToEvents: boolean; ticks: number } | undefined;
  readonly stop = ticks.listen(() => this.tick());

  constructor(
    private readonly leases: Leases,
    { tenant, id }: SubscriptionKey,
  ) {
    this.lease = { tenant, id, holder: randomUUID() };
  }

  get isSafe(): boolean {
    return !this.lost && performance.now() - this.renewedAt < TAKEOVER_MS - SAFETY_MS;
  }

  /** Takes the lease or, if it is already held, reads the subscription anew. */
  claim(): Promise<Work | undefined> {
    return this.persist(async () => {
      const startedAt = performance.now();
      const work = await this.leases.claim(this.lease);
      this.renewedAt = startedAt;
      this.lost = !work;
      return work;
    });
  }

  /** Rides out an outage of the store for as long as a lease lasts, and beyond that while `isWorthIt` says so. */
  async persist<T>(operation: () => Promise<T>, isWorthIt?: () => boolean): Promise<T> {
    for (const giveUpAt = performance.now() + TAKEOVER_MS; ;) {
      try {
        return await operation();
      } catch (error) {
        if (!(error instanceof StoreUnavailable) || (performance.now() > giveUpAt && !isWorthIt?.())) throw error;
        await sleep(STORE_RETRY_MS);
      }
    }
  }

  /** Awaits a verdict, calling the request off if the lease ends or, for a slow heartbeat, if an event is waiting. */
  async watch(sending: Sending, yieldsToEvents: boolean): Sending['verdict'] {
    this.inFlight = { sending, yieldsToEvents, ticks: 0 };
    const verdict = await sending.verdict;
    this.inFlight = undefined;
    return verdict;
  }

  private tick(): void {
    const { inFlight } = this;
    if (!this.isSafe) inFlight?.sending.callOff();
    const slowHeartbeat = inFlight?.yieldsToEvents === true && (inFlight.ticks += 1) > 1;
    const startedAt = performance.now();
    if (this.renewing || (!slowHeartbeat && startedAt - this.renewedAt < RENEW_AFTER_MS)) return;

    this.renewing = true;
    this.leases
      .renew(this.lease)
      .then(({ held, eventWaits }) => {
        if (held) this.renewedAt = startedAt;
        else this.lost = true;
        if (!held || (eventWaits && slowHeartbeat)) inFlight?.sending.callOff();
      })
      // The next tick tries again, and `isSafe` ends the turn if none succeeds in time.
      .catch(() => undefined)
      .finally(() => (this.renewing = false));
  }
}
