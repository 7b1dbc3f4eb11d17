// The watcher's stored state, as operators may see it.
import { type Settings, watches } from '../config/settings.js';
import type { Store } from '../store/store.js';
import type { TypeState } from '../store/watch/watch.js';
import type { WatcherReport } from './schemas.js';

const HELD_SHOWN = 50;

const NAMELESS_SHOWN_MS = 86_400_000;

function warningsOn(type: string, { historyRefusal, lateCount = 0, namelessAt = 0 }: TypeState): string[] {
  return [
    historyRefusal !== undefined &&
      `${type} is read by search, which shows no deletion and no change that is undone between two polls. ${historyRefusal}`,
    lateCount > 0 && `Changes of ${type} that were found late: ${lateCount}. Raise BROKER_WATCH_OVERLAP.`,
    Date.now() - namelessAt < NAMELESS_SHOWN_MS &&
      `The server has listed a change of ${type} without saying of which resource. It was passed over.`,
  ].filter((warning) => warning !== false);
}

export async function watcherReport(
  { watch, waiting }: Store,
  settings: Settings,
  tenant: string,
): Promise<WatcherReport> {
  const isWatching = watches(settings, tenant);
  const [state, held, heldCount] = await Promise.all([
    isWatching ? watch.state(tenant) : undefined,
    waiting.list(tenant, 'watched', 0, HELD_SHOWN),
    waiting.count(tenant, 'watched'),
  ]);
  const types = Object.entries(state?.types ?? {}).filter(
    ([type]) => settings.BROKER_WATCH_TYPES?.includes(type) ?? true,
  );
  return {
    source: isWatching ? settings.BROKER_WATCH_URL : undefined,
    // Monitors take the lag from `caughtUpAt`, also when the very first polls fail.
    caughtUpAt: state?.isStarting && state.error === undefined ? undefined : state?.caughtUpAt,
    tryingSince: state?.isStarting ? state.caughtUpAt : undefined,
    error: state?.error,
    warnings: [
      ...(state?.notOffered ?? []).map((type) => `The server does not offer ${type}, so its changes are not seen.`),
      ...types.flatMap(([type, own]) => warningsOn(type, own)),
    ],
    types: types.map(([type, { mode, cursor, backlog, lateCount = 0, historyRefusal }]) => ({
      type,
      mode,
      newestChangeAt: cursor.newest,
      baselineCount: cursor.baseline?.count,
      waitingCount: backlog?.parts.reduce((sum, { count }) => sum + count, 0),
      lateCount,
      historyRefusal,
    })),
    heldCount,
    held: held.map(({ ref, since, tries, retryAt = 0, reason }) => ({ ref, since, tries, retryAt, reason })),
  };
}
