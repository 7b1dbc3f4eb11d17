// The definitions of the search parameters that R4 gives each resource type.
import { readFileSync } from 'node:fs';
import { z } from 'zod';
import { packagePath } from '../config/package.js';

export const parameterDefinition = z.object({
  url: z.string().optional(),
  code: z.string(),
  type: z.string(),
  expression: z.string(),
  target: z.array(z.string()).default([]),
  /** All the codes that its element can have, where R4 fixes them. */
  codes: z.array(z.string()).optional(),
});
export type ParameterDefinition = z.output<typeof parameterDefinition>;

let r4Parameters: Record<string, ParameterDefinition[]> | undefined;

/** R4's own search parameters for a resource type, as extracted by the build. */
export function standardParameters(type: string): ParameterDefinition[] {
  r4Parameters ??= z
    .record(z.string(), z.array(parameterDefinition))
    .parse(JSON.parse(readFileSync(packagePath('dist', 'search-parameters.json'), 'utf8')));
  return [...(r4Parameters[type] ?? []), ...(r4Parameters.Resource ?? [])];
}

/** A Bundle's `message` and `composition` select no Reference, but its first resource itself. */
export function selectsResource({ expression }: ParameterDefinition): boolean {
  return /^Bundle\.entry\b.*\.resource$/.test(expression);
}

export function isPatientRelated(type: string): boolean {
  // These refer to nobody, but can hold anybody's data.
  if (type === 'Bundle' || type === 'Binary') return true;
  return type === 'Patient' || standardParameters(type).some(({ target }) => target.includes('Patient'));
}
