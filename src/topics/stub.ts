import { compileExpression } from '../fhir/fhirpath.js';
import type { JsonObject } from '../fhir/json.js';
import type { RulesFile } from './files.js';
import type { Trigger } from './trigger.js';

/** Of one element of a resource, the values that a topic's trigger still needs when the rest has expired. */
export type StubRule = (resource: JsonObject, element: string) => unknown[];

/** `valueQuantity` and `_status` are spelled `value` and `status` in FHIRPath. */
function mentions(expression: string, element: string): boolean {
  const name = element.replace(/^_/, '');
  return (expression.match(/[a-z]\w*/g) ?? []).some(
    (word) => name.startsWith(word) && /^([A-Z]|$)/.test(name.slice(word.length)),
  );
}

/** Where rules.json does not say what to keep, every element that the trigger names is kept whole. */
export function compileStubRule({ stub }: RulesFile, triggers: Trigger[]): StubRule {
  const declared = new Map(
    Object.entries(stub).map(([type, elements]) => [
      type,
      new Map(Object.entries(elements).map(([element, path]) => [element, compileExpression(path)])),
    ]),
  );
  return (resource, element) => {
    const elements = declared.get(String(resource.resourceType));
    if (elements) return elements.get(element)?.(resource) ?? [];
    const named = triggers.some(
      ({ type, readsOfPrevious }) => type === resource.resourceType && mentions(readsOfPrevious, element),
    );
    return named ? [resource[element]].flat() : [];
  };
}

export function stubOf(resource: JsonObject, rules: StubRule[]): JsonObject {
  const kept = Object.entries(resource).flatMap(([element, value]): [string, unknown][] => {
    const needed = new Set(rules.flatMap((rule) => rule(resource, element)).map((each) => JSON.stringify(each)));
    const isNeeded = (item: unknown): boolean => needed.has(JSON.stringify(item));
    if (needed.size === 0) return [];
    return [[element, Array.isArray(value) ? value.filter(isNeeded) : value]];
  });
  return { resourceType: resource.resourceType, id: resource.id, ...Object.fromEntries(kept) };
}
