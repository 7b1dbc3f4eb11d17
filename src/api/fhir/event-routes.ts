// `$events` and `$resend`: how a subscriber catches up on what it has missed.
import { eventsForOneBundle } from '../../delivery/render/paging.js';
import { CONTENT_LEVELS, type ContentLevel } from '../../fhir/backport.js';
import { asWarnings, notice, operationOutcome, problem, unreadable } from '../../fhir/outcome.js';
import { ALL_EVENTS, type Range } from '../../store/events/events.js';
import { whyNothingIsSent } from '../../operator/actions.js';
import { troubleOf } from '../../subscriptions/trouble.js';
import { subscriptionTarget } from '../../telemetry/audit.js';
import { getOrPost, type Route } from '../route.js';
import type { Uses } from '../services.js';
import { wholeNumber } from './incoming.js';
import { link } from './replies.js';
import { subscriptionIn } from './subscription-routes.js';

const PAGE_SIZE = 100;
const BOUNDS = { eventsSinceNumber: 'The first event number', eventsUntilNumber: 'The last event number' };

function rangeIn(input: URLSearchParams, count: number): Range {
  return {
    from: Math.min(wholeNumber(input, 'eventsSinceNumber') ?? ALL_EVENTS.from, count + 1),
    to: Math.min(wholeNumber(input, 'eventsUntilNumber') ?? ALL_EVENTS.to, count),
  };
}

/** A request may lower the subscription's level, never raise it. */
function levelIn(input: URLSearchParams, subscribed: ContentLevel): ContentLevel {
  const asked = CONTENT_LEVELS.find((level) => level === (input.get('content') ?? subscribed));
  if (!asked) throw unreadable(`content must be one of ${CONTENT_LEVELS.join(', ')}.`);
  return CONTENT_LEVELS.indexOf(asked) < CONTENT_LEVELS.indexOf(subscribed) ? asked : subscribed;
}

export function eventRoutes(services: Uses<'store' | 'style' | 'renderer' | 'audit' | 'policy'>): Route[] {
  const { store, style, renderer, audit, policy } = services;
  return [
    ...getOrPost({
      path: '/fhir/Subscription/:id/$events',
      allow: ['subscriber'],
      summary: 'Fetch past events, as they happened',
      query: { ...BOUNDS, content: "A level at or below the subscription's own" },
      handle: async (call) => {
        const subscription = await subscriptionIn(services, call, 'manage');
        const input = call.query;
        const range = rangeIn(input, subscription.count);
        const content = levelIn(input, subscription.definition.content);

        const read = await store.events.read(subscription, range, PAGE_SIZE);
        const events = content === 'empty' ? read : eventsForOneBundle(read);
        const url = `${style.base}/Subscription/${subscription.id}/$events`;
        const links = [link('self', url, input)];
        const last = events.at(-1)?.number ?? range.to;
        if (last < range.to) {
          input.set('eventsSinceNumber', String(last + 1));
          links.push(link('next', url, input));
        }
        audit.action(call.principal, 'read-events', subscriptionTarget(subscription, `events ${range.from}-${last}`));
        const trouble = troubleOf(subscription, policy);
        const { body } = renderer.render({ subscription, type: 'query-event', events, content, trouble, links });
        return { body: body.toString() };
      },
    }),
    {
      method: 'POST',
      path: '/fhir/Subscription/:id/$resend',
      allow: ['subscriber', 'operator'],
      summary: 'Deliver past events again, under their original numbers',
      query: BOUNDS,
      body: 'parameters',
      handle: async (call) => {
        const subscription = await subscriptionIn(services, call, 'oversee');
        const input = call.query;
        const range = rangeIn(input, subscription.count);
        const queued = await store.events.resend(subscription, range, 'all');
        audit.action(call.principal, 'resend', subscriptionTarget(subscription, `events ${range.from}-${range.to}`));
        const obstacle = whyNothingIsSent(subscription, policy);
        const warnings = asWarnings(obstacle === undefined ? [] : [problem('suppressed', obstacle)]);
        return { body: operationOutcome([notice(`Events queued to be sent again: ${queued}.`), ...warnings]) };
      },
    },
  ];
}
