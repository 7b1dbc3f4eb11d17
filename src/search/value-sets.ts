// Reads the codes that a ValueSet lists, for `:in` and `memberOf()`. The broker has no terminology server to work out any others.
import { type JsonObject, objectOf, objectsOf, textOf } from '../fhir/json.js';
import { codeTerms, tokenTerms } from './terms.js';

export interface ListedCode {
  system: string;
  code: string;
}

/** Gives the terms of a ValueSet's codes, and throws a QueryError for one that is not at hand. */
export type ValueSetLookup = (canonical: string) => ReadonlySet<string>;

function codesIn(concepts: unknown, ofSystem?: unknown): ListedCode[] {
  return objectsOf(concepts).flatMap(({ system = ofSystem, code, contains }) => [
    ...(typeof system === 'string' && typeof code === 'string' ? [{ system, code }] : []),
    ...codesIn(contains),
  ]);
}

/** Nothing if it is only one page of the whole. */
function expanded({ contains, offset = 0, total = 0 }: JsonObject): ListedCode[] | undefined {
  const codes = codesIn(contains);
  return codes.length > 0 && offset === 0 && Number(total) <= codes.length ? codes : undefined;
}

/** Nothing if a part is a rule, a whole code system or another ValueSet. */
function composed({ include, exclude }: JsonObject): ListedCode[] | undefined {
  const isList = ({ system, concept, filter, valueSet }: JsonObject): boolean =>
    textOf(system) !== undefined && objectsOf(concept).length > 0 && filter === undefined && valueSet === undefined;
  const [included, excluded] = [objectsOf(include), objectsOf(exclude)];
  if (included.length === 0 || ![...included, ...excluded].every(isList)) return undefined;
  const codesOf = (parts: JsonObject[]): ListedCode[] =>
    parts.flatMap(({ concept, system }) => codesIn(concept, system));
  const leftOut = new Set(codesOf(excluded).map((each) => JSON.stringify(each)));
  return codesOf(included).filter((each) => !leftOut.has(JSON.stringify(each)));
}

export function listedCodes({ expansion, compose }: JsonObject): ListedCode[] | undefined {
  return expanded(objectOf(expansion)) ?? composed(objectOf(compose));
}

export function termsOfCodes(codes: ListedCode[]): ReadonlySet<string> {
  return new Set(codes.flatMap(({ system, code }) => codeTerms(system, code)));
}

/** For a code, a Coding or a CodeableConcept. */
export function isMember(value: unknown, members: ReadonlySet<string>): boolean {
  return tokenTerms(value).some((term) => members.has(term));
}
