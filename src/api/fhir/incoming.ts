// Checks what a FHIR request brings: a resource of the right type, or an operation's parameters.
import { isObject, type JsonObject, objectsOf } from '../../fhir/json.js';
import { type Finding, problem, quoted, refuseErrors, unreadable } from '../../fhir/outcome.js';
import { splitUnescaped, unescaped } from '../../search/query.js';
import type { Call } from '../route.js';

/** A body that is a resource of this type. With an id from the URL, its own must be the same or absent. */
export function expectResource(body: unknown, type: string, id?: string): JsonObject {
  if (body === undefined) throw unreadable(`The body is empty; expected a ${type} as FHIR JSON.`);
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

/** An operation's input, from the query and from a Parameters body alike. */
export async function operationInput(call: Call): Promise<URLSearchParams> {
  const input = new URLSearchParams(call.query);
  const body = await call.json();
  if (body === undefined || JSON.stringify(body) === '{}') return input;
  for (const parameter of objectsOf(expectResource(body, 'Parameters').parameter)) {
    const value = Object.entries(parameter).find(([key]) => key.startsWith('value'))?.[1];
    if (typeof parameter.name !== 'string' || (typeof value !== 'string' && typeof value !== 'number')) {
      throw unreadable('Each parameter needs a name and a primitive value.', 'Parameters.parameter');
    }
    input.append(parameter.name, String(value));
  }
  return input;
}

/** A parameter that was ignored would return more than was asked for. FHIR's general ones, such as `_format`, pass. */
export function refuseUnknown(input: URLSearchParams, known: string[]): void {
  const unknown = [...input.keys()].find(
    (name) => !known.includes(name) && !/^_(format|pretty|total|summary)$/.test(name),
  );
  if (unknown !== undefined)
    throw unreadable(
      `The parameter ${quoted(unknown)} is not supported here. Supported: ${known.join(', ') || 'none'}.`,
    );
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
