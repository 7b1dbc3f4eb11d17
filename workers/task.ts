// The one way to run a background task: on its timer, under its lock if it has one, and over the tenants.
import { setTimeout as sleep } from 'node:timers/promises';
import type { TaskLock, TaskContext } from '../src/store/schedule/task-locks.js';
import type { Store } from '../src/store/store.js';
import { faultReporter, type Logger } from '../src/telemetry/log.js';

/** A stop waits this long for work that is under way, since Redis may be away. */
export const STOP_MS = 3000;

/** A living process renews its lock, and the others ask for it, far more often than it lapses. */
const ASK_FOR_LOCK_MS = 1000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export interface Run extends TaskContext {
  /**
   * Takes a step for each tenant, side by side, and more steps while they return true, for `forMs` at most.
   * A fault is logged with its tenant, and stops no other. Returns whether there was none.
   */
  forEachTenant: (step: (tenant: string) => Promise<unknown>, forMs?: number) => Promise<boolean>;
  /** Waits, unless the task is stopped. */
  rest: (ms: number) => Promise<void>;
}

export interface Task {
  name: string;
  /** From the start of one run to the start of the next. A task never runs beside itself. */
  everyMs: number;
  /** One process at a time runs it, and gives `taskLock` to whatever it writes. Otherwise every process does. */
  isExclusive?: boolean;
  run: (run: Run) => Promise<unknown>;
}

export interface RunningWorker {
  stop: () => Promise<void>;
}

function rest(ms: number, signal: AbortSignal): Promise<void> {
  return sleep(Math.max(0, ms), undefined, { signal }).catch(() => undefined);
}

/** On this process's own timer, which neither a step of the clock nor a lost key can stop. */
function repeat(everyMs: number, log: Logger, work: (stopping: AbortSignal) => Promise<unknown>): RunningWorker {
  const reportFault = faultReporter(log, 'a worker met a fault, and carries on');
  const stopping = new AbortController();
  const { signal } = stopping;
  const loop = async (): Promise<void> => {
    while (!signal.aborted) {
      const nextAt = performance.now() + Math.min(everyMs, LONGEST_TIMER_MS);
      await work(signal).catch(reportFault);
      await rest(nextAt - performance.now(), signal);
    }
  };
  const looping = loop();
  return {
    stop: async () => {
      stopping.abort();
      await Promise.race([looping, sleep(STOP_MS, undefined, { ref: false })]);
    },
  };
}

function startRuns({ everyMs, run }: Task, store: Store, log: Logger, taskLock: TaskLock | undefined): RunningWorker {
  const reporters = new Map<string, (fault: unknown) => void>();
  const reportFault = (tenant: string, fault: unknown): false => {
    const report =
      reporters.get(tenant) ?? faultReporter(log.child({ tenant }), "a worker met a fault in one tenant's data");
    reporters.set(tenant, report);
    report(fault);
    return false;
  };

  return repeat(everyMs, log, (stopping) => {
    const forEachTenant: Run['forEachTenant'] = async (step, forMs = 0) => {
      const endsAt = performance.now() + forMs;
      const stepThrough = async (tenant: string): Promise<true> => {
        while ((await step(tenant)) === true && !stopping.aborted && performance.now() < endsAt);
        return true;
      };
      const tenants = await store.tenants();
      const results = tenants.map((tenant) =>
        stepThrough(tenant).catch((fault: unknown) => reportFault(tenant, fault)),
      );
      return (await Promise.all(results)).every(Boolean);
    };
    return run({ stopping, taskLock, forEachTenant, rest: (ms) => rest(ms, stopping) });
  });
}

/** Starts the runs when this process gets the lock, and stops them when it has lost it. */
function underLock(
  name: string,
  { taskLocks }: Store,
  log: Logger,
  start: (taskLock: TaskLock) => RunningWorker,
): RunningWorker {
  let held: { taskLock: TaskLock; runs: RunningWorker } | undefined;
  const asking = repeat(ASK_FOR_LOCK_MS, log, async (stopping) => {
    if (held && (await taskLocks.renew(held.taskLock))) return;
    await held?.runs.stop();
    held = undefined;
    const taskLock = await taskLocks.take(name);
    if (taskLock && !stopping.aborted) held = { taskLock, runs: start(taskLock) };
    else if (taskLock) await taskLocks.release(taskLock);
  });
  return {
    stop: async () => {
      await asking.stop();
      await held?.runs.stop();
      // If Redis is away, the lock lapses by itself.
      if (held) await taskLocks.release(held.taskLock).catch(() => undefined);
    },
  };
}

export function startTask(task: Task, store: Store, parentLog: Logger): RunningWorker {
  const log = parentLog.child({ task: task.name });
  if (!task.isExclusive) return startRuns(task, store, log, undefined);
  return underLock(task.name, store, log, (taskLock) => startRuns(task, store, log, taskLock));
}
