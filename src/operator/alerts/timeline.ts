// One alert with the attempts at it, and sending it to one subscription again.
import { conflict, notFound, type Refusal } from '../../fhir/outcome.js';
import { isId } from '../../fhir/reference.js';
import type { StoredAlert } from '../../store/alerts/stored-alert.js';
import type { Store } from '../../store/store.js';
import type { Subscription } from '../../store/subscriptions/subscription.js';
import { whyNothingIsSent } from '../actions.js';
import { type Timeline, timelineAttemptSchema } from '../alert-schemas.js';
import { type ActionResult, type AttemptEntry, attemptSchema } from '../schemas.js';
import { obstacleToResend } from './deliveries.js';
import { type AlertParts, describeAlerts, whyIncomplete } from './search.js';

async function noSuchAlert(store: Store, tenant: string): Promise<Refusal> {
  const incomplete = await whyIncomplete(store, tenant);
  return notFound(`No such alert is on record. ${incomplete ?? 'It may have passed its retention.'}`);
}

async function storedAlert(store: Store, tenant: string, id: string): Promise<StoredAlert> {
  const alert = isId(id) ? await store.alerts.read(tenant, id) : undefined;
  if (!alert) throw await noSuchAlert(store, tenant);
  return alert;
}

/** By subscription, oldest first. The tenant's trail goes further back, unless a busy neighbour has pushed them out. */
async function attemptsAt(
  store: Store,
  tenant: string,
  { deliveries }: StoredAlert,
): Promise<Map<string, AttemptEntry[]>> {
  const numbers = new Map(deliveries.flatMap(({ subscription, number }) => (number ? [[subscription, number]] : [])));
  const attempts = new Map<string, AttemptEntry[]>([...numbers.keys()].map((id) => [id, []]));
  if (numbers.size === 0) return attempts;

  const seen = new Set<string>();
  const take = (texts: string[]): void => {
    for (const text of texts.filter((each) => !seen.has(each))) {
      const attempt = attemptSchema.parse(JSON.parse(text));
      if (attempt.eventNumber !== numbers.get(attempt.subscription)) continue;
      seen.add(text);
      attempts.get(attempt.subscription)?.unshift(attempt);
    }
  };
  (await Promise.all([...numbers.keys()].map((id) => store.auditLists.attempts(tenant, id)))).forEach(take);
  for await (const texts of store.auditLists.wholeAudit(tenant, 'deliveries')) take(texts);
  for (const own of attempts.values()) own.sort((a, b) => a.at - b.at);
  return attempts;
}

export async function timelineOf(parts: AlertParts, tenant: string, id: string): Promise<Timeline> {
  const { store } = parts;
  const stored = await storedAlert(store, tenant, id);
  const [alert] = await describeAlerts(parts, tenant, [stored]);
  if (!alert) throw await noSuchAlert(store, tenant);
  const attempts = await attemptsAt(store, tenant, stored);
  const deliveries = alert.deliveries.map((delivery) => ({
    ...delivery,
    attempts: (attempts.get(delivery.subscription) ?? []).map((attempt) => timelineAttemptSchema.parse(attempt)),
  }));
  return { ...alert, deliveries };
}

/** `wanted` is a subscription's id, or the name of an owner who has only one among the alert's. */
export async function resendAlert(
  { store, policy }: AlertParts,
  tenant: string,
  id: string,
  wanted: string,
): Promise<{ result: ActionResult; subscription: Subscription; number: number }> {
  const { deliveries } = await storedAlert(store, tenant, id);
  const named = deliveries.filter(
    ({ subscription, owner, deleted }) => subscription === wanted || (owner === wanted && !deleted),
  );
  const [delivery] = named;
  if (!delivery) throw notFound('The alert was not meant for such a subscription.');
  if (named.length > 1) {
    const ids = named.map(({ subscription }) => subscription).join(', ');
    throw conflict(`This owner has several subscriptions that the alert was meant for; name one of ${ids}.`);
  }
  const obstacle = obstacleToResend(delivery);
  if (obstacle !== undefined) throw conflict(obstacle);

  const { number = 0 } = delivery;
  const key = { tenant, id: delivery.subscription };
  const { queued } = await store.events.resend(key, { from: number, to: number }, 'all');
  const subscription = await store.subscriptions.read(key);
  if (queued === 0 || !subscription)
    throw conflict('The alert has just expired or been erased, or its subscription has been deleted.');

  const warning = whyNothingIsSent(subscription, policy);
  const done = `Event no. ${number} is queued to be sent to ${subscription.owner} again.`;
  const result = { message: warning === undefined ? done : `${done} ${warning}`, warning };
  return { result, subscription, number };
}
