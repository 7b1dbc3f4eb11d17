// Invents a hospital's ordinary resources, with the elements that ISiK's profiles ask for.
import type { JsonObject } from '../../src/fhir/json.js';

const PROFILES = 'https://gematik.de/fhir/isik/StructureDefinition/';
const TERMINOLOGY = 'http://terminology.hl7.org/CodeSystem/';
const RESOURCES_PER_PATIENT = 20;
const AT = '2026-12-01T08:15:00+01:00';

function concept(system: string, code: string, display: string): JsonObject {
  return { coding: [{ system, code, display }] };
}

function identifier(type: string, name: string, n: number): JsonObject {
  const system = `https://klinikum.example/fhir/sid/${name}`;
  return { type: concept(`${TERMINOLOGY}v2-0203`, type, name), system, value: String(2_026_000_000 + n) };
}

function quantity(value: number, code: string): JsonObject {
  return { value, unit: code, system: 'http://unitsofmeasure.org', code };
}

function ofPatient(n: number, encounterElement: string): JsonObject {
  const patient = Math.floor(n / RESOURCES_PER_PATIENT);
  return { subject: { reference: `Patient/p${patient}` }, [encounterElement]: { reference: `Encounter/e${patient}` } };
}

/** By type: the nth resource, without its id. */
export const HOSPITAL_RESOURCES: Record<string, (n: number) => JsonObject> = {
  Observation: (n) => ({
    meta: { profile: [`${PROFILES}ISiKLaboruntersuchung`] },
    identifier: [identifier('OBI', 'befund', n)],
    status: 'final',
    category: [concept(`${TERMINOLOGY}observation-category`, 'laboratory', 'Laboratory')],
    code: concept('http://loinc.org', '2160-0', 'Creatinine [Mass/volume] in Serum or Plasma'),
    ...ofPatient(n, 'encounter'),
    effectiveDateTime: AT,
    valueQuantity: quantity(1.4, 'mg/dL'),
    referenceRange: [{ low: quantity(0.7, 'mg/dL'), high: quantity(1.2, 'mg/dL') }],
  }),
  MedicationAdministration: (n) => ({
    meta: { profile: [`${PROFILES}ISiKMedikationsVerabreichung`] },
    status: 'completed',
    medicationCodeableConcept: concept('http://fhir.de/CodeSystem/bfarm/atc', 'C03CA01', 'Furosemid'),
    ...ofPatient(n, 'context'),
    effectiveDateTime: AT,
    performer: [{ actor: { reference: 'Practitioner/nurse' } }],
    dosage: { route: concept('http://standardterms.edqm.eu', '20053000', 'Oral use'), dose: quantity(40, 'mg') },
  }),
  Encounter: (n) => ({
    meta: { profile: [`${PROFILES}ISiKKontaktGesundheitseinrichtung`] },
    identifier: [identifier('VN', 'fallnummer', n)],
    status: 'in-progress',
    class: { system: `${TERMINOLOGY}v3-ActCode`, code: 'IMP' },
    type: [concept('http://fhir.de/CodeSystem/Kontaktebene', 'abteilungskontakt', 'Abteilungskontakt')],
    serviceType: concept('http://fhir.de/CodeSystem/dkgev/Fachabteilungsschluessel', '0100', 'Innere Medizin'),
    subject: { reference: `Patient/p${n}` },
    period: { start: AT },
    account: [{ reference: `Account/a${n}`, identifier: identifier('AN', 'abrechnungsnummer', n) }],
    location: [{ location: { reference: 'Location/station-3', display: 'Station 3' }, status: 'active' }],
    serviceProvider: { reference: 'Organization/innere', display: 'Klinik für Innere Medizin' },
  }),
  Patient: (n) => ({
    meta: { profile: [`${PROFILES}ISiKPatient`] },
    identifier: [identifier('MR', 'pid', n), identifier('NIIP', 'versichertennummer', n)],
    active: true,
    name: [{ use: 'official', family: 'Beispiel', given: ['Erika'] }],
    gender: 'female',
    birthDate: '1964-08-12',
    address: [{ type: 'both', line: ['Musterweg 2'], city: 'Musterhausen', postalCode: '98764', country: 'DE' }],
  }),
  Binary: () => ({ contentType: 'application/pdf', data: Buffer.alloc(30_000, 'Arztbrief').toString('base64') }),
};
