// The loop that does the sending: it joins the rules, the store, a renderer and a channel.
import type { NotificationType } from '../fhir/backport.js';
import type { NumberedEvent } from '../store/events/events.js';
import { newEventId } from '../store/events/snapshot.js';
import { NOT_DUE } from '../store/schedule/due.js';
import type { Leases, Progress, Sequel, Sequels, Work } from '../store/schedule/leases.js';
import type { Subscription, SubscriptionKey } from '../store/subscriptions/subscription.js';
import type { DeliveryPolicy } from '../subscriptions/policy.js';
import type { Attempt } from './attempt.js';
import { type Channel, type Message, messageIdOf } from './channels/channel.js';
import type { Crowding } from './crowding.js';
import type { EventCache } from './event-cache.js';
import { judge, stillApplies } from './judge.js';
import { LeaseKeeper } from './lease-keeper.js';
import { observe, type Observers, observeStatus } from './observe.js';
import { plan } from './plan.js';
import type { Renderer } from './render/renderer.js';

/** After this long a turn gives way, so that backlogs spread over the workers. */
const TURN_MS = 2000;

export interface TurnContext extends Observers {
  leases: Leases;
  events: EventCache;
  renderer: Renderer;
  channel: Channel;
  policy: DeliveryPolicy;
  crowding: Crowding;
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
    const { subscription, waiting, redrive } = work;
    const line = { eventWaits: waiting !== undefined, redriveAt: redrive?.at ?? NOT_DUE };
    const step = plan(subscription, line, Date.now(), this.context.policy);
    if (!this.context.isStopping()) {
      if (step.kind === 'redrive') return this.deliver(work, 'event-notification', redrive);
      if (step.kind === 'send')
        return this.deliver(work, step.type, step.type === 'event-notification' ? waiting : undefined);
    }
    return this.sendNothing(work, step.kind === 'change' ? step.patch : {});
  }

  private async sendNothing(work: Work, patch: Progress['patch']): Promise<Work | undefined> {
    const next = await this.record(work, { patch });
    return next === 'stale' ? this.keeper.claim() : next;
  }

  private async deliver(work: Work, type: NotificationType, event: Attempt['event']): Promise<Work | undefined> {
    const { subscription } = work;
    const { events, channel, policy, crowding } = this.context;
    const snapshot = event && (await this.keeper.persist(() => events.get(subscription, event)));
    const mustWait = (): boolean => channel.postponement?.(subscription) !== undefined;
    if (mustWait()) return this.sendNothing(work, {});
    const message = await this.messageFor(subscription, type, event && snapshot && { number: event.number, snapshot });
    // Other turns may have filled the channel during the rendering.
    if (mustWait()) return this.sendNothing(work, {});
    if (!this.keeper.isSafe) return this.keeper.claim();

    const startedAt = Date.now();
    const verdict = await this.keeper.watch(channel.send(subscription, message), type === 'heartbeat');
    if (!verdict) return this.keeper.claim();

    const crowdedMs = verdict.kind === 'failed' ? crowding.afterFailure(performance.now()) : 0;
    const attempt = { type, event, verdict, startedAt, endedAt: Date.now(), crowdedMs };
    const progress = judge(subscription, attempt, policy);
    // The observers are told while Redis syncs the record, rather than before it.
    setImmediate(observe, this.context, subscription, attempt, progress, snapshot?.timestamp);
    return this.recordAttempt(work, attempt, progress);
  }

  private async messageFor(
    subscription: Subscription,
    type: NotificationType,
    event: NumberedEvent | undefined,
  ): Promise<Message> {
    const { content } = subscription.definition;
    const { mediaType, body, warnings } = await this.context.renderer.render({
      subscription,
      type,
      events: event ? [event] : [],
      content,
    });
    return {
      id: messageIdOf(event?.snapshot.id ?? newEventId(), subscription),
      mediaType,
      body,
      warnings,
    };
  }

  /** If the subscription was changed meanwhile, the attempt is judged again by what it is now, or forgotten. */
  private async recordAttempt(work: Work, attempt: Attempt, progress: Progress): Promise<Work | undefined> {
    const next = await this.record(work, progress);
    if (next !== 'stale') return next;
    const changed = await this.keeper.claim();
    if (!changed || !stillApplies(attempt, work.subscription, changed)) return changed;
    return this.recordAttempt(changed, attempt, judge(changed.subscription, attempt, this.context.policy));
  }

  private async record({ subscription, redrive }: Work, progress: Progress): Promise<Work | 'stale' | undefined> {
    const { leases, isStopping } = this.context;
    const { patch, settled, redrivesAll } = progress;
    // Several times faster than spreading both, and this runs for every delivery.
    const after = Object.assign({ ...subscription }, patch);
    // If this step may change which dead letter is next, one is taken to be due; the record's reply says which.
    const changesRedrives = redrivesAll ?? (settled && (settled.fate === 'dead' || redrive !== undefined));
    const sequels = this.sequelsFor(after, changesRedrives ? 0 : (redrive?.at ?? NOT_DUE));
    // Giving up on a success would have the event sent again.
    const isWorthIt = (): boolean => settled !== undefined && !isStopping();
    const next = await this.keeper.persist(() => leases.record(this.keeper.lease, after, progress, sequels), isWorthIt);
    if (next !== 'stale' && next !== 'lost') observeStatus(this.context, subscription, progress);
    return next === 'released' || next === 'lost' ? undefined : next;
  }

  private sequelsFor(subscription: Subscription, redriveAt: number): Sequels {
    const now = Date.now();
    const yields = performance.now() >= this.endsAt || this.context.isStopping();
    const waitMs = this.context.channel.postponement?.(subscription) ?? (yields ? 0 : undefined);
    const sequelIf = (eventWaits: boolean): Sequel => {
      const step = plan(subscription, { eventWaits, redriveAt }, now, this.context.policy);
      if (step.kind === 'rest') return { dueInMs: step.until - now };
      return waitMs === undefined ? 'go-on' : { dueInMs: waitMs };
    };
    return { ifIdle: sequelIf(false), ifWaiting: sequelIf(true) };
  }
}
