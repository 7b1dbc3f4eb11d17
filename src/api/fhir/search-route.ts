// Finds the subscriptions that a caller may see, by FHIR's search parameters and in pages.
import { mapPaced } from '../../fhir/pacing.js';
import type { SubscriptionDetail } from '../../store/subscriptions/detail.js';
import { parametersOf } from '../query.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { visibleIds } from '../visibility.js';
import { TOTAL, wholeNumber } from './incoming.js';
import { link, searchset } from './replies.js';
import { viewFor } from './subscription-routes.js';
import { SEARCH_QUERY, searchFor } from './subscription-search.js';

const DEFAULT_COUNT = 50;
const MAX_COUNT = 1000;

export function searchRoutes({ store, style, audit, policy }: Uses<'store' | 'style' | 'audit' | 'policy'>): Route[] {
  const base = `${style.base}/Subscription`;

  const byGet: Route = {
    method: 'GET',
    path: '/fhir/Subscription',
    allow: ['subscriber', 'operator'],
    summary: 'Search subscriptions',
    ignoresUnknown: true,
    query: {
      ...Object.fromEntries(
        [...parametersOf(SEARCH_QUERY)].map(([name, each]) => [name, { ...each, mayBePassedOver: true }]),
      ),
      _count: `The page's size: ${DEFAULT_COUNT} by default, ${MAX_COUNT} at most`,
      _after: 'Set by the next link',
      _summary: { description: 'count for the total alone', values: ['count', 'false'], mayBePassedOver: true },
      _total: TOTAL,
    },
    handle: async ({ principal, query }) => {
      const count =
        query.get('_summary') === 'count' ? 0 : Math.min(wholeNumber(query, '_count') ?? DEFAULT_COUNT, MAX_COUNT);
      const matches = searchFor(query, principal);

      const after = query.get('_after') ?? '';
      let total = 0;
      const following: SubscriptionDetail[] = [];
      for await (const subscription of store.subscriptions.each(principal.tenant, await visibleIds(store, principal))) {
        if (!matches(subscription)) continue;
        total += 1;
        if (subscription.id > after && following.length <= count) following.push(subscription);
      }
      const page = following.slice(0, count);
      const links = [link('self', base, query)];
      const last = page.at(-1);
      if (last && following.length > count) {
        query.set('_after', last.id);
        links.push(link('next', base, query));
      }
      const found = await mapPaced(page, (each) => ({
        fullUrl: `${base}/${each.id}`,
        resource: viewFor(principal, each, policy),
      }));
      audit.action(principal, 'search', 'Subscription');
      return {
        body: searchset(total, links, found),
      };
    },
  };
  return [byGet, { ...byGet, method: 'POST', path: `${byGet.path}/_search`, body: 'form' }];
}
