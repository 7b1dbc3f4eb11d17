// Tells a repeat of an upstream's event from another event. In doubt it is another: a second alert does less harm than none.
import { createHash } from 'node:crypto';
import { objectOf, plainObject } from '../../fhir/json.js';
import { idOf, splitReference } from '../../fhir/reference.js';
import { inOneSpelling } from '../../fhir/same-content.js';
import type { CarriedResource } from '../../store/events/snapshot.js';
import type { IdempotencyKeys } from '../../store/commit/commit.js';
import type { Notification, NotifiedEvent } from './notification.js';

function versionOf({ text, awaited }: CarriedResource): unknown {
  if (text === undefined) return awaited?.split('/_history/')[1];
  const { versionId, lastUpdated } = objectOf(plainObject(text).meta);
  return versionId ?? lastUpdated;
}

function contentOf(focus: CarriedResource | undefined): unknown {
  return focus?.text === undefined ? focus?.awaited : inOneSpelling(plainObject(focus.text));
}

/** A whole second has room for two events. A finer time names one. */
function hasExactTime({ timestamp = 0 }: NotifiedEvent): boolean {
  return timestamp % 1000 !== 0;
}

/** As far as it can, this rests on what is the same in a retry and in `$events`, at any payload level. */
function identityOf(notification: Notification, event: NotifiedEvent, focus: CarriedResource | undefined): unknown[] {
  const { number, timestamp } = event;
  const { subscription = '', sentAs, events } = notification;
  const sender = splitReference(subscription)?.ref ?? subscription;
  // A focus that came without a valid id has been given a new one.
  const isNamed = focus?.text === undefined || plainObject(focus.text).id === idOf(focus.ref);
  const subject = isNamed ? focus?.ref : contentOf(focus);
  const version = focus && !hasExactTime(event) ? versionOf(focus) : undefined;
  // Without a time or a version, only the bundle tells a retry from a later event that looks the same.
  const bundle = event.hasTimeOfDay || version !== undefined ? [] : [sentAs];
  // MAIA numbers every event 1, so only a higher number helps. It is not enough, since a count can start again.
  if (number !== undefined && number > 1) {
    const rest = version === undefined || event.hasTimeOfDay ? (focus?.text === undefined ? bundle : []) : [version];
    return [sender, number, timestamp, subject, ...rest];
  }
  const twins = events.filter((other) => other.focus === event.focus && other.timestamp === timestamp);
  if (focus && timestamp !== undefined)
    return [timestamp, subject, version, event.focus === undefined ? 0 : twins.indexOf(event), ...bundle];
  if (version !== undefined) return [contentOf(focus)];
  return [sender, timestamp ?? sentAs, subject, contentOf(focus), twins.indexOf(event)];
}

/**
 * Events of one identity are still two if their contents differ. Where either came without content, nothing says so, and
 * they are one. `focus` is as it came, and `completed` as it is after the fetch on arrival.
 */
export function idempotencyKeysOf(
  topicUrl: string,
  notification: Notification,
  event: NotifiedEvent,
  [focus, completed]: (CarriedResource | undefined)[],
): IdempotencyKeys {
  const identity = [topicUrl, ...identityOf(notification, event, focus)];
  const keyOf = (...more: unknown[]): string =>
    createHash('sha256')
      .update(JSON.stringify([...identity, ...more]))
      .digest('base64url')
      .slice(0, 24);
  const [withoutContent, withAnyContent] = [keyOf(), keyOf('any content')];
  const content = contentOf(completed);
  const [withThisContent, ifRefused] = [keyOf('content', content), keyOf('refused', content)];
  const keys = (toCheck: string[], toStore: string[]): IdempotencyKeys => ({
    toCheck: [...toCheck, ifRefused],
    toStore,
    ifRefused,
  });
  // Without a real number, a retry is known by its time alone, even if it carries a later version.
  if (hasExactTime(event) && (event.number ?? 1) <= 1) return keys([withoutContent], [withoutContent]);
  if (completed?.text === undefined) return keys([withoutContent, withAnyContent], [withoutContent]);
  return keys([withoutContent, withThisContent], [withAnyContent, withThisContent]);
}
