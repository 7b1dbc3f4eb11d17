// The state of the relay as operators see it. It is judged when read, so that silence shows although no worker runs.
import { formatDuration } from '../config/duration.js';
import type { Settings } from '../config/settings.js';
import { isSilent, LIMITS_WITHOUT_HEARTBEATS, newLink, silenceMs } from '../sources/relay/link/continuity.js';
import { relayedTopics } from '../sources/relay/link/link.js';
import { missesToShow } from '../sources/relay/link/misses.js';
import type { Link } from '../store/relay-link/relay-links.js';
import type { Store } from '../store/store.js';
import type { RelayReport } from './schemas.js';

const HELD_SHOWN = 50;

function errorOf(link: Link, now: number): string | undefined {
  const errors = [
    isSilent(link, now) && `Nothing has been heard from the upstream for ${formatDuration(silenceMs(link, now))}.`,
    link.error !== undefined && `The subscription cannot be checked or mended. ${link.error}`,
  ].filter((error) => error !== false);
  if (errors.length > 0) return errors.join(' ');
  if (link.interruption === 'refused') return "The broker could not take the upstream's last event.";
  if (link.statusReason !== undefined) return `The upstream has stopped the subscription: "${link.statusReason}".`;
  if (link.interruption !== undefined)
    return 'The subscription has stopped, and no new handshake has come. Can the upstream reach BROKER_PUBLIC_URL?';
  if ((link.heardAt ?? link.checkedAt) !== undefined) return undefined;
  return link.id === undefined
    ? 'The broker has not subscribed yet; is a worker running?'
    : 'No handshake has come yet. Can the upstream reach BROKER_PUBLIC_URL?';
}

export async function relayReport(store: Store, settings: Settings, tenant: string): Promise<RelayReport> {
  const now = Date.now();
  const links = await store.relayLinks.all(tenant);
  const held = await store.waiting.list(tenant, 'relayed', 0, HELD_SHOWN);
  const topics = relayedTopics(settings, tenant);
  return {
    source: topics.length > 0 ? settings.BROKER_RELAY_URL : undefined,
    links: topics.map((topic) => {
      const link = links.get(topic) ?? newLink('', now);
      const { id, status, heardAt, isNumbered, lastNumber } = link;
      return {
        topic,
        id,
        status,
        heardAt,
        silenceMs: silenceMs(link, now),
        lastNumber: isNumbered ? lastNumber : undefined,
        error: errorOf(link, now),
        limits: link.lacksHeartbeats ? LIMITS_WITHOUT_HEARTBEATS : undefined,
      };
    }),
    // Also those of a topic that is no longer relayed.
    missed: [...links].flatMap(([topic, link]) => missesToShow(link, now).map((miss) => ({ topic, ...miss }))),
    heldCount: await store.waiting.count(tenant, 'relayed'),
    held: held.map(({ alertId: id, ref, since, tries, retryAt = 0, reason }) => ({
      id,
      ref,
      since,
      tries,
      retryAt,
      reason,
    })),
  };
}
