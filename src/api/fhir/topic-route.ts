// Lets a client discover the topics. R4 has no SubscriptionTopic, so each is a Basic, which no stored Basic is listed with.
import { TOPIC_CODE } from '../../topics/basic-form.js';
import { basicIdOf } from '../../topics/description.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { TOTAL, wholeNumber } from './incoming.js';
import { link, searchset } from './replies.js';

const CODE = `${TOPIC_CODE.system}|${TOPIC_CODE.code}`;

export const TOPIC_SEARCH_PARAMETERS = [
  { name: 'code', type: 'token' as const, documentation: `Only ${CODE}` },
  { name: 'url', type: 'uri' as const, documentation: "The topic's canonical URL" },
];

export function topicRoutes({ catalog, style, audit }: Uses<'catalog' | 'style' | 'audit'>): Route[] {
  const base = `${style.base}/Basic`;
  const entries = catalog.topics
    .map((topic) => ({ topic, id: basicIdOf(topic.url) }))
    .sort((a, b) => (a.id < b.id ? -1 : 1));

  const byGet: Route = {
    method: 'GET',
    path: '/fhir/Basic',
    leavesOtherMethods: true,
    allow: ['subscriber', 'publisher'],
    summary: 'List the topics, each wrapped in a Basic',
    query: {
      code: { description: 'Only topics are listed, with or without it', values: [CODE, TOPIC_CODE.code] },
      url: 'Only the topic with this canonical URL',
      _count: "The page's size; all topics by default",
      _after: 'Set by the next link',
      _summary: { description: 'count for the total alone', values: ['count', 'false'], mayBePassedOver: true },
      _total: TOTAL,
    },
    handle: ({ principal, query }) => {
      const url = query.get('url');
      const matches = entries.filter(({ topic }) => url === null || topic === catalog.find(url));
      const following = matches.filter(({ id }) => id > (query.get('_after') ?? ''));
      const page = following.slice(0, query.get('_summary') === 'count' ? 0 : wholeNumber(query, '_count'));
      const links = [link('self', base, query)];
      const last = page.at(-1);
      if (last && following.length > page.length) {
        query.set('_after', last.id);
        links.push(link('next', base, query));
      }
      audit.action(principal, 'search', 'Basic');
      const found = page.map(({ topic, id }) => ({ fullUrl: `${base}/${id}`, resource: topic.basic }));
      return Promise.resolve({ body: searchset(matches.length, links, found) });
    },
  };
  return [byGet, { ...byGet, method: 'POST', path: `${byGet.path}/_search`, body: 'form', leavesOtherMethods: false }];
}
