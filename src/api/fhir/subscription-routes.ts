// How an EHR registers, reads, changes and deletes its subscription, and gets a signing secret.
import { manages, type Principal } from '../../access/principal.js';
import { IDENTITY_PROVIDER } from '../../access/identity-provider.js';
import type { JsonObject } from '../../fhir/json.js';
import { Refusal, requireVersion } from '../../fhir/outcome.js';
import type { SubscriptionDetail } from '../../store/subscriptions/detail.js';
import { describeDrop } from '../../subscriptions/lifecycle.js';
import type { DeliveryPolicy } from '../../subscriptions/policy.js';
import type { Changed } from '../../subscriptions/registry.js';
import { troubleOf } from '../../subscriptions/trouble.js';
import { operatorView, ownerView } from '../../subscriptions/view.js';
import type { Call, Reply, Route } from '../route.js';
import type { Uses } from '../services.js';
import { type Need, visibleSubscription } from '../visibility.js';
import { expectResource } from './incoming.js';
import { etag, requireCurrent, writtenReply } from './replies.js';

export function viewFor(principal: Principal, subscription: SubscriptionDetail, policy: DeliveryPolicy): JsonObject {
  return (manages(principal, subscription.owner) ? ownerView : operatorView)(
    subscription,
    troubleOf(subscription, policy),
  );
}

/** The subscription that the URL names, within the caller's tenant. */
export function subscriptionIn(
  { store }: Uses<'store'>,
  { principal, param }: Call,
  need: Need,
): Promise<SubscriptionDetail> {
  return visibleSubscription(store, principal, { tenant: principal.tenant, id: param('id') }, need);
}

export function subscriptionRoutes(services: Uses<'store' | 'registry' | 'audit' | 'style' | 'policy'>): Route[] {
  const { store, registry, audit, style, policy } = services;

  async function write(
    call: Call,
    status: 200 | 201,
    save: (resource: JsonObject) => Promise<Changed>,
  ): Promise<Reply> {
    const { principal } = call;
    const resource = expectResource(await call.json(), 'Subscription', status === 200 ? call.param('id') : undefined);
    if (principal.credential === IDENTITY_PROVIDER) await store.tokens.forgetLapsed(principal.tenant, principal.name);
    const { subscription, statusChange } = await save(resource);
    const ref = `Subscription/${subscription.id}`;
    audit.action(principal, status === 201 ? 'create' : 'update', ref, statusChange);
    return writtenReply(call, {
      status,
      url: `${style.base}/${ref}`,
      version: subscription.version,
      resource: viewFor(principal, subscription, policy),
    });
  }

  async function read(call: Call, wantedVersion?: string): Promise<Reply> {
    const subscription = await subscriptionIn(services, call, 'oversee');
    requireCurrent(wantedVersion, subscription.version);
    audit.action(call.principal, 'read', `Subscription/${subscription.id}`);
    return { body: viewFor(call.principal, subscription, policy), headers: { ETag: etag(subscription.version) } };
  }

  async function remove(call: Call): Promise<Reply> {
    // Deleting again is no error, and like any write it waits for the replicas.
    const subscription = await subscriptionIn(services, call, 'manage').catch((error: unknown) => {
      if (error instanceof Refusal && error.status === 410) return undefined;
      throw error;
    });
    const ifMatch = call.header('if-match');
    if (subscription) requireVersion(ifMatch, subscription.version, `Subscription/${subscription.id}`);
    const key = { tenant: call.principal.tenant, id: call.param('id') };
    const { stale, dropped } = await store.subscriptions.delete(
      key,
      ifMatch === undefined ? undefined : subscription?.version,
    );
    if (stale) return remove(call);
    audit.action(call.principal, 'delete', `Subscription/${key.id}`, describeDrop(dropped));
    return { status: 204 };
  }

  const instance = '/fhir/Subscription/:id';
  return [
    {
      method: 'POST',
      path: '/fhir/Subscription',
      allow: ['subscriber'],
      summary: 'Register a webhook; a handshake follows',
      body: 'resource',
      success: [201],
      handle: (call) =>
        write(call, 201, (resource) => registry.create(call.principal.tenant, call.principal.name, resource)),
    },
    {
      method: 'GET',
      path: instance,
      allow: ['subscriber', 'operator'],
      summary: 'Read a subscription',
      handle: (call) => read(call),
    },
    {
      method: 'GET',
      path: `${instance}/_history/:version`,
      allow: ['subscriber', 'operator'],
      summary: 'Read a subscription, if this is its current version',
      handle: (call) => read(call, call.param('version')),
    },
    {
      method: 'PUT',
      path: instance,
      allow: ['subscriber'],
      summary: 'Change a subscription, switch it off, or ask for a new handshake',
      body: 'resource',
      handle: async (call) => {
        const stored = await subscriptionIn(services, call, 'manage');
        return write(call, 200, (resource) => registry.update(stored, resource, call.header('if-match')));
      },
    },
    {
      method: 'DELETE',
      path: instance,
      allow: ['subscriber'],
      summary: 'Delete a subscription and its events',
      success: [204],
      handle: remove,
    },
    {
      method: 'POST',
      path: `${instance}/$rotate-secret`,
      allow: ['subscriber'],
      summary: 'Get a new signing secret, shown this once',
      handle: async (call) => {
        const subscription = await subscriptionIn(services, call, 'manage');
        const secret = await registry.rotateSecret(subscription);
        audit.action(call.principal, 'rotate-secret', `Subscription/${subscription.id}`);
        return { body: { resourceType: 'Parameters', parameter: [{ name: 'secret', valueString: secret }] } };
      },
    },
  ];
}
