// What the two halves of the link share: the worker that keeps the subscriptions, and the route that hears from them.
import { loginOf } from '../../../config/login.js';
import type { Settings } from '../../../config/settings.js';
import type { Outbound } from '../../../network/outbound.js';
import type { Link, RelayLinks } from '../../../store/relay-link/relay-links.js';
import type { TaskLock } from '../../../store/schedule/task-locks.js';
import { Credentials } from '../../../network/credentials.js';
import { Upstream } from '../../upstream/upstream.js';
import { afterLoss, newLink } from './continuity.js';

/** The topics that this tenant subscribes to upstream. */
export function relayedTopics(settings: Settings, tenant: string): string[] {
  const isRelayed = settings.BROKER_RELAY_URL !== undefined && settings.BROKER_RELAY_TENANT === tenant;
  return isRelayed ? [...new Set(settings.BROKER_RELAY_TOPICS)] : [];
}

/** The upstream of BROKER_RELAY_URL, and the stored state of each topic's subscription there. */
export class RelayLink {
  readonly tenant: string;
  readonly topics: string[];

  constructor(
    private readonly source: string,
    private readonly settings: Settings,
    private readonly outbound: Outbound,
    private readonly links: RelayLinks,
    private readonly taskLock?: TaskLock,
    private readonly credentials = new Credentials(loginOf(settings, 'RELAY'), outbound),
  ) {
    this.tenant = settings.BROKER_RELAY_TENANT;
    this.topics = relayedTopics(settings, this.tenant);
  }

  /** The same link, for a worker whose updates count only while it has this lock. */
  under(taskLock: TaskLock | undefined): RelayLink {
    return new RelayLink(this.source, this.settings, this.outbound, this.links, taskLock, this.credentials);
  }

  upstream(stopping: AbortSignal): Upstream {
    return new Upstream(this.source, this.credentials, this.outbound, stopping);
  }

  /** The first reading stores the link, and so starts the count of its silence. */
  read(topic: string): Promise<Link> {
    return this.update(topic, (link) => link);
  }

  update(topic: string, change: (link: Link) => Link): Promise<Link> {
    const { source } = this;
    const changeStored = (stored = newLink(source, Date.now())): Link =>
      change(stored.source === source ? stored : { ...afterLoss(stored), source });
    return this.links.update(this.tenant, topic, changeStored, this.taskLock);
  }
}
