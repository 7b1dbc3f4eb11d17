// Invents what a test event carries. Nothing here comes from the store, or from the values of a subscription's filters.
import { randomUUID } from 'node:crypto';
import type { JsonObject } from '../../fhir/json.js';
import { leastOf } from '../../fhir/least-resource.js';
import { MAIA_TOPIC } from '../../maia/accept.js';
import type { Topic } from '../../topics/topic.js';

const MERGE_TOPIC = 'https://gematik.de/fhir/isik/SubscriptionTopic/patient-merge';
const MAIA = 'https://tiplu.de/fhir/maia';
const PROFILES = `${MAIA}/StructureDefinition`;

/** No hospital has numbers or codes of this system, so a receiver that misses the label still finds no patient. */
const TEST_SYSTEM = 'urn:maia-broker:test';
const WORDS = 'Test of the connection. This is no real alert, and there is no such patient.';
const TEST_CODE = { coding: [{ system: TEST_SYSTEM, code: 'test', display: WORDS }] };

function identifier(type: 'MR' | 'AN', value: string): JsonObject {
  const coding = [{ system: 'http://terminology.hl7.org/CodeSystem/v2-0203', code: type }];
  return { type: { coding }, system: TEST_SYSTEM, value };
}

function acceptedAlert(id: string, now: string): JsonObject[] {
  const evaluation = {
    resourceType: 'RiskAssessment',
    id,
    meta: { profile: [`${PROFILES}/MaiaRuleBasedEvaluation`] },
    extension: [
      {
        url: `${PROFILES}/MaiaRuleBasedEvaluationReviewStatus`,
        valueCoding: { system: TEST_SYSTEM, code: 'accepted' },
      },
      { url: `${PROFILES}/MaiaRiskAssessmentDefinitionReference`, valueReference: { reference: `Basic/${id}` } },
    ],
    status: 'preliminary',
    method: {
      coding: [
        { system: `${MAIA}/CodeSystem/MaiaAssessmentMethod`, code: 'TRBE', display: 'Tiplu rule-based evaluation' },
      ],
    },
    code: TEST_CODE,
    subject: { identifier: identifier('MR', 'TEST-PATIENT') },
    encounter: {
      extension: [{ url: `${PROFILES}/MaiaAccountIdentifier`, valueIdentifier: identifier('AN', 'TEST-CASE') }],
    },
    occurrenceDateTime: now,
    performer: { reference: `Device/${id}` },
    prediction: [
      {
        qualitativeRisk: {
          coding: [
            {
              system: 'http://terminology.hl7.org/CodeSystem/risk-probability',
              code: 'negligible',
              display: 'Negligible likelihood',
            },
          ],
        },
        whenPeriod: { start: now },
        rationale: WORDS,
      },
    ],
  };
  const definition = {
    resourceType: 'Basic',
    id,
    meta: { profile: [`${PROFILES}/MaiaRiskAssessmentDefinition`] },
    extension: Object.entries({ Name: 'Test', Version: '1', Description: WORDS }).map(([name, valueString]) => ({
      url: `${PROFILES}/MaiaRiskAssessmentDefinition${name}Extension`,
      valueString,
    })),
    code: TEST_CODE,
  };
  const device = {
    resourceType: 'Device',
    id,
    status: 'active',
    deviceName: [{ name: 'maia-broker test', type: 'model-name' }],
  };
  return [evaluation, definition, device];
}

function mergedPatient(id: string): JsonObject {
  return {
    resourceType: 'Patient',
    id,
    identifier: [identifier('MR', 'TEST-PATIENT')],
    active: true,
    name: [{ use: 'official', family: 'Test', given: ['Test'] }],
    gender: 'unknown',
    birthDate: '1900-01-01',
    link: [{ other: { identifier: identifier('MR', 'TEST-REPLACED') }, type: 'replaces' }],
  };
}

/** The types that every event on this one carries or, where a topic names even what is absent, refers to. */
function contextOf({ includes, rules }: Topic, type: string): string[] {
  const own = includes.filter((each) => each.type === type);
  if (rules.namesAbsentContext && own.length === 0) return [type];
  return own.flatMap(({ required, targets }) => (required || rules.namesAbsentContext ? targets.slice(0, 1) : []));
}

/**
 * The focus comes first, and is of the first of the types that the subscription can get. Beyond two topics only the
 * types are known, which is all that `id-only` shows, so the resources say nothing.
 */
export function testResources(topic: Topic, wantedTypes: string[]): JsonObject[] {
  const { url, focusTypes } = topic;
  const id = `test-${randomUUID()}`;
  if (url === MAIA_TOPIC) return acceptedAlert(id, new Date().toISOString());
  if (url === MERGE_TOPIC) return [mergedPatient(id)];
  return [...wantedTypes, ...focusTypes].slice(0, 1).flatMap((type) =>
    [type, ...contextOf(topic, type)].map((resourceType, index) => ({
      resourceType,
      id: `${id}-${index}`,
      ...leastOf(resourceType),
    })),
  );
}
