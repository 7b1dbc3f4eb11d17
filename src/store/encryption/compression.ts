// Compresses a resource or an event before it is encrypted. Most of a small one is words that all of them share.
import { deflateRawSync, inflateRawSync } from 'node:zlib';

/** Longer texts stay as they are, so that a limit on the bytes that are read also limits what they unpack to. */
export const MAX_PACKED_LENGTH = 16 * 1024;

const MAIA = 'https://tiplu.de/fhir/maia';
const HL7_CODES = 'http://terminology.hl7.org/CodeSystem';
const DEFINITION = `${MAIA}/StructureDefinition/MaiaRiskAssessmentDefinition`;

/**
 * What FHIR and the guides prescribe, with the commonest last. It is part of the stored format: a value can only be
 * unpacked with the very bytes that it was packed with, so this never changes.
 */
const dictionary = Buffer.from(
  [
    '{"resourceType":"Patient","identifier":[{"use":"official","active":true,"name":[{"family":"","given":["',
    '"gender":"female","birthDate":"19","address":[{"line":["","city":"","postalCode":"","country":"DE"}]',
    '"managingOrganization":{"reference":"Organization/","link":[{"other":{"reference":"Patient/"type":"replaces"',
    `{"resourceType":"Encounter","class":{"system":"${HL7_CODES}/v3-ActCode","period":{"start":"","end":"`,
    `{"resourceType":"Observation","status":"final","category":[{"coding":[{"system":"${HL7_CODES}/observation-category"`,
    '"http://loinc.org","http://snomed.info/sct","http://fhir.de/CodeSystem/","effectiveDateTime":"',
    '"valueQuantity":{"value":,"unit":"","system":"http://unitsofmeasure.org","encounter":{"reference":"Encounter/',
    '"https://gematik.de/fhir/isik/StructureDefinition/ISiK","http://hl7.org/fhir/StructureDefinition/',
    '{"resourceType":"Device","id":"","status":"active","deviceName":[{"name":"","type":"model-name"}],"version":[{"value":"',
    `{"resourceType":"Basic","id":"${DEFINITION}NameExtension","valueString":"VersionExtension","valueString":"`,
    'DescriptionExtension","valueString":"FurtherLiteratureExtension","extension":[{"url":"Link","valueUrl":"https://',
    '"},{"url":"Description","valueString":"Severity","valueCoding":{"system":"',
    '{"timestamp":1,"resources":[{"ref":"RiskAssessment/"},{"ref":"Basic/"},{"ref":"Device/"}]}\n',
    `{"resourceType":"RiskAssessment","id":"","meta":{"profile":["${MAIA}/StructureDefinition/MaiaRuleBasedEvaluation"],`,
    '"versionId":"1","lastUpdated":"20Z"},"text":{"status":"generated","div":"<div xmlns=\\"http://www.w3.org/1999/xhtml\\"><p></p></div>"},',
    `"extension":[{"url":"${MAIA}/StructureDefinition/MaiaRuleBasedEvaluationReviewStatus","valueCoding":{"system":"https://`,
    `/fhir/CodeSystem/","code":"accepted"}},{"url":"${DEFINITION}Reference","valueReference":{"reference":"Basic/`,
    `"}}],"status":"preliminary","method":{"coding":[{"system":"${MAIA}/CodeSystem/MaiaAssessmentMethod",`,
    '"code":"TRBE","display":"Tiplu rule-based evaluation"}]},"code":{"coding":[{"system":"https://',
    `"}]},"subject":{"identifier":{"type":{"coding":[{"system":"${HL7_CODES}/v2-0203","code":"MR"}]},"system":"https://`,
    `/fhir/sid/","value":""}},"encounter":{"extension":[{"url":"${MAIA}/StructureDefinition/MaiaAccountIdentifier",`,
    '"valueIdentifier":{"type":"code":"AN"}]},"}}]},"occurrenceDateTime":"20:00+01:00","performer":{"reference":"Device/',
    `"},"prediction":[{"qualitativeRisk":{"coding":[{"system":"${HL7_CODES}/risk-probability","code":"`,
    ' likelihood"}]},"whenPeriod":{"start":"20"},"rationale":"',
  ].join(''),
);

/** zlib's defaults set aside 256 KB for each call, which costs more than the work on a few KB. */
const SMALL = { dictionary, windowBits: 13, memLevel: 5, chunkSize: 4000 };

export function pack(text: string): Buffer {
  return deflateRawSync(text, SMALL);
}

export function unpack(bytes: Buffer): Buffer {
  return inflateRawSync(bytes, SMALL);
}
