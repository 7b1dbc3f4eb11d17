// Both sides of a search are reduced to terms, so that most matching is equality and can be indexed.
import { isObject, type JsonObject, objectOf, objectsOf, textOf } from '../fhir/json.js';
import { unpadded } from '../fhir/padding.js';
import { idOf, localRef } from '../fhir/reference.js';
import { QueryError, splitUnescaped, unescaped } from './query.js';

/** Stands for "whatever it is" in the place of a system or a code. */
const ANY = null;
/** A primitive code has its system only in the specification, so it answers to any that is asked for. */
const IMPLIED = true;

function tokenTerm(system: string | typeof ANY | typeof IMPLIED, code: string | typeof ANY): string {
  return JSON.stringify([system, code]);
}

/** At the cost of the smaller set: a filter may have thousands of terms, and so may a resource. */
export function overlap(a: ReadonlySet<string>, b: ReadonlySet<string>): boolean {
  if (a.size > b.size) return overlap(b, a);
  for (const term of a) if (b.has(term)) return true;
  return false;
}

export function tokenTerms(value: unknown): string[] {
  if (typeof value === 'string' || typeof value === 'boolean') {
    return [tokenTerm(ANY, String(value)), tokenTerm(IMPLIED, String(value))];
  }
  const element = objectOf(value);
  if (element.coding !== undefined) return objectsOf(element.coding).flatMap(tokenTerms);
  const system = textOf(element.system) ?? '';
  const code = textOf(element.code) ?? textOf(element.value);
  return code === undefined ? [] : [tokenTerm(ANY, code), tokenTerm(system, code), tokenTerm(system, ANY)];
}

/** A filter's value, read as a resource's is. One that is all padding stays: an empty one would match everybody. */
export function wantedText(value: string): string {
  const text = unescaped(value);
  return unpadded(text) || text;
}

export function codeTerms(system: string, code: string): string[] {
  return [tokenTerm(system, code), tokenTerm(IMPLIED, code)];
}

export function wantedTokens(value: string): string[] {
  const [first = '', code, ...excess] = splitUnescaped(value, '|').map(wantedText);
  if (excess.length > 0)
    throw new QueryError('A token is code, system|code, |code or system|; write a literal | as \\|.');
  if (code === undefined) return [tokenTerm(ANY, first)];
  return code === '' ? [tokenTerm(first, ANY)] : codeTerms(first, code);
}

/**
 * The identifiers of a Reference, which should have one. Those of different systems are taken for the same patient's.
 * Two values of one system, or of an unknown one, cannot both be right.
 */
export function identifiersOf(reference: unknown): { identifiers: JsonObject[]; contested: boolean } {
  const numbered = objectsOf([objectOf(reference).identifier].flat()).filter((each) => tokenTerms(each).length > 0);
  const count = (key: (identifier: JsonObject) => unknown): number => new Set(numbered.map(key)).size;
  const contested = numbered.every(({ system }) => textOf(system))
    ? count(({ system, value }) => JSON.stringify([system, value])) > count(({ system }) => system)
    : count(({ value }) => value) > 1;
  return { identifiers: numbered, contested };
}

export function referenceTerms(value: unknown, bases: readonly string[]): string[] {
  const reference = isObject(value) ? textOf(value.reference) : textOf(value);
  if (reference === undefined) return [];
  const ref = localRef(reference, bases);
  return ref === undefined ? [reference] : [ref, idOf(ref)];
}

export function wantedReference(value: string, bases: readonly string[]): string {
  return localRef(wantedText(value), bases) ?? wantedText(value);
}

const TEXT_PARTS = [
  'text',
  'family',
  'given',
  'prefix',
  'suffix',
  'line',
  'city',
  'district',
  'state',
  'postalCode',
  'country',
];

/** A string itself, or the parts of a name or an address. */
export function stringTerms(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  const element: JsonObject = objectOf(value);
  return TEXT_PARTS.flatMap((part) => element[part]).filter((part) => typeof part === 'string');
}

/** String searches ignore case and accents. */
export function folded(text: string): string {
  return text
    .normalize('NFD')
    .replaceAll(/\p{Mark}/gu, '')
    .toLowerCase();
}
