// Tells in what two definitions of a subscription differ, whatever the order in which they were written.
import { isDeepStrictEqual } from 'node:util';
import { type JsonObject, objectOf, plainObject } from '../fhir/json.js';
import type { Definition } from '../store/subscriptions/subscription.js';

/** What decides which events go where, and how, under the names that the subscriber knows. */
const ASPECTS = {
  criteria: ({ topic }) => topic,
  filters: ({ filters }) => filters.toSorted(),
  'channel.type': ({ channelType }) => channelType,
  'channel.endpoint': ({ endpoint }) => endpoint,
  'channel.header': ({ headers }) => headers.map(([name, value]) => `${name.toLowerCase()}: ${value}`).sort(),
  'channel.payload': ({ payload }) => payload,
  'payload content': ({ content }) => content,
  'heartbeat period': ({ heartbeatMs }) => heartbeatMs,
  timeout: ({ timeoutMs }) => timeoutMs,
} satisfies Record<string, (definition: Definition) => unknown>;

export function agreeIn(a: Definition, b: Definition, ...aspects: (keyof typeof ASPECTS)[]): boolean {
  return aspects.every((aspect) => isDeepStrictEqual(ASPECTS[aspect](a), ASPECTS[aspect](b)));
}

/** A resource that was read and written back has gained a version and a time. */
function asWritten({ resource }: Definition): JsonObject {
  const { meta, ...elements } = plainObject(resource);
  const { versionId, lastUpdated, ...ownMeta } = objectOf(meta);
  return { ...elements, meta: ownMeta };
}

export function differences(a: Definition, b: Definition): string[] {
  const aspects = Object.entries(ASPECTS).filter(([, read]) => !isDeepStrictEqual(read(a), read(b)));
  const [first, second] = [asWritten(a), asWritten(b)];
  const elements = ['end', 'reason'].filter((name) => first[name] !== second[name]);
  const named = [...aspects.map(([name]) => name), ...elements];
  return named.length > 0 || isDeepStrictEqual(first, second) ? named : ['elements that do not affect delivery'];
}
