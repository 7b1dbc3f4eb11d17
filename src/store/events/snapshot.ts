// What an event holds, and the text that it is encrypted as.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Ref } from '../../fhir/reference.js';

export interface CarriedResource {
  /** For a contained resource, that of its container. */
  ref: Ref;
  /** Only a contained resource has one. */
  uuid?: string;
  /** JSON; none for a focus that was deleted, or while it is awaited. */
  text?: string;
  /**
   * The reference by which it was named, if its content has not been fetched yet or, for context, was not to be had.
   * A focus that has both this and a text waits for the includes that its topic requires.
   */
  awaited?: string;
}

/** An event as it happened. It is stored once for all its subscribers, and never changes, except that what was awaited is filled in. */
export interface Snapshot {
  id: string;
  timestamp: number;
  /** The focus comes first. */
  resources: CarriedResource[];
  /** Its patient's data has been erased, so it has no resources. Such an event is listed, and never sent. */
  isErased?: true;
}

/** Hex digits only, which is what `splitPointer` in parts/log.lua reads. */
export function newEventId(): string {
  return randomUUID().replaceAll('-', '');
}

/** Only a relayed event can lack its focus, the content of that, or its includes. */
export function isComplete({ resources: [focus] }: Snapshot): boolean {
  return focus !== undefined && focus.awaited === undefined;
}

const heading = z.object({
  timestamp: z.number(),
  resources: z.array(z.object({ ref: z.string(), uuid: z.string().optional(), awaited: z.string().optional() })),
});

/** A heading, then a line for each resource, so that the resources are never escaped or parsed again. */
export function encodeEvent({ timestamp, resources }: Snapshot): string {
  const head = JSON.stringify({
    timestamp,
    resources: resources.map(({ ref, uuid, awaited }) => ({ ref, uuid, awaited })),
  });
  return [head, ...resources.map(({ text }) => text ?? '')].join('\n');
}

export function decodeEvent(id: string, encoded: string): Snapshot {
  const [head = '', ...texts] = encoded.split('\n');
  const { timestamp, resources } = heading.parse(JSON.parse(head));
  return {
    id,
    timestamp,
    resources: resources.map((resource, index) => ({
      ...resource,
      text: texts[index] === '' ? undefined : texts[index],
    })),
  };
}
