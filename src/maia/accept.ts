// What accepting means in MAIA's profile: the one change to an evaluation that `$accept` makes.
import { type JsonObject, objectOf, objectsOf, readJson } from '../fhir/json.js';
import { brokenRule } from '../fhir/outcome.js';

export const MAIA_TOPIC = 'https://tiplu.de/fhir/maia/SubscriptionTopic/maia-alert-accepted';

const REVIEW_STATUS = 'https://tiplu.de/fhir/maia/StructureDefinition/MaiaRuleBasedEvaluationReviewStatus';
const METHODS = 'https://tiplu.de/fhir/maia/CodeSystem/MaiaAssessmentMethod';

/** The evaluation with its review status set to `accepted`. */
export function accepted(evaluationText: string): JsonObject {
  const evaluation = objectOf(readJson(evaluationText));
  if (
    !objectsOf(objectOf(evaluation.method).coding).some(({ system, code }) => system === METHODS && code === 'TRBE')
  ) {
    throw brokenRule(
      `Only a rule-based evaluation can be accepted: method needs the code TRBE of ${METHODS}.`,
      'RiskAssessment.method',
    );
  }
  const extensions = objectsOf(evaluation.extension);
  const review = extensions.find(({ url }) => url === REVIEW_STATUS);
  // The display described the old code.
  const { display, _display, ...coding } = objectOf(review?.valueCoding);
  if (coding.code === 'accepted') return evaluation;

  const changed = { ...review, url: REVIEW_STATUS, valueCoding: { ...coding, code: 'accepted' } };
  return {
    ...evaluation,
    extension: review ? extensions.map((each) => (each === review ? changed : each)) : [...extensions, changed],
  };
}
