// How an EHR registers, reads, changes and deletes its subscription, and gets a signing secret.
import { manages, type Principal } from '../../access/principal.js';
import { refusalOfNewerTopic } from '../../alerts/newer-topics.js';
import { type JsonObject, objectOf, textOf } from '../../fhir/json.js';
import { conflict, Refusal, requireVersion } from '../../fhir/outcome.js';
import type { SubscriptionDetail } from '../../store/subscriptions/detail.js';
import { describeDrop } from '../../subscriptions/lifecycle.js';
import type { DeliveryPolicy } from '../../subscriptions/policy.js';
import type { Registered } from '../../subscriptions/registry.js';
import { troubleOf } from '../../subscriptions/trouble.js';
import { operatorView, ownerView, withHeadersAsSent } from '../../subscriptions/view.js';
import { subscriptionTarget } from '../../telemetry/audit.js';
import type { Call, RefusedCall, Reply, Route } from '../route.js';
import type { Uses } from '../services.js';
import { type Need, visibleSubscription } from '../visibility.js';
import { withWarnings } from '../warning-header.js';
import { expectResource } from './incoming.js';
import { etag, requireCurrent, writtenReply } from './replies.js';
import { conditionIn, conditionInHeader, SEARCH_QUERY } from './subscription-search.js';

const AUDITED_AS = { created: 'create', updated: 'update', found: 'read' };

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

export function subscriptionRoutes(
  services: Uses<'settings' | 'catalog' | 'store' | 'registry' | 'audit' | 'style' | 'policy'>,
): Route[] {
  const { settings, store, registry, audit, style, policy } = services;

  async function write(call: Call, save: (resource: JsonObject) => Promise<Registered>, id?: string): Promise<Reply> {
    const { principal } = call;
    const resource = expectResource(await call.json(), 'Subscription', id);
    const { outcome, subscription, statusChange, warnings } = await save(resource);
    const ref = `Subscription/${subscription.id}`;
    audit.action(principal, AUDITED_AS[outcome], subscriptionTarget(subscription), statusChange);
    const url = `${style.base}/${ref}`;
    const { version } = subscription;
    const view = viewFor(principal, subscription, policy);
    const echoes = outcome === 'created' && settings.BROKER_ECHO_HEADERS;
    const reply = writtenReply(call, {
      status: outcome === 'created' ? 201 : 200,
      url,
      version,
      resource: echoes ? withHeadersAsSent(view, resource) : view,
      warnings: () => warnings,
    });
    // A client that named no id learns it from Location, also when nothing was created.
    const headers = { ...reply.headers, ...(id === undefined && { Location: `${url}/_history/${version}` }) };
    return withWarnings(
      { ...reply, headers },
      warnings.map(({ message }) => message),
    );
  }

  function create(call: Call): Promise<Reply> {
    const { principal, preconditions } = call;
    const search = preconditions['If-None-Exist'];
    if (search === undefined) return write(call, (resource) => registry.create(principal, resource));
    const condition = conditionInHeader(search, principal);
    return write(call, (resource) => registry.createUnlessFound(principal, resource, condition));
  }

  function createOrUpdate(call: Call): Promise<Reply> {
    const { principal, query, preconditions } = call;
    const condition = conditionIn(query, principal);
    return write(call, (resource) =>
      registry.createOrUpdate(principal, resource, condition, preconditions['If-Match']),
    );
  }

  async function read(call: Call, wantedVersion?: string): Promise<Reply> {
    const subscription = await subscriptionIn(services, call, 'oversee');
    requireCurrent(wantedVersion, subscription.version);
    audit.action(call.principal, 'read', subscriptionTarget(subscription));
    // The version counts its owner's writes, and not the broker's changes of status.
    const headers = { ETag: etag(subscription.version) };
    return { body: viewFor(call.principal, subscription, policy), headers, outrunsEtag: true };
  }

  async function remove(call: Call): Promise<Reply> {
    // Deleting again is no error, and like any write it waits for the replicas.
    const subscription = await subscriptionIn(services, call, 'manage').catch((error: unknown) => {
      if (error instanceof Refusal && error.status === 410) return undefined;
      throw error;
    });
    const ifMatch = call.preconditions['If-Match'];
    const key = { tenant: call.principal.tenant, id: call.param('id') };
    requireVersion(ifMatch, subscription?.version ?? 0, `Subscription/${key.id}`);
    const { stale, dropped } = subscription
      ? await registry.delete(subscription, ifMatch === undefined ? undefined : subscription.version)
      : await store.subscriptions.delete(key);
    if (stale) return remove(call);
    const owner = subscription?.owner ?? (await store.subscriptions.ownerOf(key));
    audit.action(call.principal, 'delete', subscriptionTarget({ id: key.id, owner }), describeDrop(dropped));
    return { status: 204 };
  }

  const instance = '/fhir/Subscription/:id';
  async function unlessTopicIsNewer({ json }: RefusedCall, refusal: Refusal): Promise<Refusal> {
    if (refusal.status !== 422) return refusal;
    const [url = ''] = (textOf(objectOf(await json()).criteria) ?? '').split('|');
    return services.catalog.find(url) ? refusal : ((await refusalOfNewerTopic(services.store, url)) ?? refusal);
  }

  return [
    {
      method: 'POST',
      path: '/fhir/Subscription',
      allow: ['subscriber'],
      summary: 'Register a webhook, which gets a handshake, or a subscription for a websocket to bind',
      preconditions: ['If-None-Exist'],
      body: 'resource',
      success: [200, 201],
      handle: create,
      onRefusal: unlessTopicIsNewer,
    },
    {
      method: 'PUT',
      path: '/fhir/Subscription',
      allow: ['subscriber'],
      summary: "Change the one of the caller's subscriptions that the search finds, or else create it",
      query: SEARCH_QUERY,
      preconditions: ['If-Match'],
      body: 'resource',
      success: [200, 201],
      handle: createOrUpdate,
      onRefusal: unlessTopicIsNewer,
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
      preconditions: ['If-Match'],
      body: 'resource',
      handle: async (call) => {
        const stored = await subscriptionIn(services, call, 'manage');
        return write(call, (resource) => registry.update(stored, resource, call.preconditions['If-Match']), stored.id);
      },
    },
    {
      method: 'DELETE',
      path: instance,
      allow: ['subscriber'],
      summary: 'Delete a subscription and its events',
      preconditions: ['If-Match'],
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
        if (subscription.definition.channelType === 'websocket')
          throw conflict('A message on a websocket has no headers, and so no signature.');
        const secret = await registry.rotateSecret(subscription);
        audit.action(call.principal, 'rotate-secret', subscriptionTarget(subscription));
        return { body: { resourceType: 'Parameters', parameter: [{ name: 'secret', valueString: secret }] } };
      },
    },
  ];
}
