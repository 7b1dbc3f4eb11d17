// A topic in the compiled form that the detector and the subscription rules work with.
import { compileExpression } from '../fhir/fhirpath.js';
import type { JsonObject } from '../fhir/json.js';
import type { Finding } from '../fhir/outcome.js';
import { describeTopic } from './description.js';
import type { RulesFile, TopicFile } from './files.js';
import { type FilterOffer, offerOf } from './filters.js';
import { compileIncludes, type Include } from './includes.js';
import type { TopicInput } from './input.js';
import { compileListedFilters } from './listed-filters.js';
import { type Check, compileNearMisses, compileProfiles } from './profiles.js';
import { withTypes } from './resource-types.js';
import { compileStubRule, type StubRule } from './stub.js';
import { compileTrigger, faultOfType, type Trigger } from './trigger.js';

export interface Topic {
  url: string;
  version: string | undefined;
  rules: RulesFile;
  triggers: Trigger[];
  /** What its events are about: the types of its triggers, and those of the events that only a relay can bring. */
  focusTypes: string[];
  filters: FilterOffer;
  includes: Include[];
  check: Check;
  nearMisses: Check;
  withdrawals: WithdrawalCheck;
  /** Whether the triggers alone, on what this relayed focus has, can say that it is no event. */
  isJudgeable: (focus: JsonObject) => boolean;
  stub: StubRule;
  /** The topic as clients can read it. */
  basic: JsonObject;
}

/** No write is of this type: a subscription's changes are told to its owner alone, and never pass the writer. */
export const SUBSCRIPTION = 'Subscription';

type WithdrawalCheck = (previous: JsonObject, current: JsonObject) => Finding[];

/** Compiles the rules that say when an update takes back what an event announced. */
function compileWithdrawals({ withdrawals }: RulesFile): WithdrawalCheck {
  const compiled = withdrawals.map((rule) => ({ ...rule, stands: compileExpression(rule.stands) }));
  return (previous, current) =>
    compiled
      .filter(({ resource }) => resource === current.resourceType)
      .filter(({ stands }) => stands(previous)[0] === true && stands(current)[0] !== true)
      .map(({ element, message }) => ({ severity: 'warning', code: 'business-rule', message, expression: element }));
}

export function servedTypesOf(topics: Topic[]): string[] {
  const included = topics.flatMap(({ includes }) => includes.flatMap(({ targets }) => targets));
  const types = new Set([...topics.flatMap(({ focusTypes }) => focusTypes), ...included]);
  return [...types].filter((type) => type !== SUBSCRIPTION);
}

/** Leaves out each eventTrigger that cannot be served, unless nothing would be left to fire. */
function withServedEvents(file: TopicFile, warn: TopicInput['warn']): TopicFile {
  const faults = file.eventTrigger.flatMap(({ resource }) => faultOfType(resource) ?? []);
  const eventTrigger = file.eventTrigger.filter(({ resource }) => faultOfType(resource) === undefined);
  if (file.resourceTrigger.length + eventTrigger.length === 0) {
    throw new Error(faults[0] ?? 'a topic needs a resourceTrigger, or an eventTrigger with a resource');
  }
  for (const fault of faults) warn(`an eventTrigger is not served: ${fault}`);
  return { ...file, eventTrigger };
}

function compileJudgeable({ file, rules }: TopicInput): Topic['isJudgeable'] {
  const tests = new Map(Object.entries(rules.judgeable).map(([type, test]) => [type, compileExpression(test)]));
  return (focus) =>
    !file.eventTrigger.some(({ resource }) => resource === focus.resourceType) &&
    (tests.get(String(focus.resourceType))?.(focus) ?? [true])[0] === true;
}

/** `written` is the SubscriptionTopic that `given.file` was read from. */
export function compileTopic(written: JsonObject, given: TopicInput): Topic {
  if (written.eventTrigger !== undefined && given.file.eventTrigger.length === 0) {
    given.warn('eventTrigger is not served: it must be a list, with a resource in each entry');
  }
  const input = { ...given, file: withServedEvents(withTypes(given), given.warn) };
  const { file, rules } = input;
  const triggers = file.resourceTrigger.map((trigger) => compileTrigger(input, trigger));
  const focusTypes = [...new Set([...file.resourceTrigger, ...file.eventTrigger].map(({ resource }) => resource))];
  const includes = compileIncludes(input, focusTypes);
  const filters = compileListedFilters(input, focusTypes, includes);
  return {
    url: file.url,
    version: file.version,
    rules,
    triggers,
    focusTypes,
    filters: offerOf(focusTypes, filters),
    includes,
    check: compileProfiles(rules),
    nearMisses: compileNearMisses(rules),
    withdrawals: compileWithdrawals(rules),
    isJudgeable: compileJudgeable(input),
    stub: compileStubRule(input, triggers, filters),
    basic: describeTopic(written, input, filters, includes),
  };
}
