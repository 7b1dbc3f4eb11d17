// Raises an alert in each of the three ways: pushed to the broker, committed to the watched server, or relayed.
import { type JsonObject, plainObject } from '../../src/fhir/json.js';
import { MAIA_TOPIC } from '../../src/maia/accept.js';
import { evaluationText, INCLUDED } from '../support/payloads.js';
import { WEBSOCKET_TOPIC } from './fleet.js';
import type { Accept, Source } from './ledger.js';
import type { Upstream } from './upstream.js';

const LONGEST_READ_FAULT_MS = 3000;

/** Repeats a write until it is acknowledged. */
export type Insist = (method: string, path: string, body?: object) => Promise<JsonObject>;

/** As MAIA sends it, with every event numbered 1. An `id-only` notification has the status entry alone. */
function notification(topic: string, ref: string, at: number, focus: JsonObject | undefined): JsonObject {
  const part = [
    { name: 'event-number', valueString: '1' },
    { name: 'timestamp', valueInstant: new Date(at).toISOString() },
    { name: 'focus', valueReference: { reference: ref } },
    ...Object.keys(INCLUDED).map((reference) => ({ name: 'additional-context', valueReference: { reference } })),
  ];
  const parameter = [
    { name: 'subscription', valueReference: { reference: 'Subscription/chaos' } },
    { name: 'topic', valueCanonical: topic },
    { name: 'status', valueCode: 'active' },
    { name: 'type', valueCode: 'event-notification' },
    { name: 'notification-event', part },
  ];
  const carried = Object.entries(focus ? { [ref]: focus, ...INCLUDED } : {});
  const entries = carried.map(([url, resource]) => ({ resource, request: { method: 'GET', url } }));
  return {
    resourceType: 'Bundle',
    type: 'history',
    entry: [{ resource: { resourceType: 'Parameters', parameter } }, ...entries],
  };
}

export class Sources {
  constructor(
    private readonly insist: Insist,
    private readonly upstream: Upstream,
  ) {}

  /** Returns once the source would no longer send the alert again. */
  async raise(source: Source, id: string, random: () => number): Promise<Accept> {
    const evaluation = plainObject(evaluationText(id, 'accepted'));
    if (source === 'watched') return this.commit(id, evaluation, random);
    const [ref, startedAt] = [`RiskAssessment/${id}`, Date.now()];
    await (source === 'pushed' ? this.insist('PUT', ref, evaluation) : this.relay(ref, evaluation, random));
    return { source, startedAt, acknowledgedAt: Date.now() };
  }

  /** One evaluation in ten names a Device that cannot be read for a while, so the watcher may have to hold it. */
  private commit(id: string, evaluation: JsonObject, random: () => number): Accept {
    const mayBeHeld = random() < 0.1;
    const reference = mayBeHeld ? `Device/${id}` : 'Device/maia';
    if (mayBeHeld) this.upstream.offer(reference, { ...INCLUDED['Device/maia'], id }, random() * LONGEST_READ_FAULT_MS);
    const at = this.upstream.commit({ ...evaluation, performer: { reference } });
    return { source: 'watched', startedAt: at, acknowledgedAt: at, mayBeHeld };
  }

  /** Of ten events, four carry only ids, and the focus of one of those cannot be read for a while. */
  private async relay(ref: string, evaluation: JsonObject, random: () => number): Promise<void> {
    const [luck, at] = [random(), Date.now()];
    const isIdOnly = luck < 0.4;
    if (isIdOnly) this.upstream.offer(ref, evaluation, luck < 0.1 ? random() * LONGEST_READ_FAULT_MS : 0);
    for (const topic of [MAIA_TOPIC, WEBSOCKET_TOPIC])
      await this.insist('POST', '$relay', notification(topic, ref, at, isIdOnly ? undefined : evaluation));
  }
}
