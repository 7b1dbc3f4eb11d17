// The watcher's stored state, as operators may see it.
import { type Settings, watches } from '../config/settings.js';
import type { Store } from '../store/store.js';
import type { WatcherReport } from './schemas.js';

const HELD_SHOWN = 50;

export async function watcherReport({ watch }: Store, settings: Settings, tenant: string): Promise<WatcherReport> {
  const isWatching = watches(settings, tenant);
  const [state, refs] = await Promise.all([isWatching ? watch.state(tenant) : undefined, watch.heldRefs(tenant)]);
  const holds = await Promise.all(refs.slice(0, HELD_SHOWN).map((ref) => watch.held(tenant, ref)));
  return {
    source: isWatching ? settings.BROKER_WATCH_URL : undefined,
    caughtUpAt: state?.caughtUpAt,
    error: state?.error,
    types: Object.entries(state?.types ?? {}).map(([type, { mode, cursor }]) => ({
      type,
      mode,
      newestChangeAt: cursor.newest,
      baselineCount: cursor.baseline?.count,
    })),
    heldCount: refs.length,
    held: holds.flatMap((hold) =>
      hold ? { ref: hold.ref, since: hold.since, tries: hold.tries, retryAt: hold.retryAt, reason: hold.reason } : [],
    ),
  };
}
