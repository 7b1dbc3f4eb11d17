// Makes evaluations and Subscriptions from the samples, and reads notifications, cheaply enough not to skew a measurement.
import { sample, sampleSubscription } from '../../cli/samples.js';
import { backport } from '../../src/fhir/backport.js';
import { type JsonObject, objectOf, objectsOf } from '../../src/fhir/json.js';

const EVALUATION = sample('evaluation');
const EVALUATION_TEXT = JSON.stringify(EVALUATION);

export const INCLUDED = { 'Basic/aki-rule': sample('definition'), 'Device/maia': sample('device') };

/** The sample's patient number. */
export const PATIENT = String(objectOf(objectOf(EVALUATION.subject).identifier).value);

const [ACCOUNT_EXTENSION] = objectsOf(objectOf(EVALUATION.encounter).extension);

/** The sample's case number. */
export const ACCOUNT = String(objectOf(ACCOUNT_EXTENSION?.valueIdentifier).value);

export function evaluationText(id: string, review: 'open' | 'accepted'): string {
  return EVALUATION_TEXT.replace('aki-4711', id).replace('"open"', `"${review}"`);
}

export interface Wishes {
  heartbeat?: number;
  timeout?: number;
  filter?: string;
}

export function subscriptionTo(endpoint: string, { heartbeat = 0, timeout = 10, filter }: Wishes = {}): JsonObject {
  const subscription = sampleSubscription(endpoint, 'Measurement');
  const extension = [
    { url: backport('backport-heartbeat-period'), valueUnsignedInt: heartbeat },
    { url: backport('backport-timeout'), valueUnsignedInt: timeout },
  ];
  return {
    ...subscription,
    _criteria: filter && { extension: [{ url: backport('backport-filter-criteria'), valueString: filter }] },
    channel: { ...objectOf(subscription.channel), extension },
  };
}

export function websocketTo(topic: string, wishes: Wishes): JsonObject {
  const { meta, channel, ...subscription } = subscriptionTo('', wishes);
  const { endpoint, header, ...rest } = objectOf(channel);
  return { ...subscription, criteria: topic, channel: { ...rest, type: 'websocket' } };
}

/** What a receiver needs of a notification, read without parsing all of it. Both are absent unless it is an event. */
export function eventIn(body: string): { number: number; focus: string } | undefined {
  const [, number, focus] = /"event-number","valueString":"(\d+)".*?RiskAssessment\/([\w.-]+)/.exec(body) ?? [];
  return focus === undefined ? undefined : { number: Number(number), focus };
}
