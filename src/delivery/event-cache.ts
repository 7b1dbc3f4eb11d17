// Reads and decrypts an event once for all the subscribers that this process serves.
import { LRUCache } from 'lru-cache';
import { MIB } from '../fhir/limits.js';
import type { Events } from '../store/events/events.js';
import type { Snapshot } from '../store/events/snapshot.js';
import { StoreUnavailable } from '../redis/unavailable.js';
import type { SubscriptionKey, WaitingEvent } from '../store/subscriptions/subscription.js';

/** A backlog is read this many events at a time. */
const READ_AHEAD = 32;
const MAX_BYTES = 8 * MIB;

export class EventCache {
  private readonly reading = new Map<string, Promise<Snapshot>>();
  private readonly cache = new LRUCache<string, Snapshot>({
    maxSize: MAX_BYTES,
    // The text counts twice, since a renderer keeps its bytes for as long as the event is here.
    sizeCalculation: ({ resources }) => resources.reduce((sum, { text = '' }) => sum + 2 * text.length, 500),
  });

  constructor(private readonly events: Events) {}

  async get(key: SubscriptionKey, waiting: WaitingEvent): Promise<Snapshot> {
    const { eventId } = waiting;
    const known = this.cache.get(eventId) ?? this.reading.get(eventId);
    if (known) return known;
    const reading = this.read(key, waiting).finally(() => this.reading.delete(eventId));
    this.reading.set(eventId, reading);
    return reading;
  }

  /** After a failover, an id may name another event: an alert that has waited keeps its id, also if its commit is undone. */
  clear(): void {
    this.cache.clear();
  }

  keep(snapshot: Snapshot): void {
    this.cache.set(snapshot.id, snapshot);
  }

  private async read(key: SubscriptionKey, { number, eventId }: WaitingEvent): Promise<Snapshot> {
    const events = await this.events.read(key, { from: number, to: number + READ_AHEAD - 1 }, READ_AHEAD);
    // What is erased for this subscription may still be owed to another.
    const snapshots = events.map(({ snapshot }) => snapshot).filter(({ isErased }) => !isErased);
    for (const snapshot of snapshots) this.keep(snapshot);
    const [first] = snapshots;
    if (first?.id !== eventId) throw new StoreUnavailable('the log has changed under a worker');
    return first;
  }
}
