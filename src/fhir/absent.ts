// FHIR's way to give a reason in place of a value.
import type { JsonObject } from './json.js';

/** The content of an element that has no value. For a primitive, it goes under the key `_name`. */
export function absentBecause(valueCode: 'not-applicable' | 'unsupported'): JsonObject {
  return { extension: [{ url: 'http://hl7.org/fhir/StructureDefinition/data-absent-reason', valueCode }] };
}
