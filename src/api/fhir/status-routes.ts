// `$status`: where subscriptions stand, in the form of the Backport guide.
import { randomUUID } from 'node:crypto';
import { statusParameters } from '../../delivery/render/json/status.js';
import { SUBSCRIPTION_STATUSES } from '../../fhir/backport.js';
import { plainObject } from '../../fhir/json.js';
import { unreadable } from '../../fhir/outcome.js';
import type { SubscriptionDetail } from '../../store/subscriptions/detail.js';
import { troubleOf } from '../../subscriptions/trouble.js';
import { getOrPost, type Reply, type Route } from '../route.js';
import type { Uses } from '../services.js';
import { visibleIds } from '../visibility.js';
import { alternatives, TOTAL } from './incoming.js';
import { link, type Match, searchset } from './replies.js';
import { subscriptionIn } from './subscription-routes.js';

const IGNORED_ON_ONE = { description: 'Ignored here, as the Backport guide demands', repeats: true };

export function statusRoutes(services: Uses<'store' | 'style' | 'policy'>): Route[] {
  const { store, style, policy } = services;
  const base = `${style.base}/Subscription`;

  function statusEntry(subscription: SubscriptionDetail): Match {
    const id = randomUUID();
    const { content } = subscription.definition;
    const trouble = troubleOf(subscription, policy);
    const text = statusParameters(id, { subscription, type: 'query-status', content, trouble }, [], style);
    return { fullUrl: style.strict ? undefined : `urn:uuid:${id}`, resource: plainObject(text) };
  }

  function statusReply(matches: Match[], self: object): Reply {
    return { body: searchset(matches.length, [self], matches) };
  }

  return [
    ...getOrPost({
      path: '/fhir/Subscription/$status',
      allow: ['subscriber', 'operator'],
      summary: 'The status and event count of several subscriptions',
      query: {
        id: { description: 'Only these', repeats: true },
        status: { description: 'Only those with this status', repeats: true },
        _total: TOTAL,
      },
      handle: async (call) => {
        const { query } = call;
        const [ids = [], statuses = []] = ['id', 'status'].map((name) => [
          ...new Set(query.getAll(name).flatMap(alternatives)),
        ]);
        if (statuses.some((status) => !SUBSCRIPTION_STATUSES.some((known) => known === status))) {
          throw unreadable(`status must be one of ${SUBSCRIPTION_STATUSES.join(', ')}.`);
        }
        const named = new Set(ids);
        const wanted = (await visibleIds(store, call.principal)).filter((id) => named.size === 0 || named.has(id));
        const found: Match[] = [];
        for await (const subscription of store.subscriptions.each(call.principal.tenant, wanted)) {
          if (statuses.length === 0 || statuses.includes(subscription.status)) found.push(statusEntry(subscription));
        }
        return statusReply(found, link('self', `${base}/$status`, query));
      },
    }),
    ...getOrPost({
      path: '/fhir/Subscription/:id/$status',
      allow: ['subscriber', 'operator'],
      summary: "One subscription's status and event count",
      query: { id: IGNORED_ON_ONE, status: IGNORED_ON_ONE, _total: TOTAL },
      handle: async (call) => {
        const subscription = await subscriptionIn(services, call, 'oversee');
        return statusReply(
          [statusEntry(subscription)],
          link('self', `${base}/${subscription.id}/$status`, new URLSearchParams()),
        );
      },
    }),
  ];
}
