// What one topic makes of one change. The detector, `$validate` and `topics check` all ask here.
import type { JsonObject } from '../fhir/json.js';
import { asWarnings, type Finding, isError, problem } from '../fhir/outcome.js';
import { checkStructure } from '../fhir/structure.js';
import { type Reading, readingOf } from '../fhir/tidy.js';
import type { Topic } from './topic.js';
import type { Change } from './trigger.js';

export interface ReadChange {
  previous: Reading | undefined;
  current: Reading | undefined;
}

export interface Ruling {
  fires: boolean;
  /** Whether it takes back what an event announced. */
  withdraws: boolean;
  /** An error refuses the write: it fires and is not fit to send, or it was meant to fire and does not. */
  findings: Finding[];
}

export function readChange({ previous, current }: Change): ReadChange {
  return { previous: previous && readingOf(previous), current: current && readingOf(current) };
}

function firesOn({ triggers }: Topic, change: Change): boolean {
  const type = (change.current ?? change.previous)?.resourceType;
  return triggers.some((trigger) => trigger.type === type && trigger.fires(change));
}

/** Nothing if the trigger fails, which is never done in silence. */
function tryOn(topic: Topic, change: Change): boolean | undefined {
  try {
    return firesOn(topic, change);
  } catch {
    return undefined;
  }
}

/**
 * Whether a version raises an event only once it is tidied, as with the code "accepted ".
 *
 * A stored version does not say whether it raised an event, and release 0.1 stored these without one. If they fired
 * now, the mended version that follows would be either a second alert or, after 0.1, a lost one. So they are refused,
 * and any that is found in the store is known to have told nobody.
 */
export function hidesEvent(topic: Topic, { written, tidy }: Reading): boolean {
  if (tidy === written) return false;
  const asNew = (current: JsonObject): boolean | undefined => tryOn(topic, { previous: undefined, current });
  return asNew(written) === false && asNew(tidy) === true;
}

function hiddenEvent({ url }: Topic, written: JsonObject): Finding[] {
  const message = `This would fire ${url}, but padding or a value of the wrong kind hides what its trigger looks for.`;
  return [...checkStructure(written).filter(isError), problem('business-rule', message, String(written.resourceType))];
}

/** What keeps a version that was meant to fire from doing so. */
export function nearMisses(topic: Topic, current: Reading): Finding[] {
  return hidesEvent(topic, current) ? hiddenEvent(topic, current.written) : topic.nearMisses(current);
}

/**
 * Whether the focus of a relayed event is plainly none of this topic's. In any doubt it is not: a near miss, for one,
 * may be how the upstream spells a real event.
 */
export function contradicts(topic: Topic, focus: JsonObject): boolean {
  const triggers = topic.triggers.filter(({ type }) => type === focus.resourceType);
  try {
    const reading = readingOf(focus);
    const isRuledOut = triggers.length > 0 && triggers.every(({ rulesOut }) => rulesOut(reading.tidy));
    return isRuledOut && topic.isJudgeable(reading.tidy) && nearMisses(topic, reading).length === 0;
  } catch {
    return false;
  }
}

/** Throws if one of the topic's expressions cannot be evaluated on the change. */
export function ruleOn(topic: Topic, { previous, current }: ReadChange): Ruling {
  const before = previous && (hidesEvent(topic, previous) ? previous.written : previous.tidy);
  const triggered = firesOn(topic, { previous: before, current: current?.tidy });
  if (!current) return { fires: triggered, withdraws: false, findings: [] };

  const isHidden = hidesEvent(topic, current) && !tryOn(topic, { previous: before, current: current.written });
  if (isHidden) return { fires: false, withdraws: false, findings: hiddenEvent(topic, current.written) };

  const missed = topic.nearMisses(current);
  const withdrawals = before ? topic.withdrawals(before, current.tidy) : [];
  return {
    fires: triggered,
    withdraws: withdrawals.length > 0,
    // A near miss beside an event does not hold that event up.
    findings: [...withdrawals, ...(triggered ? [...topic.check(current), ...asWarnings(missed)] : missed)],
  };
}
