// Checks what a FHIR request brings: a resource of the right type, or an operation's parameters.
import { isObject, type JsonObject } from '../../fhir/json.js';
import { type Finding, problem, quoted, refuseErrors, unreadable } from '../../fhir/outcome.js';
import { splitUnescaped, unescaped } from '../../search/query.js';
import type { QueryParameter } from '../query.js';

/** For a route that answers with a searchset. */
export const TOTAL: QueryParameter = {
  description: 'A hint; the total is always given, and exact',
  values: ['none', 'estimate', 'accurate'],
  mayBePassedOver: true,
};

/** A body that is a resource of this type. With an id from the URL, its own must be the same or absent. */
export function expectResource(body: unknown, type: string, id?: string): JsonObject {
  if (body === undefined) throw unreadable(`The body is empty; expected a ${type}.`);
  if (!isObject(body)) throw unreadable(`Expected a ${type} as a JSON object.`);
  const findings: Finding[] = [];
  if (body.resourceType !== type) {
    const found = typeof body.resourceType === 'string' ? quoted(body.resourceType) : 'missing';
    findings.push(
      problem('invalid', `resourceType is ${found}, but this URL takes a ${type}.`, `${type}.resourceType`),
    );
  }
  if (id !== undefined && body.id !== undefined && body.id !== id) {
    findings.push(problem('invalid', `The resource's id differs from the id in the URL, ${quoted(id)}.`, `${type}.id`));
  }
  if (body.meta !== undefined && !isObject(body.meta))
    findings.push(problem('structure', 'meta must be an object.', `${type}.meta`));
  refuseErrors(findings, 400);
  return body;
}

/** The parts of an operation's Parameters. Whatever else it holds might be a misspelt one. */
export function partsOf(body: unknown): JsonObject[] {
  const { resourceType, id, meta, parameter = [], ...others } = expectResource(body, 'Parameters');
  const [other] = Object.keys(others);
  if (other !== undefined) throw unreadable(`Parameters cannot have the element ${quoted(other)} here.`, 'Parameters');
  if (!Array.isArray(parameter) || !parameter.every(isObject))
    throw unreadable('parameter must be an array of objects.', 'Parameters.parameter');
  return parameter;
}

/** Many clients cannot POST without a body, and send an empty object or Parameters. */
export function saysNothing(body: unknown): boolean {
  if (body === undefined || body === null) return true;
  if (!isObject(body)) return false;
  return Object.keys(body).length === 0 || (body.resourceType === 'Parameters' && partsOf(body).length === 0);
}

/** An operation's body, as the query that says the same. */
export function parametersIn(body: unknown): [name: string, value: string][] {
  if (saysNothing(body)) return [];
  return partsOf(body).map(({ name, id, extension, ...content }) => {
    const [[key, value] = ['', undefined], ...more] = Object.entries(content);
    const isPrimitive = key.startsWith('value') && (typeof value === 'string' || typeof value === 'number');
    if (typeof name !== 'string' || !isPrimitive || more.length > 0)
      throw unreadable('Each parameter needs a name and one primitive value, and no more.', 'Parameters.parameter');
    return [name, String(value)];
  });
}

export function wholeNumber(input: URLSearchParams, name: string): number | undefined {
  const text = input.get(name);
  if (text !== null && !/^\d{1,19}$/.test(text)) throw unreadable(`${name} must be a whole number.`);
  return text === null ? undefined : Number(text);
}

/** In a search value, a comma means OR. */
export function alternatives(value: string): string[] {
  return splitUnescaped(value, ',').map(unescaped);
}
