// The tasks that keep the sources going: the watcher's polls, the relay's link, and the relay's held events.
import { LISTENING_EVERY_MS } from '../src/sources/relay/link/continuity.js';
import type { OpenLink } from '../src/sources/relay/link/open-link.js';
import type { Relay } from '../src/sources/relay/relay.js';
import type { Watcher } from '../src/sources/watch/watcher.js';
import type { Task } from './task.js';

/** After a change to the link its outcome is looked at soon, and then ever less often. */
const SHORTEST_PAUSE_MS = 250;
const USUAL_PAUSE_MS = 10_000;

const RETRYING_MS = 5000;

export function watching(watcher: Watcher, everyMs: number): Task {
  return { name: 'watching', everyMs, isExclusive: true, run: (run) => watcher.run(run) };
}

/** One process does it, so that a struggling upstream is not asked by all. */
export function retryingRelayed(relay: Relay): Task {
  return {
    name: 'relay-holds',
    everyMs: 500,
    isExclusive: true,
    run: (run) => run.forEachTenant((tenant) => relay.retryHeld(tenant, run), RETRYING_MS),
  };
}

export function keepingLink(link: OpenLink): Task {
  let unsettledChecks = 0;
  return {
    name: 'relay-link',
    everyMs: SHORTEST_PAUSE_MS,
    isExclusive: true,
    run: async (run) => {
      const isInOrder = await link.check(run);
      const pauseMs = isInOrder ? USUAL_PAUSE_MS : Math.min(SHORTEST_PAUSE_MS * 2 ** unsettledChecks, USUAL_PAUSE_MS);
      unsettledChecks = isInOrder ? 0 : unsettledChecks + 1;
      await run.rest(pauseMs);
    },
  };
}

/** For each process that serves `$relay`. A pause shows that all of them were away, or that Redis was. */
export function notingListening({ listener }: OpenLink): Task {
  return { name: 'relay-listening', everyMs: LISTENING_EVERY_MS, run: () => listener.noteListening() };
}
