// What `$validate` and `Prefer: return=OperationOutcome` have to say about a resource.
import { plainObject } from '../../fhir/json.js';
import type { Finding } from '../../fhir/outcome.js';
import { readingOf } from '../../fhir/tidy.js';
import type { Catalog } from '../../topics/catalog.js';
import { withStructure } from '../../topics/conformance.js';

/** Every departure from R4's structure and from the topics' profiles. */
export function conformanceFindings(catalog: Catalog, text: string): Finding[] {
  const reading = readingOf(plainObject(text));
  const ofProfiles = catalog.topicsOn(String(reading.written.resourceType)).flatMap(({ check }) => check(reading));
  return withStructure(reading, ofProfiles);
}
