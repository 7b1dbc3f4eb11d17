// The one reading of a resource that triggers, checks, includes, filters and stubs share. What is stored and sent stays as written.
import { type Field, type Structure, structureOf, structureOfResource } from './elements.js';
import { isObject, type JsonObject } from './json.js';
import { unpadded } from './padding.js';
import { type Primitive, PRIMITIVES } from './primitives.js';

export interface Reading {
  written: JsonObject;
  /** The very same object, if nothing needed tidying. */
  tidy: JsonObject;
}

/** One value or several, however deeply they are wrapped in arrays. */
export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value.flat(Infinity) : [value];
}

function tidyPrimitive(value: unknown, { kind }: Primitive): unknown {
  // Any other number may have lost digits in parsing, and would then name somebody else.
  if (kind === 'string' && Number.isSafeInteger(value)) return String(value);
  if (typeof value !== 'string') return value;
  const text = unpadded(value);
  if (kind === 'boolean' && (text === 'true' || text === 'false')) return text === 'true';
  return kind === 'number' && /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : text;
}

function tidyValue(value: unknown, type: string): unknown {
  const primitive = PRIMITIVES.get(type);
  if (primitive) return tidyPrimitive(value, primitive);
  if (!isObject(value)) return value;
  return tidyObject(value, type === 'Resource' ? structureOfResource(value) : structureOf(type));
}

/** Where one value belongs and several differ, all are kept: choosing among them could pick the wrong patient. */
function onlyOne(items: unknown[]): unknown {
  const distinct = [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
  return distinct.length > 1 ? distinct : distinct[0];
}

function tidyField(value: unknown, { element, type }: Field): unknown {
  if (!element.repeats && !Array.isArray(value)) return tidyValue(value, type);
  // Among primitives, `null` keeps each one in line with its extensions.
  const keepsNull = element.repeats && (type === 'Element' || PRIMITIVES.has(type));
  const given = Array.isArray(value) && !value.some(Array.isArray) ? value : listOf(value);
  const items = given.filter((item) => keepsNull || item !== null).map((item) => tidyValue(item, type));
  if (!element.repeats) return onlyOne(items);
  const isSame = given === value && items.length === given.length && items.every((item, at) => item === given[at]);
  return isSame ? value : items;
}

/** `_given` has the cardinality of `given`. */
function fieldOf(key: string, { fields }: Structure): Field | undefined {
  if (!key.startsWith('_')) return fields.get(key);
  const extended = fields.get(key.slice(1));
  return extended && { ...extended, type: 'Element' };
}

/** Copies only what changes. Elements that R4 does not have are left alone. */
function tidyObject(object: JsonObject, structure: Structure | undefined): JsonObject {
  let result = object;
  for (const [key, value] of Object.entries(object)) {
    const field = structure && fieldOf(key, structure);
    const tidy = field ? tidyField(value, field) : value;
    if (tidy === value) continue;
    if (result === object) result = { ...object };
    result[key] = tidy;
  }
  return result;
}

/** The resource with arrays where R4 has arrays and nowhere else, primitives of the right JSON kind, and no padding. */
export function tidied(resource: JsonObject): JsonObject {
  return tidyObject(resource, structureOfResource(resource));
}

export function readingOf(written: JsonObject): Reading {
  return { written, tidy: tidied(written) };
}
