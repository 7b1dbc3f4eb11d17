// Finds the codes in a trigger that R4 does not have. A topic written for R5 loads with them, and then never fires.
import { type ParameterDefinition, standardParameters } from '../search/parameters.js';

const COMPARISON = /%(?:previous|current)\.([\w.]+)\s*!?=\s*'([^']*)'/g;

/** A warning for each value that the parameter's element cannot have. */
export function foreignCodes({ expression, codes }: ParameterDefinition, values: string[]): string[] {
  if (!codes) return [];
  return values
    .map((value) => value.slice(value.lastIndexOf('|') + 1))
    .filter((code) => code !== '' && !codes.includes(code))
    .map((code) => `${expression} is never ${code} in R4, so the trigger may never fire; R4 has ${codes.join(', ')}`);
}

/** Only plain comparisons are seen, such as `%current.status = 'completed'`. */
export function foreignCodesInPath(type: string, fhirPath: string): string[] {
  return [...fhirPath.matchAll(COMPARISON)].flatMap(([, element = '', code = '']) => {
    const definition = standardParameters(type).find(({ expression }) => expression === `${type}.${element}`);
    return definition ? foreignCodes(definition, [code]) : [];
  });
}
