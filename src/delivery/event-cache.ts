import { LRUCache } from 'lru-cache';
import type { ContentLevel } from '../fhir/backport.js';
import { MIB } from '../fhir/limits.js';
import type { Snapshot } from '../store/events/snapshot.js';
import type { Events } from '../store/events/events.js';
import type { WaitingEvent } from '../store/schedule/leases.js';
import type { SubscriptionKey } from '../store/subscriptions/subscription.js';
import { StoreUnavailable } from '../store/redis/unavailable.js';
import { bundleEnd } from './render/json/bundle.js';
import { type BundleStyle, eventParts } from './render/json/status.js';

/** A backlog is read this many events at a time. */
const READ_AHEAD = 32;
const MAX_BYTES = 8 * MIB;

/** What all bundles of one event at one level have in common. */
export interface Rendering {
  parts: string;
  end: Buffer;
}

export interface CachedEvent {
  snapshot: Snapshot;
  at: (content: ContentLevel) => Rendering;
}

/** Reads, unseals and serialises an event once for all the subscribers that this process serves. */
export class EventCache {
  private readonly reading = new Map<string, Promise<CachedEvent>>();
  private readonly cache = new LRUCache<string, CachedEvent>({
    maxSize: MAX_BYTES,
    // Text and bytes are both kept.
    sizeCalculation: ({ snapshot }) => snapshot.resources.reduce((sum, { text = '' }) => sum + 2 * text.length, 500),
  });

  constructor(
    private readonly events: Events,
    private readonly style: BundleStyle,
  ) {}

  async get(key: SubscriptionKey, waiting: WaitingEvent): Promise<CachedEvent> {
    const { eventId } = waiting;
    const known = this.cache.get(eventId) ?? this.reading.get(eventId);
    if (known) return known;
    const reading = this.read(key, waiting).finally(() => this.reading.delete(eventId));
    this.reading.set(eventId, reading);
    return reading;
  }

  private async read(key: SubscriptionKey, { number, eventId }: WaitingEvent): Promise<CachedEvent> {
    const events = await this.events.read(key, { from: number, to: number + READ_AHEAD - 1 }, READ_AHEAD);
    const [first] = events.map(({ snapshot }) => this.keep(snapshot));
    if (first?.snapshot.id !== eventId) throw new StoreUnavailable('the log has changed under a worker');
    return first;
  }

  keep(snapshot: Snapshot): CachedEvent {
    const renderings: Partial<Record<ContentLevel, Rendering>> = {};
    const at = (content: ContentLevel): Rendering =>
      (renderings[content] ??= {
        parts: eventParts(snapshot, content, this.style),
        end: Buffer.from(bundleEnd([snapshot], content, this.style)),
      });
    const event = { snapshot, at };
    this.cache.set(snapshot.id, event);
    return event;
  }
}
