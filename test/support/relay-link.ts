import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { apiFor } from './api.js';
import { serve } from './receiver.js';
import { definition, device, evaluation, MAIA_TOPIC } from './samples.js';

export const relayOf = (broker) => broker.ok('GET', '/admin/relay');

export const linked = (broker) =>
  expect
    .poll(async () => (await relayOf(broker)).links.map(({ status, error }) => error ?? status))
    .toSatisfy((states) => states.length > 0 && states.every((state) => state === 'active'));

/** The settings with which a broker relays from another, as a subscriber there. */
export async function relayFrom(upstream) {
  const { token } = await upstream.as('subscriber', 'relay');
  return { BROKER_RELAY_URL: `${upstream.url}/fhir`, BROKER_RELAY_HEADER: `Authorization: Bearer ${token}` };
}

/** Each event is `[number, id of its evaluation]`. */
function bundleOf(id, type, count, events) {
  const parameter = [
    { name: 'subscription', valueReference: { reference: `Subscription/${id}` } },
    { name: 'type', valueCode: type },
    { name: 'events-since-subscription-start', valueString: String(count) },
    ...events.map(([number, focus]) => ({
      name: 'notification-event',
      part: [
        { name: 'event-number', valueString: String(number) },
        { name: 'timestamp', valueInstant: new Date(Date.UTC(2026, 0, 1, 0, number)).toISOString() },
        { name: 'focus', valueReference: { reference: `RiskAssessment/${focus}` } },
      ],
    })),
  ];
  const carried = events.flatMap(([, focus]) => (focus === 'absent' ? [] : evaluation(focus, 'accepted')));
  const entry = [
    { resourceType: 'Parameters', parameter },
    ...carried,
    ...(carried.length > 0 ? [definition(), device()] : []),
  ].map((resource) => ({ resource }));
  return { resourceType: 'Bundle', type: 'history', entry };
}

/** A server with MAIA's habits: its search ignores the query, comes in pages and masks the header. It sends on demand. */
export async function startUpstream() {
  let created = 0;
  const upstream = {
    subscriptions: new Map(),
    writes: [],
    /** What `$events` has; without it there is no such operation. */
    history: undefined,
    beforeAnswer: () => {},
    add(resource, id = `s${(created += 1)}`) {
      upstream.subscriptions.set(id, { ...resource, id });
      return id;
    },
    /** A client with the secret that this subscription holds. */
    caller(id) {
      const { endpoint, header } = upstream.subscriptions.get(id).channel;
      return apiFor(new URL(endpoint).origin, header[0].split(' ').at(-1));
    },
    async send(id, type, count, events = []) {
      const { pathname, search } = new URL(upstream.subscriptions.get(id).channel.endpoint);
      await upstream.caller(id).ok('POST', pathname + search, bundleOf(id, type, count, events));
    },
    /** An event that names its focus, and does not carry it. */
    idOnly: (id, number) => upstream.send(id, 'event-notification', number, [[number, 'absent']]),
    event: (id, number, focus = `e${number}`) => upstream.send(id, 'event-notification', number, [[number, focus]]),
    async handshake(id, count = 1) {
      await expect.poll(() => upstream.subscriptions.get(id)?.status).toBe('requested');
      await upstream.send(id, 'handshake', count);
      upstream.subscriptions.get(id).status = 'active';
    },
    foreign: (change) => upstream.add({ resourceType: 'Subscription', criteria: MAIA_TOPIC, ...change }),
  };
  const masked = (found) => ({ ...found, channel: { ...found.channel, header: ['***'] } });

  function answer(method, { pathname, searchParams }, body) {
    const [id, operation] = pathname.split('/').slice(3);
    if (method !== 'GET') upstream.writes.push(`${method} ${id ?? ''}`.trim());
    if (!pathname.includes('/Subscription')) return [404, {}];
    if (method === 'POST') return [201, {}, { location: `Subscription/${upstream.add(body)}/_history/1` }];
    if (id === undefined) {
      const from = Number(searchParams.get('from'));
      const all = [...upstream.subscriptions.values()];
      const link = from + 2 < all.length ? [{ relation: 'next', url: `Subscription?from=${from + 2}` }] : [];
      const entry = all.slice(from, from + 2).map((found) => ({ resource: masked(found) }));
      return [200, { resourceType: 'Bundle', link, entry }];
    }
    if (!upstream.subscriptions.has(id) || (operation && !upstream.history)) return [404, {}];
    if (operation) return [200, bundleOf(id, 'query-event', 0, upstream.history)];
    if (method === 'PUT') upstream.add(body, id);
    if (method === 'DELETE') return [upstream.subscriptions.delete(id) && 200, {}];
    return [200, masked(upstream.subscriptions.get(id))];
  }

  const port = await serve(
    createServer(async (request, response) => {
      const body = JSON.parse((await text(request).catch(() => '')) || '{}');
      const [status, resource, headers] = answer(request.method, new URL(request.url, 'http://upstream'), body);
      await upstream.beforeAnswer(request.method);
      response.writeHead(status, { 'content-type': 'application/fhir+json', ...headers }).end(JSON.stringify(resource));
    }),
  );
  return Object.assign(upstream, { settings: { BROKER_RELAY_URL: `http://127.0.0.1:${port}/fhir` } });
}
