// Paces the turns that one process runs at a time, and sees them out when it stops.
import { faultReporter, type Logger } from '../telemetry/log.js';
import type { Snapshot } from '../store/events/snapshot.js';
import type { SubscriptionKey } from '../store/subscriptions/subscription.js';
import { Crowding } from './crowding.js';
import { Turn, type TurnContext } from './turn.js';

export const DELIVERY_SLOTS = 64;

/** A healthy turn is over by now. One that is not goes on without its worker slot. */
const SLOT_MS = 50;

/**
 * Runs this process's turns. Slots pace how fast turns start, but no endpoint can keep one: waiting for
 * a receiver costs only a socket, and the lease, not the job, keeps other workers away.
 */
export class TurnPool {
  private readonly turns = new Set<Promise<void>>();
  private readonly context: TurnContext;
  private readonly reportFault: (fault: unknown) => void;
  private slotsLentOut = 0;
  private stopping = false;

  constructor(context: Omit<TurnContext, 'crowding' | 'isStopping'>, log: Logger) {
    this.context = { ...context, crowding: new Crowding(), isStopping: (): boolean => this.stopping };
    this.reportFault = faultReporter(log, 'a delivery turn broke off; it resumes when its lease ends');
  }

  /** Starts a turn, and resolves when the slot is free again. */
  visit(key: SubscriptionKey): Promise<void> {
    return new Promise((freeSlot) => {
      const timer = setTimeout(freeSlot, SLOT_MS);
      const turn = new Turn(this.context, key)
        .run(freeSlot)
        .catch(this.reportFault)
        .finally(() => {
          this.turns.delete(turn);
          clearTimeout(timer);
          freeSlot();
        });
      this.turns.add(turn);
    });
  }

  /** Starts a turn without a job if a slot is free, and says whether it did. */
  take(key: SubscriptionKey): boolean {
    if (this.stopping || this.slotsLentOut >= DELIVERY_SLOTS) return false;
    this.slotsLentOut += 1;
    void this.visit(key).then(() => (this.slotsLentOut -= 1));
    return true;
  }

  /** Spares a turn reading the event back. */
  remember(snapshot: Snapshot): void {
    this.context.events.keep(snapshot);
  }

  /** Lets each request in flight finish and be recorded, and starts no other. */
  async stop(): Promise<void> {
    this.stopping = true;
    while (this.turns.size > 0) await Promise.all(this.turns);
  }
}
