// A model of HAPI FHIR 8.8 as the relay's upstream. test/interop/hapi-server.test.ts meets the real server.
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { refOf } from './notifications.js';
import { serve } from './receiver.js';
import { BP, definition, device, MAIA_TOPIC } from './samples.js';

export const HAPI_AGENT = { 'user-agent': 'HAPI-FHIR/8.8.0 (FHIR Client; FHIR 4.0.1/R4; apache)' };

const outcome = (diagnostics) => ({ resourceType: 'OperationOutcome', issue: [{ severity: 'error', diagnostics }] });

/** It is dated by the day, carries the focus alone, and at `id-only` names that one's version only if it is the first. */
export function hapiNotification(number, focus, content = 'full-resource') {
  const part = [
    { name: 'event-number', valueString: String(number) },
    { name: 'timestamp', valueDate: '2026-01-05' },
    { name: 'focus', valueReference: { reference: refOf(focus) } },
  ];
  const parameter = [
    { name: 'subscription', valueReference: { reference: 'Subscription/1' } },
    { name: 'topic', valueCanonical: MAIA_TOPIC },
    { name: 'type', valueCode: 'event-notification' },
    { name: 'events-since-subscription-start', valueString: String(number) },
    { name: 'notification-event', part },
  ];
  const entry = {
    fullUrl: refOf(focus) + (focus.meta?.versionId === '1' ? '/_history/1' : ''),
    resource: content === 'full-resource' ? focus : undefined,
    request: { method: 'PUT', url: refOf(focus) },
  };
  const status = { resource: { resourceType: 'Parameters', parameter } };
  return { resourceType: 'Bundle', id: randomUUID(), type: 'history', entry: [status, entry] };
}

function faultOf({ meta, _criteria }) {
  if (!meta.profile.includes(`${BP}backport-subscription`)) return 'The criteria name no resource type.';
  return _criteria?.extension[0].valueString.includes('?') ? undefined : 'A filter is required.';
}

/** It activates a subscription without a handshake, sends no heartbeat, and has neither `$status` nor `$events`. */
export async function startHapiModel() {
  const versions = new Map();
  const hapi = {
    subscription: undefined,
    /** Every Subscription that was sent to it. */
    requested: [],
    /** An HTTP status for a resource's reads. */
    failing: {},
    reads: [],
    faultOf,
    capabilityReads: 0,
    capabilities: { resourceType: 'CapabilityStatement' },
    /** Stores the next version, and returns it. */
    store(resource) {
      const history = versions.get(refOf(resource)) ?? [];
      const lastUpdated = new Date(Date.UTC(2026, 0, 5, 10, 0, history.length + 1, 250)).toISOString();
      history.push({ ...resource, meta: { versionId: String(history.length + 1), lastUpdated } });
      versions.set(refOf(resource), history);
      return history.at(-1);
    },
    /** HAPI takes no answer but a 204 or a Bundle. */
    async post(bundle) {
      const { endpoint, header } = hapi.subscription.channel;
      const headers = { ...HAPI_AGENT, 'content-type': 'application/fhir+json', authorization: header[0].slice(15) };
      const response = await fetch(endpoint, { method: 'POST', headers, body: JSON.stringify(bundle) });
      if (response.status !== 204) throw new Error(`HAPI does not take ${response.status}: ${await response.text()}`);
    },
    send: (number, resource, content) => hapi.post(hapiNotification(number, hapi.store(resource), content)),
  };
  [definition(), device()].forEach(hapi.store);

  function answer(method, [type, id, rest, version], body) {
    if (type === 'metadata') {
      hapi.capabilityReads += 1;
      return [200, hapi.capabilities];
    }
    if (type !== 'Subscription') {
      hapi.reads.push([type, id, rest, version].filter(Boolean).join('/'));
      const found = versions.get(`${type}/${id}`)?.at(version ? version - 1 : -1);
      return [hapi.failing[id] ?? (found ? 200 : 404), found ?? {}];
    }
    if (rest) return [400, outcome('There is no such operation.')];
    if (method === 'GET') {
      const entry = hapi.subscription && [{ resource: hapi.subscription }];
      return [200, id ? hapi.subscription : { resourceType: 'Bundle', entry }];
    }
    hapi.requested.push(body);
    const fault = hapi.faultOf(body);
    if (fault) return [422, outcome(fault)];
    hapi.subscription = { ...body, id: '1', status: 'active' };
    return [201, body, { location: 'Subscription/1/_history/1' }];
  }

  const port = await serve(
    createServer(async (request, response) => {
      const body = JSON.parse((await text(request).catch(() => '')) || '{}');
      const [status, resource, headers] = answer(request.method, request.url.split('?')[0].split('/').slice(2), body);
      response.writeHead(status, { 'content-type': 'application/fhir+json', ...headers }).end(JSON.stringify(resource));
    }),
  );
  return Object.assign(hapi, { settings: { BROKER_RELAY_URL: `http://127.0.0.1:${port}/fhir` } });
}
