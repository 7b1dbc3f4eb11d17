import { createServer } from 'node:http';
import { serve } from './receiver.js';
import { definition, device, evaluation, MAIA_TOPIC, survivor } from './samples.js';

export const refOf = ({ resourceType, id }) => `${resourceType}/${id}`;
export const accepted = (id, change) => evaluation(id, 'accepted', change);

/** A bundle as MAIA sends it: no `fullUrl`, no `response`, relative references, and every event numbered "1". */
export function notification(events, { content = 'full-resource', type = 'event-notification', base = '' } = {}) {
  const named = (name) => (resource) => ({ name, valueReference: { reference: base + refOf(resource) } });
  const parameter = [
    { name: 'subscription', valueReference: { reference: 'Subscription/up' } },
    ...(content === 'empty' ? [] : [{ name: 'topic', valueCanonical: MAIA_TOPIC }]),
    { name: 'status', valueCode: 'active' },
    { name: 'type', valueCode: type },
    ...events.map(({ number = '1', at = '2026-01-05T10:00:00Z', focus, context = [] }) => ({
      name: 'notification-event',
      part: [
        { name: 'event-number', [typeof number === 'string' ? 'valueString' : 'valueInteger']: number },
        ...(at ? [{ name: 'timestamp', valueInstant: at }] : []),
        ...(content === 'empty' ? [] : [named('focus')(focus), ...context.map(named('additional-context'))]),
      ],
    })),
  ];
  const carried = events.flatMap(({ focus, context = [], unnamed = [] }) => [focus, ...context, ...unnamed]);
  const entries = (content === 'full-resource' ? carried : []).map((resource) => ({
    resource,
    request: { method: 'GET', url: refOf(resource) },
  }));
  return {
    resourceType: 'Bundle',
    type: 'history',
    entry: [{ resource: { resourceType: 'Parameters', parameter } }, ...entries],
  };
}

export const alertFrom = (id, options) =>
  notification([{ focus: accepted(id), context: [definition(), device()] }], options);

/** A server on which every evaluation can be read, unless `failing` has a status for its id. */
export async function startReadable() {
  const upstream = { failing: {}, requests: [] };
  const server = createServer(({ url, headers }, response) => {
    upstream.requests.push({ url, headers });
    const [type, id] = url.split('/').slice(2);
    const resource = {
      RiskAssessment: accepted(id),
      Patient: survivor(id, ['old']),
      Basic: definition(),
      Device: device(),
    }[type];
    response.writeHead(upstream.failing[id] ?? (resource && id ? 200 : 404), {
      'content-type': 'application/fhir+json',
    });
    response.end(JSON.stringify(resource));
  });
  return Object.assign(upstream, { base: `http://127.0.0.1:${await serve(server)}/fhir` });
}
