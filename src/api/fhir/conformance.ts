// What `$validate` and `Prefer: return=OperationOutcome` have to say about a resource.
import { plainObject } from '../../fhir/json.js';
import type { Finding } from '../../fhir/outcome.js';
import { checkStructure } from '../../fhir/structure.js';
import type { Catalog } from '../../topics/catalog.js';

/** Every departure from R4's structure and from the topics' profiles. */
export function conformanceFindings({ topics }: Catalog, text: string): Finding[] {
  const resource = plainObject(text);
  return [
    ...checkStructure(resource),
    ...topics.flatMap(({ check }) => [...check(resource, 'error'), ...check(resource, 'warning')]),
  ];
}

/** For a request that was carried out all the same. */
export function asWarnings(findings: Finding[]): Finding[] {
  return findings.map((finding) => ({ ...finding, severity: 'warning' }));
}
