import { randomUUID } from 'node:crypto';
import type { NotificationType } from '../fhir/backport.js';
import type { Outbound } from '../network/outbound.js';
import type { Leases, Progress, Work } from '../store/schedule/leases.js';
import type { Subscription, SubscriptionKey } from '../store/subscriptions/subscription.js';
import { bundleEnd, bundleStart } from './render/json/bundle.js';
import type { CachedEvent, EventCache } from './event-cache.js';
import { LeaseKeeper } from './lease-keeper.js';
import { type Attempt, judge, type RetryPolicy, stillApplies } from './judge.js';
import { plan } from './plan.js';
import { type Observers, report } from './observe.js';
import { type Message, send } from './channels/rest-hook/rest-hook.js';
import type { BundleStyle } from './render/json/status.js';

/** After this long a turn gives way, so that backlogs spread over the workers. */
const TURN_MS = 2000;

export interface TurnContext extends Observers {
  leases: Leases;
  events: EventCache;
  outbound: Outbound;
  style: BundleStyle;
  retry: RetryPolicy;
  eventRetentionMs: number;
  isStopping: () => boolean;
}

/** One worker's time with one subscription: claim it, then plan, send and record until nothing is owed. */
export class Turn {
  private readonly held: LeaseKeeper;
  private readonly endsAt = Date.now() + TURN_MS;

  constructor(
    private readonly context: TurnContext,
    key: SubscriptionKey,
  ) {
    this.held = new LeaseKeeper(context.leases, key);
  }

  /** `onSuspect` is called if the endpoint failed last time, and so may well hang. */
  async run(onSuspect: () => void): Promise<void> {
    try {
      let work = await this.held.claim();
      if (work && work.subscription.errorReason !== '') onSuspect();
      while (work) work = await this.step(work);
    } finally {
      this.held.stop();
    }
  }

  private async step(work: Work): Promise<Work | undefined> {
    const step = plan(work.subscription, work.waiting !== undefined, Date.now(), this.context.eventRetentionMs);
    if (step.kind === 'send' && !this.context.isStopping()) return this.deliver(work, step.type);
    const next = await this.record(work.subscription, { patch: step.kind === 'change' ? step.patch : {} });
    return next === 'stale' ? this.held.claim() : next;
  }

  private async deliver({ subscription, waiting }: Work, type: NotificationType): Promise<Work | undefined> {
    const { events, outbound, retry } = this.context;
    const event = type === 'event-notification' ? waiting : undefined;
    const cached = event && (await this.held.persist(() => events.get(subscription, event)));
    const message = this.messageFor(subscription, type, event?.number, cached);
    if (!this.held.isSafe) return this.held.claim();

    const startedAt = Date.now();
    const answer = await this.held.watch(send(outbound, subscription.definition, message), type === 'heartbeat');
    if (!answer) return this.held.claim();

    const attempt = { type, event, answer, startedAt, endedAt: Date.now() };
    const progress = judge(subscription, attempt, retry);
    // Reporting is done while Redis syncs the record, rather than before it.
    setImmediate(report, this.context, subscription, attempt, progress, cached?.snapshot.timestamp);
    return this.recordAttempt(subscription, attempt, progress);
  }

  private messageFor(subscription: Subscription, type: NotificationType, number = 0, cached?: CachedEvent): Message {
    const { style } = this.context;
    const { content } = subscription.definition;
    const shared = cached?.at(content);
    const events = shared ? [{ number, parts: shared.parts }] : [];
    const start = Buffer.from(bundleStart({ subscription, type, events, content }, style));
    return {
      id: `msg_${cached?.snapshot.id ?? randomUUID().replaceAll('-', '')}_${subscription.id}`,
      body: Buffer.concat([start, shared?.end ?? Buffer.from(bundleEnd([], content, style))]),
    };
  }

  /** If the subscription was changed meanwhile, the attempt is judged again by what it is now, or forgotten. */
  private async recordAttempt(
    subscription: Subscription,
    attempt: Attempt,
    progress: Progress,
  ): Promise<Work | undefined> {
    const next = await this.record(subscription, progress);
    if (next !== 'stale') return next;
    const work = await this.held.claim();
    if (!work || !stillApplies(attempt, subscription, work)) return work;
    return this.recordAttempt(work.subscription, attempt, judge(work.subscription, attempt, this.context.retry));
  }

  /** Whether an event waits is known only inside Redis, so both cases are planned beforehand. */
  private record(subscription: Subscription, progress: Progress): Promise<Work | 'stale' | undefined> {
    const now = Date.now();
    // Several times faster than spreading both, and this runs for every delivery.
    const after = Object.assign({ ...subscription }, progress.patch);
    const yields = now >= this.endsAt || this.context.isStopping();
    const dueIf = (eventWaits: boolean): number | undefined => {
      const step = plan(after, eventWaits, now, this.context.eventRetentionMs);
      if (step.kind === 'rest') return step.until;
      return yields ? now : undefined;
    };
    const release = { ifIdle: dueIf(false), ifWaiting: dueIf(true) };
    // Giving up on a success would have the event sent again.
    const isWorthIt = (): boolean => progress.settled !== undefined && !this.context.isStopping();
    return this.held.persist(() => this.context.leases.record(this.held.lease, after, progress, release), isWorthIt);
  }
}
