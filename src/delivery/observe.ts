// Turns each attempt into metrics, chart points and an audit entry.
import { type AuditTrail, brokerIn, subscriptionTarget } from '../telemetry/audit.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Traffic } from '../telemetry/traffic.js';
import type { Progress } from '../store/schedule/leases.js';
import { describeStatusChange } from '../subscriptions/lifecycle.js';
import type { Subscription } from '../store/subscriptions/subscription.js';
import { type Attempt, isRedrive } from './attempt.js';

export interface Observers {
  metrics: Metrics;
  audit: AuditTrail;
  traffic: Traffic;
}

/** Tells the metrics, the charts and the audit trail of an attempt. `happenedAt` is the time of its event. */
export function observe(
  { metrics, audit, traffic }: Observers,
  subscription: Subscription,
  attempt: Attempt,
  { settled }: Progress,
  happenedAt: number | undefined,
): void {
  const { tenant, id, failures, lastAttemptAt, definition } = subscription;
  const { type, event, verdict, startedAt, endedAt } = attempt;
  const failure = verdict.kind === 'taken' ? undefined : verdict.cause;
  const outcome = failure ? 'failure' : 'success';
  const deadLetter = (settled?.fate === 'dead' && !isRedrive(event)) || undefined;
  const durationMs = endedAt - startedAt;
  const latencyMs =
    happenedAt === undefined || failure || event?.resent ? undefined : Math.max(0, endedAt - happenedAt);

  metrics.deliveries.inc({ type, outcome, tenant });
  metrics.attemptDuration.observe({ type, tenant }, durationMs / 1000);
  if (failure) metrics.failures.inc({ type, reason: failure.reason, tenant });
  if (event && (failures > 0 || isRedrive(event))) metrics.retries.inc({ tenant });
  if (deadLetter) metrics.deadLetters.inc({ tenant });
  if (latencyMs !== undefined) metrics.acceptToDelivery.observe({ tenant }, latencyMs / 1000);
  if (type === 'heartbeat')
    metrics.heartbeatDelay.observe({ tenant }, (startedAt - lastAttemptAt - definition.heartbeatMs) / 1000);
  if (failure ?? event) traffic.count(tenant, failure ? 'failed' : 'delivered', latencyMs);

  audit.attempt(tenant, {
    subscription: id,
    owner: subscription.owner,
    type,
    eventNumber: event?.number,
    outcome,
    reason: failure?.reason,
    cause: failure?.text,
    status: verdict.code,
    durationMs,
    deadLetter,
  });
}

/** For a step that has been recorded. */
export function observeStatus({ audit }: Observers, before: Subscription, { patch }: Progress): void {
  const change = patch.status && describeStatusChange(before.status, patch.status);
  if (!change) return;
  audit.action(brokerIn(before.tenant), 'status', subscriptionTarget(before), change);
}
