// Splits a FHIR search string into clauses, minding its two levels of escaping.
import { structureOfResource } from '../fhir/elements.js';

/** One `name:modifier=a,b` of a search. The values are alternatives, and still carry FHIR's backslash escapes. */
export interface Clause {
  resourceType: string | undefined;
  name: string;
  modifier: string | undefined;
  values: string[];
}

/** A search that cannot be served. The message never repeats a value, which may identify a patient. */
export class QueryError extends Error {}

/** In a chain such as `subject:Patient.identifier`, the type is part of the name. */
const NAME = /^(?:([A-Z][A-Za-z]+)\.)?([\w.-]+(?::[A-Z][A-Za-z]+\.[\w-]+)?)(?::([\w-]+))?$/;

export function splitUnescaped(text: string, separator: ',' | '|'): string[] {
  const parts: string[] = [];
  let start = 0;
  for (let at = 0; at < text.length; at += 1) {
    if (text[at] === '\\') at += 1;
    else if (text[at] === separator) {
      parts.push(text.slice(start, at));
      start = at + 1;
    }
  }
  return [...parts, text.slice(start)];
}

export function unescaped(value: string): string {
  return value.replaceAll(/\\([,|$\\])/g, '$1');
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text).trim();
  } catch {
    throw new QueryError('It has a broken percent-encoding; write a literal % as %25.');
  }
}

function parseClause(text: string, resourceType: string | undefined): Clause {
  const equals = text.indexOf('=');
  const [, typePrefix, name, modifier] = (equals > 0 ? NAME.exec(decoded(text.slice(0, equals))) : null) ?? [];
  if (name === undefined) throw new QueryError('Write it as param=value, Type.param=value or Type?a=v&b=w.');
  const values = splitUnescaped(decoded(text.slice(equals + 1)), ',').map((value) => value.trim());
  if (values.some((value) => value === '' || value === '|')) throw new QueryError(`${name} has an empty value.`);
  return { resourceType: typePrefix ?? resourceType, name, modifier, values };
}

/** A subscription's filter may also be a search without parameters: a type's name alone. Any other word may be a patient's name, which no error may repeat. */
export function parseFilter(filter: string): Clause[] {
  const [, resourceType] = /^\/?([A-Z][A-Za-z]+)\??$/.exec(filter.trim()) ?? [];
  if (resourceType === undefined || !structureOfResource({ resourceType })) return parseQuery(filter);
  return [{ resourceType, name: '_type', modifier: undefined, values: [resourceType] }];
}

/** Reads `param=v`, `Type.param=v` or `Type?a=v&b=w`. */
export function parseQuery(query: string): Clause[] {
  const [, resourceType, clauses = ''] = /^(?:\/?([A-Z][A-Za-z]+)?\?)?(.*)$/s.exec(query.trim()) ?? [];
  return clauses.split('&').map((clause) => parseClause(clause, resourceType));
}
