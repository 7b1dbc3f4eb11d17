// FHIR's JSON has no null, and no empty string, array or object. Many clients write them all the same.
import { isObject } from './json.js';

/** The value without what says nothing; undefined if nothing is left. */
export function withoutEmpties(value: unknown): unknown {
  if (Array.isArray(value)) {
    const items = value.map(withoutEmpties);
    const kept = items.filter((item) => item !== undefined);
    if (kept.length === 0) return undefined;
    // A null keeps a primitive in line with its extensions, which stand in an array of their own.
    return value.includes(null) ? items.map((item) => item ?? null) : kept;
  }
  if (!isObject(value)) return value === null || value === '' ? undefined : value;
  const entries = Object.entries(value).flatMap(([key, each]): [string, unknown][] => {
    const kept = withoutEmpties(each);
    return kept === undefined ? [] : [[key, kept]];
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}
