// The values that a shortcut passes along, and the way from one to its children, typed by the engine's own model of R4.
import r4 from 'fhirpath/fhir-context/r4';
import { isObject, type JsonObject } from '../json.js';

export interface Item {
  value: string | boolean | number | JsonObject;
  /** Where the model lists its children. A literal or a computed value has none. */
  path?: string;
  type?: string;
}

/** Thrown wherever the engine might answer differently, or fail. The engine is then asked instead. */
export const NOT_PLAIN = new Error('This is for the FHIRPath engine to evaluate.');

export function notPlain(): never {
  throw NOT_PLAIN;
}

export function isOfType(type: string | undefined, wanted: string): boolean {
  return type !== undefined && (type === wanted || isOfType(r4.type2Parent[type], wanted));
}

export function isModelType(name: string): boolean {
  return Object.hasOwn(r4.type2Parent, name);
}

/** A number in a resource is a decimal to the engine, with rules of its own. */
export function itemOf(value: unknown, path: string, type: string | undefined): Item {
  if (typeof value === 'string' || typeof value === 'boolean') return { value, path, type };
  if (!isObject(value)) return notPlain();
  const { resourceType } = value;
  if (resourceType === undefined) return { value, path, type };
  return typeof resourceType === 'string' && isModelType(resourceType)
    ? { value, path: resourceType, type: resourceType }
    : notPlain();
}

/** What the model says of one key of an object. */
interface Element {
  path: string;
  type: string | undefined;
}

function elementAt(path: string): Element {
  return { path: r4.path2TypeWithoutElements[path] ?? path, type: r4.path2Type[path] };
}

/** The keys that a name stands for: itself or, for a choice, one for each type. */
function elementsNamed(parentPath: string, name: string): Map<string, Element> {
  const written = `${parentPath}.${name}`;
  const path = r4.pathsDefinedElsewhere[written] ?? written;
  const choices = r4.choiceTypePaths[path];
  if (choices) return new Map(choices.map((type) => [name + type, elementAt(path + type)]));
  return new Map([[name, elementAt(name === 'extension' ? 'Extension' : path)]]);
}

/** Returns what adds an item's children of that name to a list. */
export function childrenNamed(name: string): (parent: Item, found: Item[]) => void {
  const byParentPath = new Map<string, Map<string, Element>>();
  return ({ value: parent, path: parentPath }, found) => {
    if (typeof parent !== 'object' || parentPath === undefined) return notPlain();
    let elements = byParentPath.get(parentPath);
    if (!elements) byParentPath.set(parentPath, (elements = elementsNamed(parentPath, name)));

    let hasFound = false;
    for (const key in parent) {
      // A primitive's extensions make an item even where it has no value.
      if (key.startsWith('_') && elements.has(key.slice(1))) notPlain();
      const element = elements.get(key);
      if (!element) continue;
      if (hasFound) notPlain();
      hasFound = true;
      const child = parent[key];
      for (const value of Array.isArray(child) ? child : [child]) found.push(itemOf(value, element.path, element.type));
    }
  };
}

const TIMES = new Set<string | undefined>(['date', 'dateTime', 'instant', 'time']);

/** Its value, if `===` compares that as FHIRPath does. */
export function comparable({ value, path }: Item): string | boolean | number {
  return typeof value === 'object' || TIMES.has(path) ? notPlain() : value;
}

export function single(items: Item[]): Item | undefined {
  return items.length > 1 ? notPlain() : items[0];
}

/** Of a computed boolean, or of nothing. Where FHIRPath wants a boolean, it has rules for other values too. */
export function truthOf(items: Item[]): boolean | undefined {
  const item = single(items);
  if (!item) return undefined;
  return typeof item.value === 'boolean' && item.path === undefined ? item.value : notPlain();
}

const TRUE: Item[] = [{ value: true }];
const FALSE: Item[] = [{ value: false }];

export function fromTruth(truth: boolean | undefined): Item[] {
  if (truth === undefined) return [];
  return truth ? TRUE : FALSE;
}
