// What FHIR's search parameters mean for subscriptions, in a search and in a conditional request.
import { manages, type Principal } from '../../access/principal.js';
import { unreadable } from '../../fhir/outcome.js';
import type { Subscription } from '../../store/subscriptions/subscription.js';
import type { Condition } from '../../subscriptions/registry.js';
import { maskedEndpoint } from '../../subscriptions/view.js';
import { checkQuery, FHIR_QUERY, type Query } from '../query.js';
import { alternatives } from './incoming.js';

interface Parameter {
  type: 'token' | 'uri' | 'string';
  matches: (subscription: Subscription, value: string, principal: Principal) => boolean;
}

/** A token's code, whatever its system. */
function code(token: string): string {
  return token.slice(token.indexOf('|') + 1);
}

export const SEARCH_PARAMETERS: Record<string, Parameter> = {
  _id: { type: 'token', matches: ({ id }, value) => id === value },
  status: { type: 'token', matches: ({ status }, value) => status === code(value) },
  type: { type: 'token', matches: (_, value) => code(value) === 'rest-hook' },
  topic: { type: 'uri', matches: ({ definition }, value) => definition.topic === value.split('|')[0] },
  criteria: {
    type: 'string',
    matches: ({ definition }, value) => definition.topic.toLowerCase().startsWith(value.toLowerCase()),
  },
  url: {
    type: 'uri',
    // An operator searches what an operator sees, or the search would give a masked key away.
    matches: ({ owner, definition: { endpoint } }, value, principal) =>
      (manages(principal, owner) ? endpoint : maskedEndpoint(endpoint)) === URL.parse(value)?.href,
  },
};

export const SEARCH_QUERY: Query = Object.fromEntries(
  Object.entries(SEARCH_PARAMETERS).map(([name, { type }]) => [
    name,
    { description: `A ${type} parameter; commas mean OR, and repeats AND`, repeats: true },
  ]),
);

export function searchFor(query: URLSearchParams, principal: Principal): Condition {
  const tests = Object.entries(SEARCH_PARAMETERS).flatMap(([name, { matches }]) =>
    query.getAll(name).map((text): Condition => {
      const values = alternatives(text);
      if (values.includes('')) throw unreadable(`The parameter ${name} has an empty value beside a comma.`);
      return (subscription) => values.some((value) => matches(subscription, value, principal));
    }),
  );
  return (subscription) => tests.every((test) => test(subscription));
}

/** A conditional request without a search would take any subscription for the one that is meant. */
export function conditionIn(query: URLSearchParams, principal: Principal): Condition {
  const names = Object.keys(SEARCH_PARAMETERS);
  if (!names.some((name) => query.has(name)))
    throw unreadable(`A conditional request needs a search, by any of ${names.join(', ')}.`);
  return searchFor(query, principal);
}

/** The search in an If-None-Exist header. Some clients put the type or its whole URL in front. */
export function conditionInHeader(header: string, principal: Principal): Condition {
  const query = new URLSearchParams(header.replace(/^(?:[^?=]*\/)?Subscription\?/, ''));
  checkQuery(query, { ...SEARCH_QUERY, ...FHIR_QUERY });
  return conditionIn(query, principal);
}
