// A topic in the compiled form that the detector and the subscription rules work with.
import type { RulesFile } from './files.js';
import { compileFilterOffer, type FilterOffer } from './filters.js';
import { compileIncludes, type Include } from './includes.js';
import { type Check, compileNearMisses, compileProfiles } from './profiles.js';
import type { TopicInput } from './input.js';
import { compileStubRule, type StubRule } from './stub.js';
import { compileTrigger, type Trigger } from './trigger.js';
import { compileWithdrawals, type WithdrawalCheck } from './withdrawals.js';

export interface Topic {
  url: string;
  version: string | undefined;
  rules: RulesFile;
  triggers: Trigger[];
  filters: FilterOffer;
  includes: Include[];
  check: Check;
  nearMisses: Check;
  withdrawals: WithdrawalCheck;
  stub: StubRule;
}

export function compileTopic(input: TopicInput): Topic {
  const { file, rules } = input;
  const triggers = file.resourceTrigger.map((trigger) => compileTrigger(input, trigger));
  const triggerTypes = [...new Set(triggers.map(({ type }) => type))];
  const filters = compileFilterOffer(input, triggerTypes);
  if (file.eventTrigger !== undefined) input.warn('eventTrigger is not served; only resourceTrigger fires');
  return {
    url: file.url,
    version: file.version,
    rules,
    triggers,
    filters,
    includes: compileIncludes(input, triggerTypes),
    check: compileProfiles(rules),
    nearMisses: compileNearMisses(rules),
    withdrawals: compileWithdrawals(rules),
    stub: compileStubRule(input, triggers, filters),
  };
}
