// FHIRPath's functions on sets, in linear time for strings. The engine compares each string with every other.
import fhirpath, { type UserInvocationTable } from 'fhirpath';
import r4 from 'fhirpath/fhir-context/r4';
import { objectOf } from './json.js';
import { oncePer } from './once.js';

/** The first item with each value. */
type TextSet = Map<string, unknown>;

/** Nothing for a date, or a string with extensions, whose equality is not that of its text. */
function plainText(item: unknown): string | undefined {
  const value: unknown = fhirpath.util.valDataConverted(item);
  return typeof value === 'string' && !objectOf(item)._data ? value : undefined;
}

/** A variable is the same list each time, so it is indexed once, however many items are held against it. */
const textSetOf = oncePer((items: unknown[]): TextSet | undefined => {
  const set: TextSet = new Map();
  for (const item of items) {
    const text = plainText(item);
    if (text === undefined) return undefined;
    if (!set.has(text)) set.set(text, item);
  }
  return set;
});

/** `call` is how the engine is asked about anything but strings. */
function onTexts(
  call: string,
  operation: (left: TextSet, right: TextSet, items: unknown[]) => unknown[],
): UserInvocationTable[string] {
  const byEngine = fhirpath.compile(`%left.${call}`, r4, { resolveInternalTypes: false, async: false });
  return {
    arity: call.endsWith('()') ? { 0: [] } : { 1: ['AnyAtRoot'] },
    internalStructures: true,
    fn: (left: unknown[], right: unknown[] = []): unknown[] => {
      const [leftSet, rightSet] = [textSetOf(left), textSetOf(right)];
      return leftSet && rightSet ? operation(leftSet, rightSet, left) : byEngine({}, { left, right });
    },
  };
}

function itemsWhere(set: TextSet, isWanted: (text: string) => boolean): unknown[] {
  return [...set].filter(([text]) => isWanted(text)).map(([, item]) => item);
}

export const TEXT_SET_FUNCTIONS: UserInvocationTable = {
  distinct: onTexts('distinct()', (left) => [...left.values()]),
  union: onTexts('union(%right)', (left, right) => [...left.values(), ...itemsWhere(right, (text) => !left.has(text))]),
  intersect: onTexts('intersect(%right)', (left, right) => itemsWhere(left, (text) => right.has(text))),
  exclude: onTexts('exclude(%right)', (_, right, items) => items.filter((item) => !right.has(plainText(item) ?? ''))),
};
