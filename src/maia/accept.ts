// What accepting means in MAIA's profile: the one change to an evaluation that `$accept` makes.
import { isObject, type JsonObject, objectOf, plainObject, readJson, textOf } from '../fhir/json.js';
import { brokenRule } from '../fhir/outcome.js';
import { unpadded } from '../fhir/padding.js';
import { listOf, tidied } from '../fhir/tidy.js';

export const MAIA_TOPIC = 'https://tiplu.de/fhir/maia/SubscriptionTopic/maia-alert-accepted';

const REVIEW_STATUS = 'https://tiplu.de/fhir/maia/StructureDefinition/MaiaRuleBasedEvaluationReviewStatus';
const METHODS = 'https://tiplu.de/fhir/maia/CodeSystem/MaiaAssessmentMethod';

function objectsIn(value: unknown): JsonObject[] {
  return listOf(value).filter(isObject);
}

function isRuleBased({ method }: JsonObject): boolean {
  return objectsIn(method)
    .flatMap(({ coding }) => objectsIn(coding))
    .some(({ system, code }) => system === METHODS && code === 'TRBE');
}

function isReviewStatus({ url }: JsonObject): boolean {
  return listOf(url).some((each) => unpadded(textOf(each) ?? '') === REVIEW_STATUS);
}

/** The evaluation with its review status set to `accepted`, and all else as it was written. */
export function accepted(evaluationText: string): JsonObject {
  if (!isRuleBased(tidied(plainObject(evaluationText)))) {
    throw brokenRule(
      `Only a rule-based evaluation can be accepted: method needs the code TRBE of ${METHODS}.`,
      'RiskAssessment.method',
    );
  }
  const evaluation = objectOf(readJson(evaluationText));
  const extensions = objectsIn(evaluation.extension);
  const review = extensions.find(isReviewStatus);
  // The display described the old code.
  const { display, _display, ...coding } = objectsIn(review?.valueCoding)[0] ?? {};
  if (review?.url === REVIEW_STATUS && coding.code === 'accepted') return evaluation;

  // An extension has one value, so one of another type makes way.
  const kept = Object.entries(review ?? {}).filter(([key]) => key === 'valueCoding' || !/^_?value/.test(key));
  const changed = { ...Object.fromEntries(kept), url: REVIEW_STATUS, valueCoding: { ...coding, code: 'accepted' } };
  return {
    ...evaluation,
    extension: review ? extensions.map((each) => (each === review ? changed : each)) : [...extensions, changed],
  };
}
