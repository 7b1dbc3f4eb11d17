// Judges one subscription's health, and which actions could help it.
import { plainObject, textOf } from '../fhir/json.js';
import type { SubscriptionDetail } from '../store/subscriptions/subscriptions.js';
import { pauseOf, troubleOf } from '../subscriptions/lifecycle.js';
import { servedCriteria } from '../subscriptions/roster.js';
import { maskedEndpoint, maskedFilter } from '../subscriptions/view.js';
import type { Catalog } from '../topics/catalog.js';
import { type Action, ACTION_NAMES, type Health, type Summary } from './schemas.js';

/** Twice what the death of a worker can cost. */
const LAGGING_MS = 30_000;
const MAX_REASON_LENGTH = 300;

const CAUSES: Partial<Record<Health, string>> = {
  unserved: 'Its topic, or one of its filters, is no longer served, so it gets no new events.',
  lagging: 'Events wait although nothing has failed: the endpoint is slow, or no worker is running.',
  'dead-letters': 'Events were set aside and have not been delivered since.',
};

function healthOf(subscription: SubscriptionDetail, catalog: Catalog, now: number): [Health, since?: number] {
  const { status, statusSince, failingSince, oldestEventAt, pausedAt, deadLetters } = subscription;
  if (status === 'off') return ['off', statusSince];
  if (status === 'error') return ['error', failingSince || statusSince];
  if (!servedCriteria(catalog, subscription)) return ['unserved'];
  if (pauseOf(subscription, now)) return ['paused', pausedAt];
  if (failingSince > 0) return ['failing', failingSince];
  if (oldestEventAt > 0 && now - oldestEventAt > LAGGING_MS) return ['lagging', oldestEventAt];
  if (deadLetters > 0) return ['dead-letters', subscription.firstDeadLetterAt];
  return status === 'requested' ? ['starting', statusSince] : ['healthy'];
}

/** Why an action makes no sense now, if it does not. */
export function obstacleTo(
  action: Action,
  { status, nextNumber, deadLetters, pausedAt }: SubscriptionDetail,
): string | undefined {
  const obstacles: Record<Action, string | false> = {
    retry:
      status !== 'active' ? `The subscription is ${status}, not active.` : nextNumber === 0 && 'No event is waiting.',
    handshake: status === 'off' && 'The subscription is off; only its owner can switch it on.',
    'set-aside': nextNumber === 0 && 'No event is waiting.',
    replay: deadLetters === 0 && 'There are no dead letters.',
    pause: pausedAt > 0 && 'Sending is paused already.',
    resume: pausedAt === 0 && 'Sending is not paused by an operator.',
  };
  const obstacle = obstacles[action];
  return obstacle === false ? undefined : obstacle;
}

const SUGGESTIONS: Partial<Record<Health, Action>> = {
  error: 'handshake',
  failing: 'retry',
  paused: 'resume',
  'dead-letters': 'replay',
};

/** A subscription as an operator sees it: no clinical content, filter value or secret. */
export function summarise(subscription: SubscriptionDetail, catalog: Catalog, now: number): Summary {
  const { id, owner, status, count, cursor, definition, deadLetters, nextNumber, oldestEventAt, retryAt } =
    subscription;
  const [health, since = 0] = healthOf(subscription, catalog, now);
  const actions = ACTION_NAMES.filter((action) => obstacleTo(action, subscription) === undefined);
  const isStuck = ['error', 'failing', 'paused', 'lagging'].includes(health);
  return {
    id,
    owner,
    reason: textOf(plainObject(definition.resource).reason)?.slice(0, MAX_REASON_LENGTH) ?? '',
    topic: definition.topic,
    endpoint: maskedEndpoint(definition.endpoint),
    filters: definition.filters.map(maskedFilter),
    status,
    health,
    cause: CAUSES[health] ?? troubleOf(subscription, now),
    since: since || undefined,
    missesAlerts: health !== 'off' && (health === 'unserved' || deadLetters > 0 || (isStuck && count > cursor)),
    events: count,
    backlog: count - cursor,
    oldestEventAt: oldestEventAt || undefined,
    blockingEvent: nextNumber || undefined,
    nextRetryAt: health === 'failing' && nextNumber > 0 ? retryAt || undefined : undefined,
    deadLetters,
    actions,
    suggestion: actions.find((action) => action === SUGGESTIONS[health]),
  };
}
