// Lets an operator follow single alerts: find them, see what became of one, and send it again.
import { z } from 'zod';
import { alertPageSchema, resendSchema, timelineSchema, undeliveredSchema } from '../../operator/alert-schemas.js';
import { searchAlerts } from '../../operator/alerts/search.js';
import { resendAlert, timelineOf } from '../../operator/alerts/timeline.js';
import { undeliveredOf } from '../../operator/alerts/undelivered.js';
import { actionResultSchema } from '../../operator/schemas.js';
import { subscriptionTarget } from '../../telemetry/audit.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { visibleSubscription } from '../visibility.js';
import { readSearch, searchBody } from './alert-criteria.js';
import { checked, described, operatorOf, paging, queryOf, TENANT_QUERY } from './input.js';

const pageQuery = z.object(paging);
const resendBody = z.strictObject(resendSchema.shape);

export function alertRoutes(services: Uses<'store' | 'catalog' | 'policy' | 'audit'>): Route[] {
  const { store, catalog, audit } = services;
  return [
    {
      method: 'POST',
      path: '/admin/alerts/search',
      allow: ['operator'],
      summary: 'Find alerts and what became of them, newest first',
      query: TENANT_QUERY,
      body: searchBody,
      returns: alertPageSchema,
      handle: async (call) => {
        const operator = operatorOf(call);
        const { query, criteria } = readSearch(await call.json(), catalog.bases);
        const body = await searchAlerts(services, operator.tenant, query);
        audit.action(operator, 'search', 'Alert', criteria.length > 0 ? `by ${criteria.join(', ')}` : undefined);
        return { body };
      },
    },
    {
      method: 'GET',
      path: '/admin/alerts/:id',
      allow: ['operator'],
      summary: 'One alert, with the attempts to deliver it that are still kept',
      query: TENANT_QUERY,
      returns: timelineSchema,
      handle: async (call) => {
        const operator = operatorOf(call);
        await audit.flush();
        const body = await timelineOf(services, operator.tenant, call.param('id'));
        audit.action(operator, 'read', `Alert/${body.id}`);
        return { body };
      },
    },
    {
      method: 'POST',
      path: '/admin/alerts/:id/resend',
      allow: ['operator'],
      summary: 'Send an alert to one of its subscriptions again',
      query: TENANT_QUERY,
      body: resendBody,
      returns: actionResultSchema,
      handle: async (call) => {
        const operator = operatorOf(call);
        const wanted = checked(resendBody, await call.json(), 400).subscription;
        const { result, subscription, number } = await resendAlert(services, operator.tenant, call.param('id'), wanted);
        audit.action(operator, 'resend', subscriptionTarget(subscription, `events ${number}-${number}`));
        return { body: result };
      },
    },
    {
      method: 'GET',
      path: '/admin/subscriptions/:id/undelivered',
      allow: ['operator'],
      summary: "A subscription's dead letters and waiting alerts, each with its cause",
      query: described(pageQuery),
      returns: undeliveredSchema,
      handle: async (call) => {
        const operator = operatorOf(call);
        const key = { tenant: operator.tenant, id: call.param('id') };
        const subscription = await visibleSubscription(store, operator, key, 'oversee');
        const body = await undeliveredOf(services, subscription, queryOf(pageQuery, call));
        audit.action(operator, 'read', subscriptionTarget(subscription, 'undelivered'));
        return { body };
      },
    },
  ];
}
