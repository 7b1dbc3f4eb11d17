// Hears what the broker's own upstream subscriptions send: notes that they live, and closes a gap before what follows it.
import type { Principal } from '../../../access/principal.js';
import type { Link } from '../../../store/relay-link/relay-links.js';
import type { Taken } from '../relay.js';
import type { Notification } from '../notification.js';
import { afterHearing, afterListening, afterTaking, hasRealNumbers } from './continuity.js';
import type { Gaps } from './gaps.js';
import type { RelayLink } from './link.js';
import { isFetchable } from './misses.js';
import { subscriptionIdIn } from './own-subscription.js';

/** An event waits this long for the gap before it. Its sender is waiting too, commonly for 10 s. */
const GAP_WAIT_MS = 5000;

export class RelayListener {
  private readonly startedAt = Date.now();

  constructor(
    private readonly link: RelayLink,
    private readonly gaps: Gaps,
  ) {}

  /** Notes that this process could take a notification now. */
  async noteListening(): Promise<void> {
    for (const topic of this.link.topics) await this.link.update(topic, (link) => this.listening(link));
  }

  /** Calls `take` in its turn. What a publisher relays by hand says nothing of the link. */
  async around(principal: Principal, notification: Notification, take: () => Promise<Taken[]>): Promise<Taken[]> {
    const topic = notification.topic?.split('|')[0] ?? '';
    if (!principal.roles.includes('relay') || !this.link.topics.includes(topic)) return take();
    const sender = subscriptionIdIn(notification.subscription);
    // The handshake may come before the answer that names the new subscription. A duplicate has numbers of its own.
    const isKept = ({ id }: Link): boolean => id === undefined || sender === undefined || id === sender;
    const note = (change: (link: Link) => Link): Promise<Link> =>
      this.link.update(topic, (link) => (isKept(link) ? change({ ...link, id: link.id ?? sender }) : link));
    const heard = (link: Link): Link => afterHearing(this.listening(link), notification, Date.now());
    if (notification.events.length === 0) return note(heard).then(take);

    // An event without a number is heard only once it is taken, so that a span begins before one that was not.
    let heardBefore: number | undefined;
    const { misses } = await note((link) => {
      heardBefore = link.heardAt;
      return hasRealNumbers(link, notification) ? heard(link) : link;
    });
    if (misses.some(isFetchable)) await this.closeGapsBefore(topic, notification);
    const taken = await take().catch(async (error: unknown) => {
      await note((link) => ({ ...link, interruption: link.interruption ?? 'refused' }));
      throw error;
    });
    await note((link) => afterTaking(heard(link), { ...notification, events: taken }, Date.now(), heardBefore));
    return taken;
  }

  private listening(link: Link): Link {
    return afterListening(link, this.startedAt, Date.now());
  }

  /** A gap that has already failed is left to the worker, or every later alert would wait for it. */
  private closeGapsBefore(topic: string, { events }: Notification): Promise<void> {
    const first = Math.min(...events.map(({ number }) => number ?? Infinity));
    return this.gaps.fetch(
      topic,
      AbortSignal.timeout(GAP_WAIT_MS),
      ({ numbers, failure }) => failure === undefined && numbers !== undefined && numbers.first < first,
    );
  }
}
