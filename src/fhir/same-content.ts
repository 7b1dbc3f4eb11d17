// Tells whether two resources say the same, although one may have come as JSON and the other as XML.
import { isDeepStrictEqual } from 'node:util';
import { LosslessNumber } from 'lossless-json';
import { isObject, type JsonObject } from './json.js';
import { narrativeMeaning } from './xml/narrative.js';

/** Of a primitive's two arrays, one that has only `null` may as well be left out. */
function keysOf(object: JsonObject): string[] {
  return Object.keys(object).filter((key) => {
    const value = object[key];
    if (!Array.isArray(value) || value.some((item) => item !== null)) return value !== undefined;
    return !Array.isArray(object[key.startsWith('_') ? key.slice(1) : `_${key}`]);
  });
}

/** The order of keys and the spelling of a narrative do not count. A decimal's digits do, since they are its precision. */
export function isSameContent(a: unknown, b: unknown, key?: string): boolean {
  if (a === b) return true;
  if (typeof a === 'string')
    return key === 'div' && typeof b === 'string' && isDeepStrictEqual(narrativeMeaning(a), narrativeMeaning(b));
  if (a instanceof LosslessNumber) return b instanceof LosslessNumber && a.value === b.value;
  if (Array.isArray(a))
    return Array.isArray(b) && a.length === b.length && a.every((item, index) => isSameContent(item, b[index]));
  if (!isObject(a) || !isObject(b)) return false;
  const [keys, otherKeys] = [keysOf(a), new Set(keysOf(b))];
  return (
    keys.length === otherKeys.size && keys.every((each) => otherKeys.has(each) && isSameContent(a[each], b[each], each))
  );
}

/** For a digest of plain JSON: its text is the same whichever format the content came in. */
export function inOneSpelling(value: unknown, key?: string): unknown {
  if (typeof value === 'string' && key === 'div') return narrativeMeaning(value);
  if (Array.isArray(value)) return value.map((item) => inOneSpelling(item));
  if (!isObject(value)) return value;
  const keys = keysOf(value).sort();
  return Object.fromEntries(keys.map((each) => [each, inOneSpelling(value[each], each)]));
}
