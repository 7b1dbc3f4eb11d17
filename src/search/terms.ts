// Both sides of a search are reduced to terms, so that most matching is equality and can be indexed.
import { isObject, type JsonObject, objectOf, objectsOf, textOf } from '../fhir/json.js';
import { idOf, localRef } from '../fhir/reference.js';
import { QueryError, splitUnescaped, unescaped } from './query.js';

/** Stands for "whatever it is" in the place of a system or a code. */
const ANY = null;
/** A primitive code has its system only in the specification, so it answers to any that is asked for. */
const IMPLIED = true;

function tokenTerm(system: string | typeof ANY | typeof IMPLIED, code: string | typeof ANY): string {
  return JSON.stringify([system, code]);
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

export function wantedTokens(value: string): string[] {
  const [first = '', code, ...excess] = splitUnescaped(value, '|').map(unescaped);
  if (excess.length > 0)
    throw new QueryError('A token is code, system|code, |code or system|; write a literal | as \\|.');
  if (code === undefined) return [tokenTerm(ANY, first)];
  return code === '' ? [tokenTerm(first, ANY)] : [tokenTerm(first, code), tokenTerm(IMPLIED, code)];
}

export function referenceTerms(value: unknown, bases: readonly string[]): string[] {
  const reference = isObject(value) ? textOf(value.reference) : textOf(value);
  if (reference === undefined) return [];
  const ref = localRef(reference, bases);
  return ref === undefined ? [reference] : [ref, idOf(ref)];
}

export function wantedReference(value: string, bases: readonly string[]): string {
  return localRef(unescaped(value), bases) ?? unescaped(value);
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
