// What an EHR that registers at every start must hear, because a 2xx alone would let it think that all is well.
import { type Finding, warning } from '../fhir/outcome.js';
import type { Definition, Subscription } from '../store/subscriptions/subscription.js';
import { agreeIn, differences } from './comparison.js';

const USE_PUT = 'A conditional create changes nothing; a PUT of Subscription with the same search does.';

/** For a conditional create that found its match. */
export function aboutMatch({ id, status, definition }: Subscription, wanted: Definition): Finding[] {
  const differing = differences(definition, wanted);
  const facts = [
    status === 'off' && 'is off, so it gets no events',
    status === 'error' && 'is in error, so its events wait',
    differing.length > 0 && `differs from this request in: ${differing.join(', ')}`,
  ];
  return facts
    .filter((fact) => fact !== false)
    .map((fact) => warning('conflict', `Subscription/${id} exists, but ${fact}. ${USE_PUT}`));
}

/** For a conditional request that found none, and has created one. */
export function aboutCreated(created: Subscription, others: Subscription[], isFoundAgain: boolean): Finding[] {
  const twin = others.find(
    ({ status, definition }) =>
      status !== 'off' && agreeIn(definition, created.definition, 'criteria', 'filters', 'channel.endpoint'),
  );
  const messages = [
    !isFoundAgain &&
      'The search does not match the subscription that was created, so repeating this request creates another. Search by url and topic, percent-encoded.',
    twin !== undefined &&
      `The search missed Subscription/${twin.id}, which has the same topic, filters and endpoint, so each event arrives twice.`,
  ];
  return messages.filter((message) => message !== false).map((message) => warning('duplicate', message));
}

/** For an update. */
export function aboutGap(before: Subscription, after: Subscription): Finding[] {
  if (before.status !== 'off' || after.status === 'off') return [];
  const since = new Date(before.statusSince).toISOString();
  return [warning('incomplete', `Subscription/${before.id} was off since ${since}, and has no events of that time.`)];
}
