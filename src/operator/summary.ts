// Judges one subscription's health, and which actions could help it.
import { plainObject, textOf } from '../fhir/json.js';
import { oncePer } from '../fhir/once.js';
import { NOT_DUE } from '../store/schedule/due.js';
import type { SubscriptionDetail } from '../store/subscriptions/detail.js';
import type { Definition } from '../store/subscriptions/subscription.js';
import { describeUnbound, isUnbound, waitsUnbound } from '../subscriptions/binding.js';
import { isStranded, pauseOf } from '../subscriptions/lifecycle.js';
import type { DeliveryPolicy } from '../subscriptions/policy.js';
import { nextHealingAt } from '../subscriptions/recovery.js';
import { servedCriteria } from '../subscriptions/subscription-index.js';
import { causeOf, flawsOf, outlookOf } from '../subscriptions/trouble.js';
import { maskedEndpoint, maskedFilters } from '../subscriptions/view.js';
import type { Catalog } from '../topics/catalog.js';
import { obstacleTo, riskOf } from './action-rules.js';
import { type Action, ACTION_NAMES, FLAGS, type Health, nameEvents, type Summary } from './schemas.js';
import { unscheduledOf } from './unscheduled.js';

/** Twice what the death of a worker can cost. */
const LAGGING_MS = 30_000;
const MAX_REASON_LENGTH = 300;

const CAUSES: Partial<Record<Health, string>> = {
  unserved: 'Its topic, or one of its filters, is no longer served, so it gets no new events.',
  lagging: 'Events wait although nothing has failed: the endpoint is slow, or no worker is running.',
  'dead-letters': 'Events have become dead letters, and have not been delivered since.',
};

const SUGGESTIONS: Partial<Record<Health, Action>> = {
  stranded: 'handshake',
  error: 'handshake',
  failing: 'retry',
  paused: 'resume',
  'dead-letters': 'replay',
};

/** With one of these, an event that waits is not about to arrive. */
const STUCK: Health[] = ['stranded', 'error', 'failing', 'paused', 'unbound', 'lagging'];

const reasonOf = oncePer(
  ({ resource }: Definition) => textOf(plainObject(resource).reason)?.slice(0, MAX_REASON_LENGTH) ?? '',
);

function healthOf(
  subscription: SubscriptionDetail,
  flaws: string[],
  catalog: Catalog,
  now: number,
): [Health, since?: number] {
  const { status, statusSince, failingSince, oldestEventAt, pausedAt, deadLetters, oddAnswer, oddSince } = subscription;
  if (status === 'off') return [isStranded(subscription) ? 'stranded' : 'off', statusSince];
  if (status === 'error') return ['error', failingSince || statusSince];
  if (!servedCriteria(catalog, subscription)) return ['unserved'];
  if (pauseOf(subscription, now)) return ['paused', pausedAt];
  if (waitsUnbound(subscription)) return ['unbound', oldestEventAt];
  if (failingSince > 0) return ['failing', failingSince];
  // An event from the future was dated by a clock that has since been set back, so its age is unknown.
  if (oldestEventAt > 0 && Math.abs(now - oldestEventAt) > LAGGING_MS) return ['lagging', Math.min(oldestEventAt, now)];
  if (deadLetters.count > 0) return ['dead-letters', deadLetters.firstAt];
  if (flaws.length > 0) return ['flawed', subscription.definition.merges?.[0]?.at];
  if (oddAnswer !== '') return ['odd-answer', oddSince];
  if (isUnbound(subscription)) return ['standby'];
  return status === 'requested' ? ['starting', statusSince] : ['healthy'];
}

function describeOddAnswer({ oddAnswer, oddFrom, oddTo }: SubscriptionDetail): string | undefined {
  if (oddAnswer === '') return undefined;
  const advice =
    oddFrom === 0 ? '' : ` Check that the EHR has ${nameEvents(oddFrom, oddTo)}; $resend sends them again.`;
  return `The endpoint has answered 2xx with ${oddAnswer}, which it did not before: something may be answering in its place.${advice}`;
}

function nextRetryOf(subscription: SubscriptionDetail, health: Health, now: number, policy: DeliveryPolicy): number {
  if (health === 'error' && !pauseOf(subscription, now)) return nextHealingAt(subscription, policy) || now;
  return (health === 'failing' && subscription.nextNumber > 0 && subscription.retryAt) || NOT_DUE;
}

/** A subscription as an operator sees it: no clinical content, filter value or secret. */
export function summarise(subscription: SubscriptionDetail, catalog: Catalog, policy: DeliveryPolicy): Summary {
  const { id, owner, status, count, cursor, definition, deadLetters, nextNumber, oldestEventAt } = subscription;
  const now = Date.now();
  const flaws = status === 'off' ? [] : flawsOf(subscription);
  const flagged = { flawed: flaws.length > 0, 'odd-answer': subscription.oddAnswer !== '' };
  const [health, since = 0] = healthOf(subscription, flaws, catalog, now);
  const actions = ACTION_NAMES.filter((action) => obstacleTo(action, subscription, now) === undefined);
  const cause = health === 'standby' ? describeUnbound(subscription) : (CAUSES[health] ?? causeOf(subscription, now));
  const causes = [cause, ...flaws, describeOddAnswer(subscription)];
  const nextRetryAt = nextRetryOf(subscription, health, now, policy);
  const isBehind = deadLetters.count > 0 || (STUCK.includes(health) && nextNumber > 0);
  return {
    id,
    owner,
    reason: reasonOf(definition),
    topic: definition.topic,
    endpoint: maskedEndpoint(definition.endpoint),
    filters: maskedFilters(definition),
    status,
    health,
    cause: causes.filter(Boolean).join(' ') || undefined,
    outlook: outlookOf(subscription, now, policy),
    since: since || undefined,
    missesAlerts: health !== 'off' && (health === 'unserved' || isBehind),
    flags: FLAGS.filter((flag) => flagged[flag]),
    events: count,
    backlog: count - cursor,
    oldestEventAt: oldestEventAt || undefined,
    blockingEvent: nextNumber || undefined,
    nextRetryAt: nextRetryAt === NOT_DUE ? undefined : nextRetryAt,
    deadLetters: deadLetters.count,
    unscheduled: unscheduledOf(subscription, now, policy),
    actions,
    suggestion: actions.find((action) => action === SUGGESTIONS[health]),
    risks: Object.fromEntries(actions.map((action) => [action, riskOf(action, subscription, policy)])),
  };
}
