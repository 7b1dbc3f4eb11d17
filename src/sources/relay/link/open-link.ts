// Puts the parts of the link together, if the settings name an upstream.
import type { Settings } from '../../../config/settings.js';
import { SetupError } from '../../../config/setup-error.js';
import type { Outbound } from '../../../network/outbound.js';
import { StoreUnavailable } from '../../../redis/unavailable.js';
import type { TaskContext } from '../../../store/schedule/task-locks.js';
import type { Store } from '../../../store/store.js';
import type { Logger } from '../../../telemetry/log.js';
import type { Catalog } from '../../../topics/catalog.js';
import type { Relay } from '../relay.js';
import { Gaps } from './gaps.js';
import { Keeper } from './keeper.js';
import { RelayLink } from './link.js';
import { RelayListener } from './listener.js';

export interface OpenLink {
  /** Checks the subscriptions upstream, and returns whether everything was found in order. */
  check: (task: TaskContext) => Promise<boolean>;
  listener: RelayListener;
}

interface Parts {
  settings: Settings;
  publicUrl: string;
  catalog: Catalog;
  store: Store;
  outbound: Outbound;
  relay: Relay;
  log: Logger;
}

export async function openLink(parts: Parts): Promise<OpenLink | undefined> {
  const { settings, publicUrl, catalog, store, outbound, relay, log } = parts;
  if (settings.BROKER_RELAY_URL === undefined) return undefined;
  if (settings.BROKER_RELAY_URL === `${publicUrl}/fhir`)
    throw new SetupError('BROKER_RELAY_URL is this broker itself; set it to the FHIR base of the upstream server.');
  const link = new RelayLink(settings.BROKER_RELAY_URL, settings, outbound, store.relayLinks);
  const versioned = link.topics.find((topic) => topic.includes('|'));
  if (versioned !== undefined)
    throw new SetupError(`BROKER_RELAY_TOPICS names ${versioned}; give the topic's URL without a version.`);
  const unserved = link.topics.find((topic) => !catalog.find(topic));
  if (unserved !== undefined)
    throw new SetupError(`BROKER_RELAY_TOPICS names ${unserved}, which this broker does not serve.`);
  // Silence counts from here, even if no worker ever runs. A full Redis must not keep the broker from delivering.
  await Promise.all(link.topics.map((topic) => link.read(topic))).catch((error: unknown) => {
    if (!(error instanceof StoreUnavailable)) throw error;
  });
  return {
    check: ({ stopping, taskLock }) => {
      const fenced = link.under(taskLock);
      const gaps = new Gaps(fenced, relay);
      return new Keeper({ link: fenced, links: store.relayLinks, catalog, gaps, publicUrl, log }).check(stopping);
    },
    listener: new RelayListener(link, new Gaps(link, relay)),
  };
}
