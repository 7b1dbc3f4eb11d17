// The least that a resource of any type must have to be valid R4, while it says nothing about anybody.
import { absentBecause } from './absent.js';
import { type ElementDefinition, structureOf } from './elements.js';
import type { JsonObject } from './json.js';

const ABSENT = absentBecause('not-applicable');

const NAME = 'Test';
const ACTIVE_ALLERGY = { system: 'http://terminology.hl7.org/CodeSystem/allergyintolerance-clinical', code: 'active' };
const LINKED = { type: 'alternate', resource: ABSENT };

/** What R4 demands beyond the table of elements. Each comment names the invariant or the rule. */
const DEMANDED: Record<string, JsonObject> = {
  AllergyIntolerance: { clinicalStatus: { coding: [ACTIVE_ALLERGY] } }, // ait-1
  'Appointment.participant': { actor: ABSENT }, // app-1
  AppointmentResponse: { actor: ABSENT }, // apr-1
  Binary: { contentType: 'text/plain' }, // R4 demands a media type, and lists none.
  Bundle: { type: 'collection' }, // bdl-9 to bdl-12
  // cpb-1, cpb-2 and cpb-14
  CapabilityStatement: { kind: 'requirements', description: NAME, format: ['json'], rest: [{ mode: 'client' }] },
  Consent: { policyRule: ABSENT }, // ppc-1
  'ImmunizationRecommendation.recommendation': { targetDisease: ABSENT }, // imr-1
  InsurancePlan: { name: NAME }, // ipn-1
  Linkage: { item: [LINKED, LINKED] }, // lnk-1
  MolecularSequence: { coordinateSystem: 0 }, // msq-3
  Organization: { name: NAME }, // org-1
  ResearchStudy: { status: 'active' }, // Medplum's definitions add the code unknown, which R4 does not have.
  // sdf-4 and sdf-6
  StructureDefinition: {
    url: 'urn:maia-broker:test',
    kind: 'logical',
    abstract: true,
    type: 'urn:maia-broker:test',
    derivation: 'specialization',
    differential: { element: [{ id: NAME, path: NAME }] },
  },
  // The mapping language needs names.
  'StructureMap.group': { name: NAME },
  'StructureMap.group.input': { name: NAME },
  'StructureMap.group.rule': { name: NAME },
  'StructureMap.group.rule.source': { context: NAME },
  TerminologyCapabilities: { kind: 'requirements', description: NAME }, // tcp-2 and tcp-3
  TriggerDefinition: { name: NAME }, // trd-3
};

/** A reason stands in place of a value, except where R4 fixes the codes: there a validator takes nothing but one of them. */
function entryFor({ name, types: [type = ''], repeats, sampleCoding }: ElementDefinition): [string, unknown] {
  const key = name.replace('[x]', type.charAt(0).toUpperCase() + type.slice(1));
  const shaped = (value: unknown): unknown => (repeats ? [value] : value);
  if (sampleCoding) return [key, shaped(type === 'code' ? sampleCoding.code : { coding: [sampleCoding] })];
  return structureOf(type) ? [key, shaped({ ...ABSENT, ...leastOf(type) })] : [`_${key}`, shaped(ABSENT)];
}

/** The elements that a resource or a structure of this type cannot be without. */
export function leastOf(type: string): JsonObject {
  const demanded = DEMANDED[type] ?? {};
  const required = (structureOf(type)?.elements ?? []).filter(({ name, required }) => required && !(name in demanded));
  return { ...Object.fromEntries(required.map(entryFor)), ...demanded };
}
