// Checks the broker's subscriptions at its upstream, in one process at a time, and notes that the API is there for them.
import { setTimeout as sleep } from 'node:timers/promises';
import { LISTENING_EVERY_MS } from '../src/sources/relay/link/continuity.js';
import type { Keeper } from '../src/sources/relay/link/keeper.js';
import type { RelayListener } from '../src/sources/relay/link/listener.js';
import type { Store } from '../src/store/store.js';
import type { Logger } from '../src/telemetry/log.js';
import { onDuty } from './on-duty.js';
import { repeat, type RunningWorker } from './repeat.js';

/** After a change its outcome is looked at soon, and then ever less often. */
const SHORTEST_PAUSE_MS = 250;
const USUAL_PAUSE_MS = 10_000;

export function startKeepingLink({ duties }: Store, keeper: Keeper, log: Logger): RunningWorker {
  return onDuty(duties, 'relay-link', log, () => {
    let unsettledChecks = 0;
    return repeat('relay-link', SHORTEST_PAUSE_MS, log, async (signal) => {
      const isInOrder = await keeper.check(signal);
      const pause = isInOrder ? USUAL_PAUSE_MS : Math.min(SHORTEST_PAUSE_MS * 2 ** unsettledChecks, USUAL_PAUSE_MS);
      unsettledChecks = isInOrder ? 0 : unsettledChecks + 1;
      await sleep(pause, undefined, { signal }).catch(() => undefined);
    });
  });
}

/** Runs in each process that serves `$relay`. A pause shows that all of them were away, or that Redis was. */
export function startNotingListening(listener: RelayListener, log: Logger): RunningWorker {
  return repeat('relay-listening', LISTENING_EVERY_MS, log, () => listener.noteListening());
}
