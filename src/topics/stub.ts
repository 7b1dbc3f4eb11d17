// Works out the least of an expired resource that keeps a later write from raising a false event.
import { compileExpression } from '../fhir/fhirpath.js';
import type { JsonObject } from '../fhir/json.js';
import type { Filter } from './listed-filters.js';
import type { TopicInput } from './input.js';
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

/** A deletion is filtered by what was deleted, so for a topic with deletions the filters count as well. */
function readsOf({ type, firesOnDelete, readsOfPrevious }: Trigger, filters: Filter[]): string {
  const own = filters.filter((filter) => firesOnDelete && filter.type === type);
  return [readsOfPrevious, ...own.map(({ reads }) => reads)].join(' ');
}

/** Where rules.json does not say what to keep, every element that the trigger names is kept whole. */
export function compileStubRule(input: TopicInput, triggers: Trigger[], filters: Filter[]): StubRule {
  const declared = new Map(
    Object.entries(input.rules.stub).map(([type, elements]) => [
      type,
      new Map(Object.entries(elements).map(([element, path]) => [element, compileExpression(path)])),
    ]),
  );
  // A routine topic's filters may name every element, and its stubs would then keep all that retention is to remove.
  const lasting = input.rules.routine ? filters.filter(({ name }) => name === 'patient') : filters;
  const reads = triggers.map((trigger) => ({ type: trigger.type, text: readsOf(trigger, lasting) }));
  return (resource, element) => {
    const elements = declared.get(String(resource.resourceType));
    const whole = [resource[element]].flat();
    if (!elements)
      return reads.some(({ type, text }) => type === resource.resourceType && mentions(text, element)) ? whole : [];
    try {
      return elements.get(element)?.(resource) ?? [];
    } catch {
      // An element too malformed for the rule would have failed the trigger too, so nothing rests on it.
      return [];
    }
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
