// Lets FHIRPath tell whether two quantities are equal where one is only a bound, as a laboratory's `<0.5` is.
import { isObject, type JsonObject, objectOf } from './json.js';

export type Evaluate = (resource: JsonObject, variables: JsonObject) => unknown[];

/**
 * The engine throws wherever it would convert a UCUM quantity that has a comparator, even for `!=` or a union. With its
 * system in an array, which FHIRPath reads the same, it is compared element by element. To order it still fails.
 */
function unconvertible(value: unknown, originals: Map<unknown, unknown>): unknown {
  if (Array.isArray(value)) return value.map((item) => unconvertible(item, originals));
  if (!isObject(value)) return value;
  const copy = Object.fromEntries(Object.entries(value).map(([key, each]) => [key, unconvertible(each, originals)]));
  if (value.comparator !== undefined && typeof value.system === 'string') copy.system = [value.system];
  originals.set(copy, value);
  return copy;
}

export function withBoundedQuantities(evaluate: Evaluate): Evaluate {
  return (resource, variables) => {
    try {
      return evaluate(resource, variables);
    } catch (error) {
      if (!String(error).includes('has a comparator')) throw error;
      const originals = new Map<unknown, unknown>();
      const copyOf = (object: JsonObject): JsonObject => objectOf(unconvertible(object, originals));
      return evaluate(copyOf(resource), copyOf(variables)).map((result) => originals.get(result) ?? result);
    }
  };
}
