// `$get-ws-binding-token`, and the URL of the socket on which such a token is used.
import type { Parameters } from 'fhir/r4.js';
import type { Principal } from '../../access/principal.js';
import { hashToken, isTokenId, mintBindingToken } from '../../access/tokens.js';
import { instant } from '../../fhir/instant.js';
import { brokenRule, forbidden, problem, Refusal } from '../../fhir/outcome.js';
import { GRANT_MS, MAX_IDS_PER_GRANT } from '../../store/bindings/grants.js';
import type { Subscription } from '../../store/subscriptions/subscription.js';
import { subscriptionTarget } from '../../telemetry/audit.js';
import type { Upgrades } from '../server.js';
import { getOrPost, type Reply, type Route } from '../route.js';
import type { Uses } from '../services.js';
import { visibleSubscription } from '../visibility.js';
import { withWarnings } from '../warning-header.js';
import { alternatives } from './incoming.js';

const SOCKET_PATH = '/fhir/ws';

/** Any other request for the socket's URL goes to its route, which says what is missing. */
export function websocketUpgrades(readUrl: (url: string) => string, take: Upgrades['take']): Upgrades {
  return {
    wants: ({ method, headers, url = '' }) =>
      method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket' && readUrl(url) === SOCKET_PATH,
    take,
  };
}

function requireFewEnough(count: number): void {
  if (count > MAX_IDS_PER_GRANT)
    throw brokenRule(`One token binds up to ${MAX_IDS_PER_GRANT} subscriptions; name those with the parameter id.`);
}

export function websocketRoutes({ store, audit, publicUrl }: Uses<'store' | 'audit' | 'publicUrl'>): Route[] {
  async function named(principal: Principal, id: string): Promise<Subscription> {
    const subscription = await visibleSubscription(store, principal, { tenant: principal.tenant, id }, 'manage');
    if (subscription.definition.channelType !== 'websocket')
      throw brokenRule(`Subscription/${id} cannot be bound, since its channel.type is not websocket.`);
    // A bind takes the events away from whoever had them, so not even the admin may do it for another.
    if (subscription.owner !== principal.name) throw forbidden(`Only its owner can bind Subscription/${id}.`);
    return subscription;
  }

  async function allOf({ tenant, name }: Principal): Promise<Subscription[]> {
    const found: Subscription[] = [];
    for await (const subscription of store.subscriptions.each(tenant, await store.subscriptions.ids(tenant, name))) {
      if (subscription.definition.channelType === 'websocket') requireFewEnough(found.push(subscription));
    }
    if (found.length > 0) return found;
    throw brokenRule('You have no subscription whose channel.type is websocket; create one first.');
  }

  async function issue(principal: Principal, subscriptions: Subscription[]): Promise<Reply> {
    const { tenant, name, credential } = principal;
    const token = mintBindingToken();
    const ids = subscriptions.map(({ id }) => id);
    const expiresAt = Math.min(Date.now() + GRANT_MS, principal.expiresAt ?? Infinity);
    const isStored = isTokenId(credential);
    await store.grants.save(hashToken(token), { tenant, name, credential, isStored, ids, expiresAt });
    for (const subscription of subscriptions)
      audit.action(principal, 'binding-token', subscriptionTarget(subscription));

    const body: Parameters = {
      resourceType: 'Parameters',
      parameter: [
        { name: 'token', valueString: token },
        { name: 'expiration', valueDateTime: instant(expiresAt) },
        ...ids.map((id) => ({ name: 'subscription', valueString: id })),
        { name: 'websocket-url', valueUrl: publicUrl.replace(/^http/, 'ws') + SOCKET_PATH },
      ],
    };
    const warnings = subscriptions
      .filter(({ status }) => status === 'off')
      .map(({ id }) => `Subscription/${id} is off, so it gets no handshake or event until it is switched on.`);
    return withWarnings({ body }, warnings, 'More of them are off.');
  }

  return [
    ...getOrPost({
      path: '/fhir/Subscription/$get-ws-binding-token',
      allow: ['subscriber'],
      summary: "Get a token that binds several of the caller's subscriptions to a websocket",
      query: {
        id: { description: "Only these; without it, all of the caller's websocket subscriptions", repeats: true },
      },
      handle: async ({ principal, query }) => {
        const ids = new Set(query.getAll('id').flatMap(alternatives));
        requireFewEnough(ids.size);
        const subscriptions: Subscription[] = [];
        for (const id of ids) subscriptions.push(await named(principal, id));
        return issue(principal, ids.size > 0 ? subscriptions : await allOf(principal));
      },
    }),
    ...getOrPost({
      path: '/fhir/Subscription/:id/$get-ws-binding-token',
      allow: ['subscriber'],
      summary: 'Get a token that binds this subscription to a websocket',
      query: { id: { description: 'Ignored here, as the Backport guide demands', repeats: true } },
      handle: async ({ principal, param }) => issue(principal, [await named(principal, param('id'))]),
    }),
    {
      method: 'GET',
      path: SOCKET_PATH,
      allow: 'anyone',
      summary: 'Open a websocket, and send "bind-with-token TOKEN" on it',
      success: [101],
      serve: () => {
        const message = 'This URL takes a websocket. A proxy in front must pass on the Upgrade and Connection headers.';
        throw new Refusal(426, [problem('not-supported', message)], { Upgrade: 'websocket' });
      },
    },
  ];
}
