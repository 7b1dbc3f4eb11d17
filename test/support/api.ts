import { expect } from 'vitest';
import { parameter } from './receiver.js';
import { definition, device, evaluation, subscription, upTo } from './samples.js';

/** A client of one broker, with one token. */
export function apiFor(url, token) {
  async function send(method, path, body, headers = {}) {
    const response = await fetch(url + path, {
      method,
      headers: {
        'content-type': 'application/fhir+json',
        ...(token && { authorization: `Bearer ${token}` }),
        ...headers,
      },
      body: body === undefined || typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body),
    });
    const text = await response.text();
    const json = text.startsWith('{') ? JSON.parse(text) : undefined;
    const issues = json?.issue ?? [];
    return {
      status: response.status,
      headers: response.headers,
      text,
      body: json,
      message: issues.map(({ diagnostics }) => diagnostics).join(' '),
      expressions: issues.flatMap(({ expression }) => expression ?? []),
    };
  }

  async function ok(...request) {
    const response = await send(...request);
    if (response.status >= 300) throw new Error(`${request[0]} ${request[1]}: ${response.status} ${response.text}`);
    return response.body;
  }

  const api = {
    url,
    token,
    send,
    ok,
    get: (path, headers) => send('GET', path, undefined, headers),
    post: (path, body, headers) => send('POST', path, body, headers),
    put: (resource, headers) => send('PUT', `/fhir/${resource.resourceType}/${resource.id}`, resource, headers),
    store: (resource) => ok('PUT', `/fhir/${resource.resourceType}/${resource.id}`, resource),
    seed: () => Promise.all([api.store(definition()), api.store(device())]),
    alert: (id, change) => api.store(evaluation(id, 'accepted', change)),
    async alerts(count, from = 1) {
      for (let number = from; number <= count; number += 1) await api.alert(`e${number}`);
    },
    /** The same alerts, quicker, in transactions too small to stall a loaded broker until it takes Redis for away. */
    async alertsAtOnce(count) {
      const entry = upTo(count).map((number) => ({
        resource: evaluation(`e${number}`, 'accepted'),
        request: { method: 'PUT', url: `RiskAssessment/e${number}` },
      }));
      while (entry.length > 0)
        await ok('POST', '/fhir', { resourceType: 'Bundle', type: 'transaction', entry: entry.splice(0, 100) });
    },
    read: (id) => ok('GET', `/fhir/Subscription/${id}`),
    update: async (id, elements) => ok('PUT', `/fhir/Subscription/${id}`, { ...(await api.read(id)), ...elements }),
    status: async (id) => (await ok('GET', `/fhir/Subscription/${id}/$status`)).entry[0].resource,
    count: async (id) => Number(parameter(await api.status(id), 'events-since-subscription-start').valueString),
    reaches: (id, status) => expect.poll(async () => (await api.read(id)).status).toBe(status),
    register: async (endpoint, options) => (await ok('POST', '/fhir/Subscription', subscription(endpoint, options))).id,
    async subscribe(receiver, options) {
      const id = await api.register(receiver.url, options);
      await api.reaches(id, 'active');
      return id;
    },
    /** A client with a new token. */
    async as(role, name = role, grant = {}) {
      const created = await ok('POST', '/admin/tokens', { name, role, tenant: 'default', ...grant });
      return Object.assign(apiFor(url, created.token), { tokenId: created.id });
    },
    /** The sum of a metric's series that have these labels. */
    async metric(name, labels = {}) {
      const lines = (await api.get('/metrics')).text
        .split('\n')
        .filter((line) => new RegExp(`^maia_broker_${name}[{ ]`).test(line));
      const wanted = Object.entries(labels).map(([label, value]) => `${label}="${value}"`);
      return lines
        .filter((line) => wanted.every((label) => line.includes(label)))
        .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
    },
  };
  return api;
}

export function eventNumbers(bundle) {
  const events = bundle.entry[0].resource.parameter.filter(({ name }) => name === 'notification-event');
  return events.map(({ part }) => Number(part.find(({ name }) => name === 'event-number').valueString));
}
