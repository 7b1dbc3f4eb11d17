// Finds the subscriptions that a caller may see, by FHIR's search parameters and in pages.
import { manages, type Principal } from '../../access/principal.js';
import type { SubscriptionDetail } from '../../store/subscriptions/detail.js';
import type { Subscription } from '../../store/subscriptions/subscription.js';
import { maskedEndpoint } from '../../subscriptions/view.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { visibleIds } from '../visibility.js';
import { alternatives, refuseUnknown, wholeNumber } from './incoming.js';
import { link, searchset } from './replies.js';
import { viewFor } from './subscription-routes.js';

const DEFAULT_COUNT = 50;
const MAX_COUNT = 1000;

interface Parameter {
  type: 'token' | 'uri' | 'string';
  matches: (subscription: Subscription, value: string, principal: Principal) => boolean;
}

/** A token's code, whatever its system. */
function code(token: string): string {
  return token.slice(token.indexOf('|') + 1);
}

export const SEARCH_PARAMETERS: Record<string, Parameter> = {
  _id: { type: 'token', matches: ({ id }, value) => id === value },
  status: { type: 'token', matches: ({ status }, value) => status === code(value) },
  type: { type: 'token', matches: (_, value) => code(value) === 'rest-hook' },
  topic: { type: 'uri', matches: ({ definition }, value) => definition.topic === value.split('|')[0] },
  criteria: {
    type: 'string',
    matches: ({ definition }, value) => definition.topic.toLowerCase().startsWith(value.toLowerCase()),
  },
  url: {
    type: 'uri',
    // An operator searches what an operator sees, or the search would give a masked key away.
    matches: ({ owner, definition: { endpoint } }, value, principal) =>
      (manages(principal, owner) ? endpoint : maskedEndpoint(endpoint)) === URL.parse(value)?.href,
  },
};

export function searchRoute({ store, style, audit, policy }: Uses<'store' | 'style' | 'audit' | 'policy'>): Route {
  const base = `${style.base}/Subscription`;

  return {
    method: 'GET',
    path: '/fhir/Subscription',
    allow: ['subscriber', 'operator'],
    summary: 'Search subscriptions',
    query: {
      ...Object.fromEntries(
        Object.entries(SEARCH_PARAMETERS).map(([name, { type }]) => [name, `A ${type} parameter; commas mean OR`]),
      ),
      _count: `The page's size: ${DEFAULT_COUNT} by default, ${MAX_COUNT} at most`,
      _after: 'Set by the next link',
    },
    handle: async ({ principal, query }) => {
      refuseUnknown(query, [...Object.keys(SEARCH_PARAMETERS), '_count', '_after']);
      const count =
        query.get('_summary') === 'count' ? 0 : Math.min(wholeNumber(query, '_count') ?? DEFAULT_COUNT, MAX_COUNT);
      const tests = Object.entries(SEARCH_PARAMETERS).flatMap(([name, { matches }]) =>
        query
          .getAll(name)
          .filter(Boolean)
          .map(alternatives)
          .map((values) => (each: Subscription) => values.some((value) => matches(each, value, principal))),
      );

      let total = 0;
      const following: SubscriptionDetail[] = [];
      for await (const subscription of store.subscriptions.each(principal.tenant, await visibleIds(store, principal))) {
        if (!tests.every((test) => test(subscription))) continue;
        total += 1;
        if (subscription.id > (query.get('_after') ?? '') && following.length <= count) following.push(subscription);
      }
      const page = following.slice(0, count);
      const links = [link('self', base, query)];
      const last = page.at(-1);
      if (last && following.length > count) {
        query.set('_after', last.id);
        links.push(link('next', base, query));
      }
      audit.action(principal, 'search', 'Subscription');
      return {
        body: searchset(
          total,
          links,
          page.map((each) => ({ fullUrl: `${base}/${each.id}`, resource: viewFor(principal, each, policy) })),
        ),
      };
    },
  };
}
