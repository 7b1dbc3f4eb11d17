// Holds a request's parameters against those that its route declares, since one that is ignored answers another question.
import { quoted, unreadable } from '../fhir/outcome.js';

const MAX_NAMED = 5;

export interface QueryParameter {
  description: string;
  repeats?: boolean;
  mayBeEmpty?: boolean;
  /** The only values that are honoured. */
  values?: readonly string[];
  /** FHIR lets a server pass over a value that is empty or not honoured, so it is named in a warning, not refused. */
  mayBePassedOver?: boolean;
}

/** By name. A text is the description of one that may stand once, with any value but none. */
export type Query = Record<string, string | QueryParameter>;

const NEVER_HONOURED: QueryParameter = {
  description: 'Ignored with a warning: resources are served whole',
  values: [],
  mayBePassedOver: true,
};

/** What any FHIR request may carry. `_format` is judged with the Accept header. */
export const FHIR_QUERY: Query = {
  _format: { description: 'json or xml, or a media type of either; it outranks Accept', repeats: true },
  _pretty: { description: 'Changes nothing', repeats: true, mayBeEmpty: true },
  _summary: { description: 'Resources are served whole', values: ['false'], mayBePassedOver: true },
  _elements: NEVER_HONOURED,
  '_elements:exclude': NEVER_HONOURED,
  _contained: NEVER_HONOURED,
  _containedType: NEVER_HONOURED,
};

export function parametersOf(query: Query = {}): Map<string, QueryParameter> {
  return new Map(
    Object.entries(query).map(([name, each]) => [name, typeof each === 'string' ? { description: each } : each]),
  );
}

function isHonoured({ mayBeEmpty, values }: QueryParameter, value: string): boolean {
  return values ? values.includes(value) : value.trim() !== '' || mayBeEmpty === true;
}

/** A query without some of its parameters, and how the answer names those. */
export interface Sifted {
  query: URLSearchParams;
  ignored: string[];
}

/** Deleting them one by one would go through the whole query for each. */
function without(given: URLSearchParams, isIgnored: (name: string, value: string) => boolean): Sifted {
  const query = new URLSearchParams();
  const ignored = new Set<string>();
  for (const [name, value] of given) {
    if (isIgnored(name, value)) ignored.add(name);
    else query.append(name, value);
  }
  return { query, ignored: [...ignored] };
}

/** Takes out what may be passed over. */
export function passOver(given: URLSearchParams, declared: Query): Sifted {
  const parameters = parametersOf(declared);
  return without(given, (name, value) => {
    const parameter = parameters.get(name);
    return parameter?.mayBePassedOver === true && !isHonoured(parameter, value);
  });
}

/**
 * Takes the unknown parameters out of a search, and names the first. A known one with an unknown modifier or a
 * chain stays, to be refused: FHIR demands that, since its sender surely meant it.
 */
export function dropUnknown(given: URLSearchParams, declared: Query): Sifted {
  const { query, ignored } = without(given, (name) => !Object.hasOwn(declared, name.replace(/[:.].*/s, '')));
  const more = ignored.length > MAX_NAMED ? ['and more'] : [];
  return { query, ignored: [...ignored.slice(0, MAX_NAMED).map(quoted), ...more] };
}

/** No message repeats a value, which may be a patient's number. */
export function checkQuery(given: URLSearchParams, declared: Query): void {
  const parameters = parametersOf(declared);
  const seen = new Set<string>();
  for (const [name, value] of given) {
    const parameter = parameters.get(name);
    if (!parameter) {
      const supported = [...parameters.keys()].join(', ') || 'none';
      throw unreadable(`The parameter ${quoted(name)} is not supported here. Supported: ${supported}.`);
    }
    const { repeats, mayBeEmpty, values } = parameter;
    if (seen.has(name) && !repeats) throw unreadable(`The parameter ${name} may be given only once.`);
    if (value.trim() === '' && !mayBeEmpty) throw unreadable(`The parameter ${name} has no value.`);
    if (values && !values.includes(value)) throw unreadable(`${name} must be one of ${values.join(', ')} here.`);
    seen.add(name);
  }
}
