// Compiles the checks in a topic's rules.json: whether an alert is fit to send, and what kept one from firing.
import { compileExpression, type Expression } from '../fhir/fhirpath.js';
import type { JsonObject } from '../fhir/json.js';
import type { Finding } from '../fhir/outcome.js';
import type { Reading } from '../fhir/tidy.js';
import type { RulesFile } from './files.js';

export type Check = (resource: Reading) => Finding[];

type Group = RulesFile['profiles'][number];

interface CompiledGroup {
  /** Throws if it cannot be evaluated. */
  applies: (resource: JsonObject) => boolean;
  check: Check;
}

/** A test that cannot be evaluated on malformed content has not been passed. */
function passes(test: () => boolean): boolean {
  try {
    return test();
  } catch {
    return false;
  }
}

function holds(test: Expression, resource: JsonObject): boolean {
  return test(resource)[0] === true;
}

function compileGroup({ resource: type, when, checks }: Group, code: Finding['code']): CompiledGroup {
  const conditions = when.map((condition) => compileExpression(condition));
  const compiled = checks.map((check) => ({ ...check, test: compileExpression(check.test) }));
  return {
    applies: (resource) => resource.resourceType === type && conditions.every((each) => holds(each, resource)),
    check: ({ tidy, written }) =>
      compiled
        .filter(({ test }) => !passes(() => holds(test, tidy)))
        .map(({ test, severity, element, message }) => ({
          // Tidying is there to deliver more, so it never causes the refusal of what passes as it was written.
          severity: tidy !== written && passes(() => holds(test, written)) ? 'warning' : severity,
          code,
          message,
          expression: element,
        })),
  };
}

export function compileProfiles({ profiles }: RulesFile): Check {
  const groups = profiles.map((group) => compileGroup(group, 'required'));
  return (resource) =>
    groups.filter(({ applies }) => passes(() => applies(resource.tidy))).flatMap(({ check }) => check(resource));
}

/** The first group that applies has the say. As with a trigger, a `when` that fails throws, rather than swallow an alert. */
export function compileNearMisses({ nearMisses }: RulesFile): Check {
  const groups = nearMisses.map((group) => compileGroup(group, 'business-rule'));
  return (resource) => groups.find(({ applies }) => applies(resource.tidy))?.check(resource) ?? [];
}
