// Compiles the checks in a topic's rules.json, which decide whether an alert is fit to send.
import { compileExpression, type Expression } from '../fhir/fhirpath.js';
import type { JsonObject } from '../fhir/json.js';
import type { Finding } from '../fhir/outcome.js';
import type { RulesFile } from './files.js';

/** The resource's conformanceFindings of one severity from a topic's profiles. */
export type ProfileCheck = (resource: JsonObject, severity: 'error' | 'warning') => Finding[];

/** A test that cannot be evaluated on malformed content has not been passed. */
function holds(test: Expression, resource: JsonObject): boolean {
  try {
    return test(resource)[0] === true;
  } catch {
    return false;
  }
}

export function compileProfiles({ profiles }: RulesFile): ProfileCheck {
  const compiled = profiles.map(({ resource, when, checks }) => ({
    type: resource,
    applies: compileExpression(when),
    checks: checks.map((check) => ({ ...check, test: compileExpression(check.test) })),
  }));
  return (resource, severity) =>
    compiled
      .filter(({ type, applies }) => type === resource.resourceType && holds(applies, resource))
      .flatMap(({ checks }) => checks)
      .filter((check) => check.severity === severity && !holds(check.test, resource))
      .map(({ element, message }) => ({ severity, code: 'required', message, expression: element }));
}
