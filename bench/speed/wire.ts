// What the processes of a measurement agree on: the clock, the alerts' ids, the sink's report and the notification.
import { z } from 'zod';
import { backport } from '../../src/fhir/backport.js';
import { MAIA_TOPIC } from '../../src/maia/accept.js';

/** Times are microseconds of a clock that all processes of the machine share. */
export const sinkReport = z.object({
  events: z.number(),
  handshakes: z.number(),
  hanging: z.number(),
  outOfOrder: z.number(),
  lastAt: z.number(),
  latencies: z.array(z.number()),
  heartbeatGaps: z.array(z.number()),
});
export type SinkReport = z.output<typeof sinkReport>;

export function microseconds(): number {
  return Number(process.hrtime.bigint() / 1000n);
}

/** An alert's id carries the time of its accept, so the sink can tell its latency. */
export function alertId(index: number, at: number): string {
  return `${index}-${Math.round(at)}`;
}

export function acceptedAt(id: string): number {
  return Number(id.slice(id.indexOf('-') + 1));
}

export const HEADERS = {
  'content-type': 'application/fhir+json; charset=utf-8',
  authorization: 'Bearer sample-ehr-token',
};

const BASE = 'http://127.0.0.1:10000/fhir';
const UUID = '00000000-0000-4000-8000-000000000000';

function entry(fullUrl: string, resource: object, url: string): object {
  return { fullUrl, resource, request: { method: 'GET', url }, response: { status: '200' } };
}

/** The bundle that the references send: the broker's, element for element. `resources` are by `Type/id`, focus first. */
export function referenceBundle(subscription: string, number: number, resources: Record<string, object>): string {
  const timestamp = new Date().toISOString();
  const part = [
    { name: 'event-number', valueString: String(number) },
    { name: 'timestamp', valueInstant: timestamp },
    ...Object.keys(resources).map((ref, index) => ({
      name: index === 0 ? 'focus' : 'additional-context',
      valueReference: { reference: `${BASE}/${ref}` },
    })),
  ];
  const status = {
    resourceType: 'Parameters',
    id: UUID,
    meta: { profile: [backport('backport-subscription-status-r4')] },
    parameter: [
      { name: 'subscription', valueReference: { reference: `${BASE}/Subscription/${subscription}` } },
      { name: 'topic', valueCanonical: MAIA_TOPIC },
      { name: 'status', valueCode: 'active' },
      { name: 'type', valueCode: 'event-notification' },
      { name: 'events-since-subscription-start', valueString: String(number) },
      { name: 'notification-event', part },
    ],
  };
  const entries = Object.entries(resources).map(([ref, resource]) => entry(`${BASE}/${ref}`, resource, ref));
  return JSON.stringify({
    resourceType: 'Bundle',
    id: UUID,
    type: 'history',
    timestamp,
    entry: [entry(`urn:uuid:${UUID}`, status, `Subscription/${subscription}/$status`), ...entries],
  });
}
