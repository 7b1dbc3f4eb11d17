// Turns the operator's view of the store into Prometheus gauges.
import { Gauge, Registry } from 'prom-client';
import { SUBSCRIPTION_STATUSES } from '../fhir/backport.js';
import type { Memory } from '../redis/health.js';
import { oldestEventIn, sumOf } from './summaries.js';
import { PREFIX } from '../telemetry/metrics.js';
import type { Expiry } from './expiries.js';
import { FLAGS, type RelayReport, STANDSTILL_NAMES, type Summary, type WatcherReport, whyBehind } from './schemas.js';
import { sumUnscheduled } from './unscheduled.js';

function secondsSince(time: number | undefined): number {
  return time === undefined ? 0 : Math.max(0, Date.now() - time) / 1000;
}

/** The state of the store, which is the same from every process. One scrape fills one of these. */
export class SharedGauges {
  readonly registry = new Registry();

  readonly redisUp = this.gauge('redis_up', 'Whether this process reaches Redis.', []);
  private readonly subscriptions = this.gauge('subscriptions', 'Subscriptions.', ['status', 'health', 'tenant']);
  private readonly flagged = this.gauge('subscriptions_flagged', 'Subscriptions that somebody should look at.', [
    'flag',
    'tenant',
  ]);
  private readonly backlog = this.gauge('backlog_events', 'Events not yet delivered.', ['status', 'tenant']);
  private readonly oldest = this.gauge('backlog_oldest_age_seconds', 'The age of the oldest undelivered event.', [
    'status',
    'tenant',
  ]);
  private readonly deadLetters = this.gauge('dead_letters_kept', 'Dead letters not yet delivered.', ['tenant']);
  private readonly unscheduled = this.gauge('unscheduled_events', 'Undelivered events with no attempt planned.', [
    'reason',
    'tenant',
  ]);
  readonly refused = this.gauge('refused_alerts_open', 'Refused alerts whose resource has not been mended.', [
    'tenant',
  ]);
  readonly relayHeld = this.gauge('relay_held_events', 'Relayed events that are incomplete, or wait behind one.', [
    'tenant',
  ]);
  readonly unrewritten = this.gauge('erasures_awaiting_rewrite', "Erasures whose data Redis's file may still hold.", [
    'tenant',
  ]);
  private readonly tokenExpiry = this.gauge('token_expiry_seconds', 'Until the first client is left without a token.', [
    'role',
    'tenant',
  ]);
  private readonly watcherLag = this.gauge('watcher_lag_seconds', 'Since the watcher last caught up with its server.', [
    'tenant',
  ]);
  private readonly watcherFailing = this.gauge('watcher_failing', 'Whether the watcher is not seeing changes.', [
    'tenant',
  ]);
  private readonly watcherWaiting = this.gauge('watcher_waiting_changes', 'Changes that a catch-up has yet to apply.', [
    'type',
    'tenant',
  ]);
  private readonly watcherLate = this.gauge('watcher_late_changes', 'Changes that showed later than the overlap.', [
    'type',
    'tenant',
  ]);
  private readonly watcherFallback = this.gauge(
    'watcher_fallback',
    'Whether a refused history is replaced by search.',
    ['type', 'tenant'],
  );
  private readonly held = this.gauge('watcher_held_alerts', 'Alerts that the watcher cannot complete.', ['tenant']);
  private readonly relaySilence = this.gauge(
    'relay_silence_seconds',
    'Since the quietest upstream subscription spoke.',
    ['tenant'],
  );
  private readonly relayMissed = this.gauge('relay_missed_spans', 'Spans from which relayed alerts may be missing.', [
    'tenant',
  ]);
  private readonly memory = this.gauge('redis_memory_bytes', "Redis's used memory, and its limit (0 for none).", [
    'kind',
  ]);

  addTenant(tenant: string, summaries: Summary[], watcher: WatcherReport): void {
    for (const { status, health } of summaries) this.subscriptions.inc({ status, health, tenant });
    for (const status of SUBSCRIPTION_STATUSES) {
      const own = summaries.filter((summary) => summary.status === status);
      this.backlog.set({ status, tenant }, sumOf(own, 'backlog'));
      this.oldest.set({ status, tenant }, secondsSince(oldestEventIn(own)));
    }
    for (const flag of FLAGS)
      this.flagged.set({ flag, tenant }, summaries.filter(({ flags }) => flags.includes(flag)).length);
    this.deadLetters.set({ tenant }, sumOf(summaries, 'deadLetters'));
    const unscheduled = sumUnscheduled(summaries.map((summary) => summary.unscheduled));
    for (const reason of STANDSTILL_NAMES) this.unscheduled.set({ reason, tenant }, unscheduled[reason] ?? 0);
    this.held.set({ tenant }, watcher.heldCount);
    if (watcher.source !== undefined) this.addWatcher(tenant, watcher);
  }

  private addWatcher(tenant: string, watcher: WatcherReport): void {
    const since = watcher.caughtUpAt ?? watcher.tryingSince;
    if (since !== undefined) this.watcherLag.set({ tenant }, secondsSince(since));
    this.watcherFailing.set({ tenant }, Number(whyBehind(watcher) !== undefined));
    for (const { type, waitingCount = 0, lateCount, historyRefusal } of watcher.types) {
      this.watcherWaiting.set({ type, tenant }, waitingCount);
      this.watcherLate.set({ type, tenant }, lateCount);
      this.watcherFallback.set({ type, tenant }, Number(historyRefusal !== undefined));
    }
  }

  addRelay(tenant: string, { links, missed }: RelayReport): void {
    if (links.length > 0) this.relaySilence.set({ tenant }, Math.max(...links.map((link) => link.silenceMs)) / 1000);
    this.relayMissed.set({ tenant }, missed.length);
  }

  /** The soonest comes first, and is set last. */
  addExpiries(tenant: string, expiries: Expiry[]): void {
    for (const { role, at } of expiries.toReversed()) this.tokenExpiry.set({ role, tenant }, (at - Date.now()) / 1000);
  }

  addSweepAge(ms: number): void {
    // Without labels, a gauge would read 0 in the processes that do not report it.
    this.gauge('sweep_age_seconds', 'Since any worker last looked for what is due.', []).set(ms / 1000);
  }

  addLoss(isOpen: boolean): void {
    this.gauge('store_loss_open', 'Whether the store has lost data, until that is acknowledged.', []).set(
      Number(isOpen),
    );
  }

  addMemory({ used, limit }: Memory): void {
    this.memory.set({ kind: 'used' }, used);
    this.memory.set({ kind: 'limit' }, limit);
  }

  private gauge<Label extends string>(name: string, help: string, labelNames: Label[]): Gauge<Label> {
    return new Gauge({ name: PREFIX + name, help, labelNames, registers: [this.registry] });
  }
}
