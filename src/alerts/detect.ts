// Asks the topics whether a change raises an event, and builds an event for each that says so.
import type { Scope } from '../fhir/fhirpath.js';
import { plainObject } from '../fhir/json.js';
import { asWarnings, distinct, type Finding, isError, problem, Refusal } from '../fhir/outcome.js';
import { type Ref, typeOf } from '../fhir/reference.js';
import { readingOf } from '../fhir/tidy.js';
import { Candidate } from '../search/criterion.js';
import { newEventId, type Snapshot } from '../store/events/snapshot.js';
import type { SubscriptionIndex } from '../subscriptions/subscription-index.js';
import type { Logger } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Catalog } from '../topics/catalog.js';
import { withStructure } from '../topics/conformance.js';
import { nearMisses, readChange, type ReadChange, ruleOn } from '../topics/ruling.js';
import type { Topic } from '../topics/topic.js';
import type { Draft } from './draft.js';
import { type Focus, gather, type Gathered, type Lookup } from './gather.js';
import { replacedPatients, unnamedInMerge } from './merges.js';

/** Of one write. A Bundle's answer may hold a thousand times as many; `$validate` lists the rest. */
const MAX_WARNINGS = 20;

export interface DetectedEvent {
  topic: Topic;
  ref: Ref;
  snapshot: Snapshot;
  /** What filters are held against. */
  candidate: Candidate;
}

export interface Detection {
  events: DetectedEvent[];
  failures: TopicFailure[];
  /** With any of them, the write must not be stored. */
  errors: Finding[];
  warnings: Finding[];
  /** The topics whose earlier event the write takes back. */
  withdrawn: Topic[];
  /** The routine topics that were passed over, since nobody wanted them. */
  unasked: Topic[];
}

/** A topic's expression failed on a resource. Taking that for "no match" could swallow an alert. */
export class TopicFailure extends Refusal {
  constructor(
    readonly topic: Topic,
    ref: Ref,
  ) {
    const message = `The topic ${topic.url} could not be evaluated on ${ref}, so nothing was stored. Check the resource with $validate, and the topic with \`maia-broker topics check\`.`;
    super(422, [problem('processing', message, typeOf(ref))]);
  }
}

export function reportTopicFailure(
  { metrics, log }: { metrics: Metrics; log: Logger },
  tenant: string,
  { topic, message }: TopicFailure,
): void {
  metrics.triggerFailures.inc({ topic: topic.url, tenant });
  log.error({ tenant, topic: topic.url }, message);
}

/** The engine's own message is dropped, since it quotes the resource. */
export function evaluating<T>(topic: Topic, ref: Ref, evaluate: () => T): T {
  try {
    return evaluate();
  } catch (error) {
    throw error instanceof Refusal ? error : new TopicFailure(topic, ref);
  }
}

export function gatherFor(
  topic: Topic,
  focus: Focus,
  { bases }: Pick<Catalog, 'bases'>,
  lookUp: Lookup,
): Promise<Gathered> {
  const includes = topic.includes
    .filter(({ type }) => type === typeOf(focus.ref))
    .map((include) => ({
      ...include,
      references: () => evaluating(topic, focus.ref, () => include.references(focus.data)),
    }));
  return gather(focus, includes, bases, lookUp, topic.rules.namesAbsentContext);
}

/** The topics that have fired, other than routine ones. */
export function alertsIn({ events }: Detection): Topic[] {
  return events.map(({ topic }) => topic).filter(({ rules }) => !rules.routine);
}

export function noEvents(): Detection {
  return { events: [], failures: [], errors: [], warnings: [], withdrawn: [], unasked: [] };
}

/** A repeat changes nothing and so is never refused, but it must not look like an accept that went through. */
function warningsOfRepeat({ outcome, after: { ref, text, upstream } }: Draft, catalog: Catalog): Finding[] {
  if (outcome !== 'unchanged' || text === undefined || upstream) return [];
  const reading = readingOf(plainObject(text));
  const missed = catalog.alertingOn(typeOf(ref)).flatMap((topic) => {
    try {
      return nearMisses(topic, reading);
    } catch {
      return new TopicFailure(topic, ref).findings;
    }
  });
  return asWarnings(missed).slice(0, MAX_WARNINGS);
}

/** A deleted focus is filtered, and its includes are found, by what it last was. */
function focusOf({ before, after }: Draft, { previous, current }: ReadChange): Focus {
  return { ref: after.ref, text: after.text ?? before.text ?? '', data: (current ?? previous)?.tidy ?? {} };
}

/**
 * The events that a write causes, each with a snapshot of all that it carries, and what there is to say about it.
 * A routine topic is asked only if the subscription index has somebody for it.
 */
export async function detect(
  draft: Draft,
  catalog: Catalog,
  subscriptionIndex: SubscriptionIndex,
  lookUp: Lookup,
  now: number,
): Promise<Detection> {
  if (!draft.change) return { ...noEvents(), warnings: warningsOfRepeat(draft, catalog) };
  const { ref, text } = draft.after;
  const change = readChange(draft.change);
  const focus = focusOf(draft, change);
  const detection = noEvents();
  const findings: Finding[] = [];
  const isOfStub = text === undefined && draft.before.state === 'stub';

  for (const topic of catalog.topicsOn(typeOf(ref))) {
    const { routine } = topic.rules;
    if (routine && !subscriptionIndex.hasAnyOn(topic, typeOf(ref))) {
      detection.unasked.push(topic);
      continue;
    }
    try {
      const ruling = evaluating(topic, ref, () => ruleOn(topic, change));
      findings.push(...ruling.findings);
      if (ruling.withdraws) detection.withdrawn.push(topic);
      if (ruling.fires) {
        const { resources, byReference, findings: absent } = await gatherFor(topic, focus, catalog, lookUp);
        const replaced = routine ? undefined : await replacedPatients(focus.data, catalog.bases, lookUp);
        if (text !== undefined) findings.push(...absent, ...(replaced ? unnamedInMerge(focus.data, replaced) : []));
        const resolve: Scope['resolve'] = (reference) => byReference.get(reference) ?? replaced?.get(reference);
        detection.events.push({
          topic,
          ref,
          snapshot: { id: newEventId(), timestamp: now, resources: [{ ref, text }, ...resources] },
          candidate: new Candidate(focus.data, { resolve }, !(routine && isOfStub)),
        });
      }
    } catch (error) {
      if (!(error instanceof TopicFailure)) throw error;
      detection.failures.push(error);
      findings.push(...error.findings);
    }
  }

  const { current } = change;
  const warnings = findings.filter((finding) => !isError(finding));
  const isInspected = current && (alertsIn(detection).length > 0 || current.tidy !== current.written);
  return {
    ...detection,
    errors: findings.filter(isError),
    warnings: distinct([
      // A withdrawal comes first, so that no limit cuts it off.
      ...warnings.filter(({ code }) => code === 'business-rule'),
      ...asWarnings(isInspected ? withStructure(current, warnings) : warnings),
    ]).slice(0, MAX_WARNINGS),
  };
}
