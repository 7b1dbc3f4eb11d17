// The status Parameters, written as text: a delivery's own part of it is then a few short strings, and the rest is shared.
import type { ParametersParameter } from 'fhir/r4.js';
import { backport, type ContentLevel } from '../../../fhir/backport.js';
import { instant } from '../../../fhir/instant.js';
import type { CarriedResource, Snapshot } from '../../../store/events/snapshot.js';
import type { Subscription } from '../../../store/subscriptions/subscription.js';
import { errorCodeOf } from '../../channels/no-answer.js';
import { type BundleStyle, type Notification, TEST_LABELS } from '../renderer.js';

const PROFILE = backport('backport-subscription-status-r4');

export interface ListedEvent {
  number: number;
  /** From `eventParts`. */
  parts: string;
}

export function urlOf({ ref, uuid }: CarriedResource, { base }: BundleStyle): string {
  return uuid === undefined ? `${base}/${ref}` : `urn:uuid:${uuid}`;
}

/** The parts of a `notification-event` that follow its number. They are the same for every subscriber at this level. */
export function eventParts(
  { timestamp, resources, isErased }: Snapshot,
  content: ContentLevel,
  style: BundleStyle,
): string {
  const parts: ParametersParameter[] = [
    { name: 'timestamp', valueInstant: instant(timestamp) },
    ...(isErased ? [{ name: 'erased', valueBoolean: true }] : []),
    ...(content === 'empty' ? [] : resources).map((resource, index) => ({
      name: index === 0 ? 'focus' : 'additional-context',
      valueReference: { reference: urlOf(resource, style) },
    })),
  ];
  return parts.map((part) => JSON.stringify(part)).join();
}

function errorParameter({ errorReason }: Subscription, text: string): string {
  const code = errorCodeOf(errorReason);
  const coding = code && [{ system: 'http://terminology.hl7.org/CodeSystem/subscription-error', code }];
  return `,${JSON.stringify({ name: 'error', valueCodeableConcept: { coding, text } })}`;
}

export function statusParameters(
  id: string,
  { subscription, type, content, trouble, isTest }: Omit<Notification, 'events'>,
  events: ListedEvent[],
  { base, strict }: BundleStyle,
): string {
  const count = (type === 'event-notification' ? events[0]?.number : undefined) ?? subscription.count;
  const isAlwaysOne = strict && !isTest;
  // The guide has every handshake say `requested`, and one that is to end `error` is no other to its receiver.
  const status = type === 'handshake' ? 'requested' : subscription.status;
  let parameters = `{"name":"subscription","valueReference":{"reference":"${base}/Subscription/${subscription.id}"}}`;
  if (content !== 'empty')
    parameters += `,{"name":"topic","valueCanonical":${JSON.stringify(subscription.definition.topic)}}`;
  parameters += `,{"name":"status","valueCode":"${status}"},{"name":"type","valueCode":"${type}"}`;
  parameters += `,{"name":"events-since-subscription-start","valueString":"${isAlwaysOne ? 1 : count}"}`;
  for (const { number, parts } of events) {
    parameters += `,{"name":"notification-event","part":[{"name":"event-number","valueString":"${isAlwaysOne ? 1 : number}"},${parts}]}`;
  }
  if (trouble !== undefined) parameters += errorParameter(subscription, trouble);
  const security = isTest ? `,"security":${JSON.stringify(TEST_LABELS)}` : '';
  return `{"resourceType":"Parameters","id":"${id}","meta":{"profile":["${PROFILE}"]${security}},"parameter":[${parameters}]}`;
}
