// Writes each action and attempt to the log at once, and to the store in batches.
import type { AuditLists, AuditBatch } from '../store/activity/audit-lists.js';
import { faultReporter, type Logger } from './log.js';

/** Entries are logged at once and stored in batches, so that the trail adds no round trip to a delivery. */
const BATCH_MS = 1000;

export interface Actor {
  tenant: string;
  name: string;
  /** The token's id, or where else the credential comes from. */
  credential: string;
}

/** For what the broker does unasked. */
export function brokerIn(tenant: string): Actor {
  return { tenant, name: '@broker', credential: 'broker' };
}

/** A subscription or a token. The entry has its owner's name, which then outlasts it. */
export interface OwnedTarget {
  target: string;
  owner: string | undefined;
}

export function subscriptionTarget(
  { id, owner }: { id: string; owner: string | undefined },
  part?: string,
): OwnedTarget {
  return { target: `Subscription/${id}${part === undefined ? '' : ` ${part}`}`, owner };
}

export interface AuditedAttempt {
  subscription: string;
  owner: string;
  type: string;
  eventNumber: number | undefined;
  outcome: 'success' | 'failure';
  reason: string | undefined;
  cause: string | undefined;
  status: number | undefined;
  durationMs: number;
  deadLetter: true | undefined;
}

/** Who did what to which resource, and how each delivery ended. It holds ids and names, never content. */
export class AuditTrail {
  private pending = new Map<string, AuditBatch>();
  private timer: NodeJS.Timeout | undefined;
  private readonly reportFault: (fault: unknown) => void;

  constructor(
    private readonly lists: AuditLists,
    private readonly log: Logger,
  ) {
    this.reportFault = faultReporter(log, 'audit entries were logged but could not be stored');
  }

  action({ tenant, name, credential }: Actor, action: string, target: string | OwnedTarget, detail?: string): void {
    const entry = { actor: name, credential, action, ...(typeof target === 'string' ? { target } : target), detail };
    this.log.info({ tenant, audit: entry }, 'audit');
    this.batchOf(tenant).actions.push(JSON.stringify({ at: Date.now(), ...entry }));
  }

  attempt(tenant: string, attempt: AuditedAttempt): void {
    this.log[attempt.outcome === 'success' ? 'info' : 'warn']({ tenant, audit: attempt }, 'delivery');
    const entry = JSON.stringify({ at: Date.now(), ...attempt });
    const { deliveries, attempts } = this.batchOf(tenant);
    deliveries.push(entry);
    const recent = attempts.get(attempt.subscription);
    if (recent) recent.push(entry);
    else attempts.set(attempt.subscription, [entry]);
  }

  async flush(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    const batches = [...this.pending];
    this.pending = new Map();
    await Promise.all(batches.map(([tenant, batch]) => this.lists.append(tenant, batch).catch(this.reportFault)));
  }

  private batchOf(tenant: string): AuditBatch {
    this.timer ??= setTimeout(() => void this.flush(), BATCH_MS);
    const batch = this.pending.get(tenant) ?? { actions: [], deliveries: [], attempts: new Map<string, string[]>() };
    this.pending.set(tenant, batch);
    return batch;
  }
}
