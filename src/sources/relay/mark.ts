// Tells a repeat of an upstream's event from another event. In doubt it is another: a second alert does less harm than none.
import { createHash } from 'node:crypto';
import { objectOf, plainObject } from '../../fhir/json.js';
import { idOf, splitReference } from '../../fhir/reference.js';
import { inOneSpelling } from '../../fhir/same-content.js';
import type { CarriedResource } from '../../store/events/snapshot.js';
import type { Notification, NotifiedEvent } from './notification.js';

function versionOf({ text, awaited }: CarriedResource): unknown {
  if (text === undefined) return awaited?.split('/_history/')[1];
  const { versionId, lastUpdated } = objectOf(plainObject(text).meta);
  return versionId ?? lastUpdated;
}

function contentOf(focus: CarriedResource | undefined): unknown {
  return focus?.text === undefined ? focus?.awaited : inOneSpelling(plainObject(focus.text));
}

/** As far as it can, this rests on what is the same in a retry and in `$events`, at any payload level. */
function identityOf(notification: Notification, event: NotifiedEvent, focus: CarriedResource | undefined): unknown[] {
  const { number, timestamp } = event;
  const { subscription = '', sentAs, events } = notification;
  const sender = splitReference(subscription)?.ref ?? subscription;
  // A focus that came without a valid id has been given a new one.
  const isNamed = focus?.text === undefined || plainObject(focus.text).id === idOf(focus.ref);
  const subject = isNamed ? focus?.ref : contentOf(focus);
  // MAIA numbers every event 1, so only a higher number says which event this is.
  if (number !== undefined && number > 1) return [sender, number, timestamp, subject];
  const twins = events.filter((other) => other.focus === event.focus && other.timestamp === timestamp);
  const version = focus && versionOf(focus);
  if (focus && timestamp !== undefined) {
    // A whole second has room for two events. A finer time names one, even if its retry carries a later version.
    const isCoarse = timestamp % 1000 === 0;
    return [timestamp, subject, isCoarse ? version : undefined, event.focus === undefined ? 0 : twins.indexOf(event)];
  }
  if (version !== undefined) return [contentOf(focus)];
  return [sender, timestamp ?? sentAs, subject, contentOf(focus), twins.indexOf(event)];
}

export function markOf(
  topicUrl: string,
  notification: Notification,
  event: NotifiedEvent,
  focus: CarriedResource | undefined,
): string {
  const identity = JSON.stringify([topicUrl, ...identityOf(notification, event, focus)]);
  return createHash('sha256').update(identity).digest('base64url').slice(0, 24);
}
