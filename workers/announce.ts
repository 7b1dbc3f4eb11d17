// Keeps telling the other processes which topics this one serves.
import { outlineOf } from '../src/detector/newer-topics.js';
import { ANNOUNCE_EVERY_MS } from '../src/store/catalogs/catalogs.js';
import type { Store } from '../src/store/store.js';
import type { Logger } from '../src/telemetry/log.js';
import type { Catalog } from '../src/topics/catalog.js';
import { repeat, type RunningWorker } from './repeat.js';

/** The others know by the time that it resolves, so before this process takes a subscription to a new topic. */
export async function startAnnouncing({ catalogs }: Store, { topics }: Catalog, log: Logger): Promise<RunningWorker> {
  const announce = (): Promise<void> => catalogs.announce(topics.map(outlineOf));
  await announce();
  return repeat('announce', ANNOUNCE_EVERY_MS, log, announce);
}
