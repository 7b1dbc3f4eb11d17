// Tells a slip of the keyboard from another word, for the rules that name a topic's near misses.
import { isObject, type JsonObject } from './json.js';
import { listOf } from './tidy.js';

function lettersOf(text: string): string {
  return text.toLowerCase().replaceAll(/[^\p{Letter}\p{Number}]/gu, '');
}

/** Equal, or but for one letter that is missing, extra, wrong, or swapped with the next. */
function withinOneSlip(a: string, b: string): boolean {
  if (Math.abs(a.length - b.length) > 1) return false;
  let at = 0;
  while (at < a.length && a[at] === b[at]) at += 1;
  const restsAgree = (skipA: number, skipB: number): boolean => a.slice(at + skipA) === b.slice(at + skipB);
  const swapped = a[at] === b[at + 1] && a[at + 1] === b[at];
  return restsAgree(1, 1) || restsAgree(1, 0) || restsAgree(0, 1) || (swapped && restsAgree(2, 2));
}

function testFor(words: string[]): (value: unknown) => boolean {
  const wanted = words.map(lettersOf);
  // No word hides in a text of twice its length, and most texts are passed over by that alone.
  const longest = 2 * Math.max(...words.map(({ length }) => length));
  const holds = (part: unknown): boolean => {
    if (Array.isArray(part)) return part.some(holds);
    if (isObject(part)) return Object.values(part).some(holds);
    if (typeof part !== 'string') return false;
    // A code may come with its system in front, as in a search or in FHIR Shorthand.
    const code = part.slice(Math.max(part.lastIndexOf('|'), part.lastIndexOf('#')) + 1) || part;
    if (code.length > longest) return false;
    const letters = lettersOf(code);
    return wanted.some((word) => withinOneSlip(letters, word));
  };
  return holds;
}

/** Whether any string in the value, at any depth, is one of the words but for case, punctuation and one slip. */
export function resembles(value: unknown, words: string[]): boolean {
  return testFor(words)(value);
}

/** Of all that lies within an object. */
interface Content {
  hasCode: boolean;
  codeResembles: boolean;
  anyResembles: boolean;
}

/**
 * The resource's own extensions, and anything with a url at any depth, whose value resembles one of the words. Where
 * that value has codes, only they count, and not a display. It is one walk, however deeply extensions are nested.
 */
export function extensionsSaying(resource: JsonObject, words: string[]): JsonObject[] {
  const holds = testFor(words);
  const ownExtensions = new Set(listOf(resource.extension));
  const found: JsonObject[] = [];
  const walk = (object: JsonObject): Content => {
    const values = listOf(Object.values(object));
    const parts = values.filter(isObject).map(walk);
    const inParts = (fact: keyof Content): boolean => parts.some((part) => part[fact]);
    const saysItself = values.some((value) => typeof value === 'string' && holds(value));
    const isExtension = object !== resource && (object.url !== undefined || ownExtensions.has(object));
    if (isExtension && (saysItself || inParts(inParts('hasCode') ? 'codeResembles' : 'anyResembles')))
      found.push(object);
    return {
      hasCode: (object.code ?? undefined) !== undefined || inParts('hasCode'),
      codeResembles: holds(object.code) || inParts('codeResembles'),
      anyResembles: saysItself || inParts('anyResembles'),
    };
  };
  walk(resource);
  return found;
}
