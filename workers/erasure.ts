// Finishes what `$erase` has left: the events that were still owed, and the rewrite of Redis's append-only file.
import { purgeAppendOnlyFile } from '../src/redis/aof/rewrite.js';
import { untilStagedAreGone } from '../src/store/commit/staging.js';
import type { Store } from '../src/store/store.js';
import { type AuditTrail, brokerIn } from '../src/telemetry/audit.js';
import { faultReporter, type Logger } from '../src/telemetry/log.js';
import type { Run, Task } from './task.js';

const EVERY_MS = 1000;

/** A rewrite copies the whole store, so a series of erasures keeps Redis at it for a fifth of the time at most. */
const REST_PER_REWRITE = 4;
const REST_AFTER_FAULT_MS = 30_000;

/** Every worker does it, since an alert that another has erased is found gone. */
export function erasingDelivered({ erasures }: Store, audit: AuditTrail): Task {
  const eraseIn = async (tenant: string): Promise<void> => {
    const { events, held } = await erasures.resume(tenant);
    if (events + held > 0)
      audit.action(brokerIn(tenant), 'erase', 'Patient', `events ${events}, held ${held}, no longer owed`);
  };
  return { name: 'erasure', everyMs: EVERY_MS, run: ({ forEachTenant }) => forEachTenant(eraseIn) };
}

async function rewrite(
  { erasures, connection }: Store,
  audit: AuditTrail,
  wanted: [tenant: string, count: number][],
  { stopping, taskLock }: Run,
): Promise<void> {
  // A commit that is under way, or was cut short by a crash, may have staged a copy of what has been erased.
  if (!(await untilStagedAreGone(connection, stopping))) return;
  if (!(await purgeAppendOnlyFile(connection, stopping))) return;
  for (const [tenant, count] of wanted) {
    await erasures.noteRewritten(tenant, count, taskLock);
    audit.action(brokerIn(tenant), 'rewrite', 'Redis', 'no append-only file holds what was erased before');
  }
}

export function rewritingAfterErasures(store: Store, audit: AuditTrail, log: Logger): Task {
  const reportFault = faultReporter(log, "Redis's append-only file may still hold erased data");
  const rewriteAndRest = async (run: Run): Promise<void> => {
    const wanted = await store.erasures.rewritesWanted();
    if (wanted.length === 0) return;
    const startedAt = performance.now();
    const restMs = await rewrite(store, audit, wanted, run).then(
      () => (performance.now() - startedAt) * REST_PER_REWRITE,
      (fault: unknown) => {
        reportFault(fault);
        return REST_AFTER_FAULT_MS;
      },
    );
    await run.rest(restMs);
  };
  return { name: 'rewrite', everyMs: EVERY_MS, isExclusive: true, run: rewriteAndRest };
}
