// Asks the topics whether a change is news, and builds an event for each that says so.
import { randomUUID } from 'node:crypto';
import { type Finding, problem } from '../fhir/outcome.js';
import { type Ref, typeOf } from '../fhir/reference.js';
import { Candidate } from '../search/criterion.js';
import type { Snapshot } from '../store/events/snapshot.js';
import type { Catalog } from '../topics/catalog.js';
import type { Topic } from '../topics/topic.js';
import type { Change } from '../topics/trigger.js';
import type { Draft } from './draft.js';
import { EventRefused } from './event-refused.js';
import { type Focus, gather, type Gathered, type Lookup } from './gather.js';

export interface DetectedEvent {
  topic: Topic;
  ref: Ref;
  snapshot: Snapshot;
  /** What filters are held against. */
  candidate: Candidate;
}

export interface Detection {
  events: DetectedEvent[];
  /** What keeps an event from being complete. With any of them, the write must not be stored. */
  findings: Finding[];
}

/** A topic's expression failed on a resource. Taking that for "no match" could swallow an alert. */
export class TopicFailure extends EventRefused {
  constructor(
    readonly topic: Topic,
    readonly ref: Ref,
  ) {
    const message = `The topic ${topic.url} could not be evaluated on ${ref}, so nothing was stored. Check the resource with $validate, and the topic with \`maia-broker topics check\`.`;
    super([problem('processing', message, typeOf(ref))], [{ ref, topic }]);
  }
}

/** The engine's own message is dropped, since it quotes the resource. */
export function evaluating<T>(topic: Topic, ref: Ref, evaluate: () => T): T {
  try {
    return evaluate();
  } catch {
    throw new TopicFailure(topic, ref);
  }
}

export function firedTopics(ref: Ref, change: Change | undefined, catalog: Catalog): Topic[] {
  if (!change) return [];
  return catalog.topics.filter((topic) =>
    evaluating(topic, ref, () => topic.triggers.some(({ type, fires }) => type === typeOf(ref) && fires(change))),
  );
}

export function gatherFor(topic: Topic, focus: Focus, { bases }: Catalog, lookUp: Lookup): Promise<Gathered> {
  const includes = topic.includes
    .filter(({ type }) => type === typeOf(focus.ref))
    .map((include) => ({
      ...include,
      references: () => evaluating(topic, focus.ref, () => include.references(focus.data)),
    }));
  return gather(focus, includes, bases, lookUp);
}

/** The events that a write causes, each with a snapshot of all that it carries. */
export async function detect(draft: Draft, catalog: Catalog, lookUp: Lookup, now: number): Promise<Detection> {
  const { ref, text } = draft.after;
  const detection: Detection = { events: [], findings: [] };
  for (const topic of firedTopics(ref, draft.change, catalog)) {
    // A deleted focus is filtered, and its includes are found, by what it last was.
    const focus = {
      ref,
      text: text ?? draft.before.text ?? '',
      data: draft.change?.current ?? draft.change?.previous ?? {},
    };
    const { resources, byReference, findings } = await gatherFor(topic, focus, catalog, lookUp);
    if (text !== undefined) detection.findings.push(...topic.check(focus.data, 'error'), ...findings);
    detection.events.push({
      topic,
      ref,
      snapshot: { id: randomUUID().replaceAll('-', ''), timestamp: now, resources: [{ ref, text }, ...resources] },
      candidate: new Candidate(focus.data, { resolve: (reference) => byReference.get(reference) }),
    });
  }
  return detection;
}
