// What the console and the command line read about subscriptions, and the actions on them.
import { z } from 'zod';
import { hasRole } from '../../access/principal.js';
import { act } from '../../operator/actions.js';
import { overviewOf } from '../../operator/overview.js';
import {
  ACTION_NAMES,
  actionResultSchema,
  ACTIONS,
  attemptSchema,
  deletionSchema,
  type Detail,
  detailSchema,
  listSchema,
  overviewSchema,
  sessionSchema,
} from '../../operator/schemas.js';
import { summarise } from '../../operator/summary.js';
import type { SubscriptionDetail } from '../../store/subscriptions/detail.js';
import { describeDrop } from '../../subscriptions/lifecycle.js';
import { subscriptionTarget } from '../../telemetry/audit.js';
import type { Call, Route } from '../route.js';
import type { Uses } from '../services.js';
import { visibleSubscription } from '../visibility.js';
import { described, operatorOf, paging, queryOf, TENANT_QUERY } from './input.js';

const DEAD_LETTERS_SHOWN = 100;

const listQuery = z.object({
  search: z.string().default('').describe('Part of an id, owner, reason, endpoint, topic or health'),
  owner: z.string().optional().describe('Only those of the subscriber with exactly this name'),
  ...paging,
});
const setAsideQuery = z.object({
  event: z.coerce.number().int().optional().describe('Refuse unless the event with this number is the one that blocks'),
});

export function operatorRoutes(
  services: Uses<
    'store' | 'catalog' | 'summaries' | 'traffic' | 'registry' | 'audit' | 'settings' | 'policy' | 'certificateEndsAt'
  >,
): Route[] {
  const { store, catalog, summaries, audit, policy } = services;

  function subscriptionIn(call: Call): Promise<SubscriptionDetail> {
    const operator = operatorOf(call);
    return visibleSubscription(store, operator, { tenant: operator.tenant, id: call.param('id') }, 'oversee');
  }

  async function detail(subscription: SubscriptionDetail): Promise<Detail> {
    await audit.flush();
    const attempts = await store.auditLists.attempts(subscription.tenant, subscription.id);
    return {
      ...summarise(subscription, catalog, policy),
      attempts: attempts.map((entry) => attemptSchema.parse(JSON.parse(entry))),
      deadLetterNumbers: await store.events.deadLetters(subscription, DEAD_LETTERS_SHOWN),
    };
  }

  const reading = { method: 'GET', allow: ['operator'], query: TENANT_QUERY } satisfies Partial<Route>;
  return [
    {
      ...reading,
      path: '/admin/session',
      summary: 'Who the token is, and the tenants that it may operate',
      returns: sessionSchema,
      handle: async (call) => {
        const operator = operatorOf(call);
        const tenants = new Set([operator.tenant, ...(hasRole(operator) ? await store.tenants() : [])]);
        return { body: { name: operator.name, tenant: operator.tenant, tenants: [...tenants] } };
      },
    },
    {
      ...reading,
      path: '/admin/overview',
      summary: 'Whether any EHR is missing alerts, and the recent traffic',
      returns: overviewSchema,
      handle: async (call) => ({ body: await overviewOf(services, operatorOf(call).tenant) }),
    },
    {
      ...reading,
      path: '/admin/subscriptions',
      summary: 'Subscriptions, worst first',
      query: described(listQuery),
      returns: listSchema,
      handle: async (call) => {
        const { search, owner: name, offset, count } = queryOf(listQuery, call);
        const { tenant } = operatorOf(call);
        const found = (await (name === undefined ? summaries.of(tenant) : summaries.ownedBy(tenant, name))).filter(
          ({ id, owner, reason, endpoint, topic, health }) =>
            [id, owner, reason, endpoint, topic, health].some((text) =>
              text.toLowerCase().includes(search.trim().toLowerCase()),
            ),
        );
        return { body: { total: found.length, subscriptions: found.slice(offset, offset + count) } };
      },
    },
    {
      ...reading,
      path: '/admin/subscriptions/:id',
      summary: 'One subscription, with its recent attempts and dead letters',
      returns: detailSchema,
      handle: async (call) => ({ body: await detail(await subscriptionIn(call)) }),
    },
    {
      method: 'DELETE',
      path: '/admin/subscriptions/:id',
      allow: ['operator'],
      summary: 'Delete a subscription without sending anything, dropping its undelivered events',
      query: TENANT_QUERY,
      returns: deletionSchema,
      handle: async (call) => {
        const subscription = await subscriptionIn(call);
        const { dropped } = await services.registry.delete(subscription);
        audit.action(operatorOf(call), 'delete', subscriptionTarget(subscription), describeDrop(dropped));
        return { body: { message: `The subscription is deleted. Undelivered events dropped: ${dropped}.`, dropped } };
      },
    },
    ...ACTION_NAMES.map((action): Route => ({
      method: 'POST',
      path: `/admin/subscriptions/:id/${action}`,
      allow: ['operator'],
      summary: ACTIONS[action],
      query: action === 'set-aside' ? described(setAsideQuery) : TENANT_QUERY,
      returns: actionResultSchema,
      handle: async (call) => {
        const subscription = await subscriptionIn(call);
        const { result, statusChange } = await act(services, subscription, action, queryOf(setAsideQuery, call).event);
        audit.action(operatorOf(call), action, subscriptionTarget(subscription), statusChange);
        return { body: result };
      },
    })),
  ];
}
