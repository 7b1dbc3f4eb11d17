// Joins what R4 and what the topics have to say about a resource, without saying anything twice.
import { type Finding, isError } from '../fhir/outcome.js';
import { checkStructure } from '../fhir/structure.js';
import type { Reading } from '../fhir/tidy.js';

/** Where R4 requires an element that is missing, a profile's wish for it adds nothing. */
export function withStructure({ written }: Reading, ofTopics: Finding[]): Finding[] {
  const structural = checkStructure(written);
  const missing = new Set(structural.filter(({ code }) => code === 'required').map(({ expression }) => expression));
  return [...structural, ...ofTopics.filter((finding) => isError(finding) || !missing.has(finding.expression))];
}
