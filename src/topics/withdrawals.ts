// Compiles the rules that say when an update takes back what an event announced.
import { compileExpression } from '../fhir/fhirpath.js';
import type { JsonObject } from '../fhir/json.js';
import type { Finding } from '../fhir/outcome.js';
import type { RulesFile } from './files.js';

export type WithdrawalCheck = (previous: JsonObject, current: JsonObject) => Finding[];

export function compileWithdrawals({ withdrawals }: RulesFile): WithdrawalCheck {
  const compiled = withdrawals.map((rule) => ({ ...rule, stands: compileExpression(rule.stands) }));
  return (previous, current) =>
    compiled
      .filter(({ resource }) => resource === current.resourceType)
      .filter(({ stands }) => stands(previous)[0] === true && stands(current)[0] !== true)
      .map(({ element, message }) => ({ severity: 'warning', code: 'business-rule', message, expression: element }));
}
