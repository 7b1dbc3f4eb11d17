// The two tasks that see to it that whatever is due gets a worker, even if a job is lost or a due time is wrong.
import { plan } from '../src/delivery/plan.js';
import type { TurnPool } from '../src/delivery/turn-pool.js';
import { SWEEP_MS } from '../src/store/schedule/sweeps.js';
import type { Wakeup } from '../src/store/schedule/wakeups.js';
import type { Store } from '../src/store/store.js';
import { CLOCK_STEP_MS } from '../src/store/subscriptions/subscription.js';
import type { DeliveryPolicy } from '../src/subscriptions/policy.js';
import type { Logger } from '../src/telemetry/log.js';
import type { Run, Task } from './task.js';

/** What is this late has a job that is not coming: a full Redis takes none, and a step of the clock can hold one for hours. */
const OVERDUE_MS = SWEEP_MS;
const OVERDUE_LANES = 16;

const RECONCILE_MS = 60_000;

/** The most overdue first, and for no longer than until the next sweep, which finds the rest again. */
async function visitOverdue(pool: TurnPool, found: Wakeup[], stopping: AbortSignal): Promise<void> {
  const overdue = found.filter(({ inMs }) => inMs < -OVERDUE_MS).sort((a, b) => b.due - a.due);
  const endsAt = performance.now() + SWEEP_MS;
  const lane = async (): Promise<void> => {
    for (let next = overdue.pop(); next && !stopping.aborted && performance.now() < endsAt; next = overdue.pop()) {
      await pool.visit(next);
    }
  };
  await Promise.all(Array.from({ length: OVERDUE_LANES }, lane));
}

/** Gives a job to whatever is due soon. Every worker sweeps; they ask for the same jobs, of which BullMQ keeps one. */
export function sweeping({ sweeps, wakeups }: Store, pool: TurnPool): Task {
  const run = async ({ forEachTenant, stopping }: Run): Promise<void> => {
    const found: Wakeup[] = [];
    const isWhole = await forEachTenant(async (tenant) => found.push(...(await sweeps.findDue(tenant))));
    wakeups.addJobs(found);
    await visitOverdue(pool, found, stopping);
    // A sweep that has left a tenant out is not finished, so that operators are alarmed.
    if (isWhole) await sweeps.noteFinished();
  };
  return { name: 'sweep', everyMs: SWEEP_MS, run };
}

/** Makes due whatever would otherwise be looked at too late, or never. */
async function reconcile({ subscriptions }: Store, tenant: string, policy: DeliveryPolicy): Promise<void> {
  for await (const subscription of subscriptions.each(tenant, await subscriptions.ids(tenant))) {
    const now = Date.now();
    const line = { eventWaits: subscription.nextNumber > 0, redriveAt: subscription.deadLetters.nextAt };
    const step = plan(subscription, line, now, policy);
    const owedAt = step.kind === 'rest' ? step.until : now;
    // If it has changed meanwhile, whoever changed it has made it due.
    if (subscription.dueAt > owedAt + CLOCK_STEP_MS) await subscriptions.update(subscription, { patch: {} });
  }
}

/** It changes only when the clock is stepped, since the timer that it is held against cannot be. */
function clockAtStart(): number {
  return Date.now() - performance.now();
}

/**
 * Checks each subscription's due time against its plan, which can change although the subscription has not: after an
 * upgrade, a restore, a change of settings or a step of the clock. It runs at the start, after such a step, and every minute.
 */
export function reconciling(store: Store, policy: DeliveryPolicy, log: Logger): Task {
  const reconciledAt = new Map<string, number>();
  let clock = clockAtStart();
  const reconcileIfDue = async (tenant: string): Promise<void> => {
    if (performance.now() - (reconciledAt.get(tenant) ?? -Infinity) < RECONCILE_MS) return;
    await reconcile(store, tenant, policy);
    reconciledAt.set(tenant, performance.now());
  };
  const run = async ({ forEachTenant }: Run): Promise<void> => {
    const stepMs = Math.round(clockAtStart() - clock);
    clock += stepMs;
    if (Math.abs(stepMs) >= CLOCK_STEP_MS) {
      log.warn({ stepMs }, "this machine's clock has jumped");
      reconciledAt.clear();
    }
    await forEachTenant(reconcileIfDue);
  };
  return { name: 'reconcile', everyMs: SWEEP_MS, run };
}
