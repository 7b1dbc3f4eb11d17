// Fetches the events that an upstream's numbers show to be missing, through its `$events`.
import { relayPrincipal } from '../../../access/relay-secret.js';
import { Refusal } from '../../../fhir/outcome.js';
import type { Miss } from '../../../store/relay-link/relay-links.js';
import { UpstreamError } from '../../upstream/upstream-error.js';
import type { Relay } from '../relay.js';
import { readNotification } from '../notification.js';
import { afterTaking } from './continuity.js';
import type { RelayLink } from './link.js';
import { isFetchable } from './misses.js';

const PAGE_SIZE = 100;

/** The worker and a route may fetch the same gap at once: each goes in order, and the intake ignores repeats. */
export class Gaps {
  constructor(
    private readonly link: RelayLink,
    private readonly relay: Relay,
  ) {}

  /** Oldest first. What cannot be fetched stays on show with the reason, and is tried again at the next check. */
  async fetch(topic: string, stopping: AbortSignal, isWanted: (miss: Miss) => boolean): Promise<void> {
    const failed = new Set<string>();
    while (!stopping.aborted) {
      const { id, misses } = await this.link.read(topic);
      const miss = misses.find((each) => isFetchable(each) && !failed.has(each.id) && isWanted(each));
      if (id === undefined || !miss?.numbers) return;
      try {
        await this.fetchPage(topic, id, miss.numbers, stopping);
      } catch (error) {
        if (!(error instanceof UpstreamError || error instanceof Refusal)) throw error;
        const failure =
          error instanceof Refusal ? `The answer to $events was refused. ${error.message}` : error.message;
        failed.add(miss.id);
        await this.link.update(topic, (link) => ({
          ...link,
          misses: link.misses.map((each) => (each.id === miss.id ? { ...each, failure } : each)),
        }));
      }
    }
  }

  private async fetchPage(
    topic: string,
    id: string,
    { first, last }: NonNullable<Miss['numbers']>,
    stopping: AbortSignal,
  ): Promise<void> {
    const until = Math.min(last, first + PAGE_SIZE - 1);
    const url = `Subscription/${id}/$events?eventsSinceNumber=${first}&eventsUntilNumber=${until}`;
    const answer = readNotification((await this.link.upstream(stopping).read(url, 'Bundle')).resource, topic);
    // A server may ignore the bounds, or list the newest first.
    const events = answer.events
      .filter(({ number = -1 }) => number >= first && number <= until)
      .sort((a, b) => (a.number ?? 0) - (b.number ?? 0));
    if (events.length === 0) throw new UpstreamError("The server's $events does not have them.");
    const taken = await this.relay.take(relayPrincipal(this.link.tenant), answer, events);
    await this.link.update(topic, (link) => (link.id === id ? afterTaking(link, { events: taken }, Date.now()) : link));
  }
}
