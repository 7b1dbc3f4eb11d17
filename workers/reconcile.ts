// Reconciles the schedule at the start, after a step of this machine's clock, and every minute for whatever else has changed.
import { reconcileSchedule } from '../src/delivery/reconcile.js';
import { SWEEP_MS } from '../src/store/schedule/sweeps.js';
import type { Store } from '../src/store/store.js';
import { CLOCK_STEP_MS } from '../src/store/subscriptions/subscription.js';
import type { DeliveryPolicy } from '../src/subscriptions/policy.js';
import type { Logger } from '../src/telemetry/log.js';
import { repeat, type RunningWorker } from './repeat.js';

const EVERY_MS = 60_000;

/** It changes only when the clock is stepped, since the timer that it is held against cannot be. */
function clockAtStart(): number {
  return Date.now() - performance.now();
}

export function startReconciling(store: Store, policy: DeliveryPolicy, log: Logger): RunningWorker {
  let nextAt = 0;
  let clock = clockAtStart();
  return repeat('reconcile', SWEEP_MS, log, async () => {
    const stepMs = Math.round(clockAtStart() - clock);
    clock += stepMs;
    if (Math.abs(stepMs) >= CLOCK_STEP_MS) {
      log.warn({ stepMs }, "this machine's clock has jumped");
      nextAt = 0;
    }
    if (performance.now() < nextAt) return;
    for (const tenant of await store.tenants()) await reconcileSchedule(store, tenant, policy);
    nextAt = performance.now() + EVERY_MS;
  });
}
