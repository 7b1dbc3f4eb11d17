// The loop that does the sending: it joins the rules, the store, a renderer and a channel.
import { randomUUID } from 'node:crypto';
import type { NotificationType } from '../fhir/backport.js';
import type { NumberedEvent } from '../store/events/events.js';
import type { Leases, Progress, Sequel, Work } from '../store/schedule/leases.js';
import type { Subscription, SubscriptionKey } from '../store/subscriptions/subscription.js';
import type { Channel, Message } from './channels/channel.js';
import type { EventCache } from './event-cache.js';
import { type Attempt, judge, type RetryPolicy, stillApplies } from './judge.js';
import { LeaseKeeper } from './lease-keeper.js';
import { observe, type Observers } from './observe.js';
import { plan } from './plan.js';
import type { Renderer } from './render/renderer.js';

/** After this long a turn gives way, so that backlogs spread over the workers. */
const TURN_MS = 2000;

export interface TurnContext extends Observers {
  leases: Leases;
  events: EventCache;
  renderer: Renderer;
  channel: Channel;
  retry: RetryPolicy;
  eventRetentionMs: number;
  isStopping: () => boolean;
}

/** One worker's time with one subscription: claim it, then plan, send and record until nothing is owed. */
export class Turn {
  private readonly keeper: LeaseKeeper;
  private readonly endsAt = performance.now() + TURN_MS;

  constructor(
    private readonly context: TurnContext,
    key: SubscriptionKey,
  ) {
    this.keeper = new LeaseKeeper(context.leases, key);
  }

  /** `onSuspect` is called if the endpoint failed last time, and so may well hang. */
  async run(onSuspect: () => void): Promise<void> {
    try {
      let work = await this.keeper.claim();
      if (work && work.subscription.errorReason !== '') onSuspect();
      while (work) work = await this.step(work);
    } finally {
      this.keeper.stop();
    }
  }

  private async step(work: Work): Promise<Work | undefined> {
    const step = plan(work.subscription, work.waiting !== undefined, Date.now(), this.context.eventRetentionMs);
    if (step.kind === 'send' && !this.context.isStopping()) return this.deliver(work, step.type);
    const next = await this.record(work.subscription, { patch: step.kind === 'change' ? step.patch : {} });
    return next === 'stale' ? this.keeper.claim() : next;
  }

  private async deliver({ subscription, waiting }: Work, type: NotificationType): Promise<Work | undefined> {
    const { events, channel, retry } = this.context;
    const event = type === 'event-notification' ? waiting : undefined;
    const snapshot = event && (await this.keeper.persist(() => events.get(subscription, event)));
    const message = this.messageFor(subscription, type, event && snapshot && { number: event.number, snapshot });
    if (!this.keeper.isSafe) return this.keeper.claim();

    const startedAt = Date.now();
    const verdict = await this.keeper.watch(channel.send(subscription, message), type === 'heartbeat');
    if (!verdict) return this.keeper.claim();

    const attempt = { type, event, verdict, startedAt, endedAt: Date.now() };
    const progress = judge(subscription, attempt, retry);
    // The observers are told while Redis syncs the record, rather than before it.
    setImmediate(observe, this.context, subscription, attempt, progress, snapshot?.timestamp);
    return this.recordAttempt(subscription, attempt, progress);
  }

  private messageFor(subscription: Subscription, type: NotificationType, event: NumberedEvent | undefined): Message {
    const { content } = subscription.definition;
    const { mediaType, body } = this.context.renderer.render({
      subscription,
      type,
      events: event ? [event] : [],
      content,
    });
    return { id: `msg_${event?.snapshot.id ?? randomUUID().replaceAll('-', '')}_${subscription.id}`, mediaType, body };
  }

  /** If the subscription was changed meanwhile, the attempt is judged again by what it is now, or forgotten. */
  private async recordAttempt(
    subscription: Subscription,
    attempt: Attempt,
    progress: Progress,
  ): Promise<Work | undefined> {
    const next = await this.record(subscription, progress);
    if (next !== 'stale') return next;
    const work = await this.keeper.claim();
    if (!work || !stillApplies(attempt, subscription, work)) return work;
    return this.recordAttempt(work.subscription, attempt, judge(work.subscription, attempt, this.context.retry));
  }

  private record(subscription: Subscription, progress: Progress): Promise<Work | 'stale' | undefined> {
    const now = Date.now();
    // Several times faster than spreading both, and this runs for every delivery.
    const after = Object.assign({ ...subscription }, progress.patch);
    const yields = performance.now() >= this.endsAt || this.context.isStopping();
    const sequelIf = (eventWaits: boolean): Sequel => {
      const step = plan(after, eventWaits, now, this.context.eventRetentionMs);
      if (step.kind === 'rest') return { dueInMs: step.until - now };
      return yields ? { dueInMs: 0 } : 'go-on';
    };
    const sequels = { ifIdle: sequelIf(false), ifWaiting: sequelIf(true) };
    // Giving up on a success would have the event sent again.
    const isWorthIt = (): boolean => progress.settled !== undefined && !this.context.isStopping();
    return this.keeper.persist(
      () => this.context.leases.record(this.keeper.lease, after, progress, sequels),
      isWorthIt,
    );
  }
}
