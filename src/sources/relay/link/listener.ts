// Hears what the broker's own upstream subscriptions send: notes that they live, and closes a gap before what follows it.
import type { Principal } from '../../../access/principal.js';
import type { Link } from '../../../store/relay-link/relay-links.js';
import type { Notification } from '../notification.js';
import { afterHearing, afterTaking } from './continuity.js';
import type { Gaps } from './gaps.js';
import type { RelayLink } from './link.js';
import { subscriptionIdIn } from './own-subscription.js';

/** An event waits this long for the gap before it. Its sender is waiting too, commonly for 10 s. */
const GAP_WAIT_MS = 5000;

export class RelayListener {
  constructor(
    private readonly link: RelayLink,
    private readonly gaps: Gaps,
  ) {}

  /** Calls `take` in its turn. What a publisher relays by hand says nothing of the link. */
  async around<Taken>(principal: Principal, notification: Notification, take: () => Promise<Taken>): Promise<Taken> {
    const topic = notification.topic?.split('|')[0] ?? '';
    if (!principal.roles.includes('relay') || !this.link.topics.includes(topic)) return take();
    const sender = subscriptionIdIn(notification.subscription);
    // The handshake may come before the answer that names the new subscription. A duplicate has numbers of its own.
    const isKept = ({ id }: Link): boolean => id === undefined || sender === undefined || id === sender;
    const { misses } = await this.link.update(topic, (link) =>
      isKept(link) ? afterHearing({ ...link, id: link.id ?? sender }, notification, Date.now()) : link,
    );
    if (notification.events.length === 0) return take();

    const number = Math.min(...notification.events.map((event) => event.number ?? Infinity));
    if (misses.length > 0) {
      await this.gaps.fetch(
        topic,
        AbortSignal.timeout(GAP_WAIT_MS),
        ({ numbers, failure }) => failure === undefined && numbers !== undefined && numbers.first < number,
      );
    }
    const taken = await take();
    await this.link.update(topic, (link) => (isKept(link) ? afterTaking(link, notification, Date.now()) : link));
    return taken;
  }
}
