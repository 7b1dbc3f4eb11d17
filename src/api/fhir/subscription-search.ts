// What FHIR's search parameters mean for subscriptions, in a search and in a conditional request.
import { manages, type Principal } from '../../access/principal.js';
import { objectOf, objectsOf, plainObject } from '../../fhir/json.js';
import { oncePer } from '../../fhir/once.js';
import { unreadable } from '../../fhir/outcome.js';
import { wantedDate } from '../../search/dates.js';
import { fromUpTo } from '../../search/intervals.js';
import { QueryError } from '../../search/query.js';
import { tokenTerms, wantedTokens } from '../../search/terms.js';
import type { Definition } from '../../store/subscriptions/subscription.js';
import { protectionTags } from '../../subscriptions/protection.js';
import type { Condition } from '../../subscriptions/registry.js';
import { maskedEndpoint } from '../../subscriptions/view.js';
import { checkQuery, FHIR_QUERY, passOver, type Query } from '../query.js';
import { alternatives } from './incoming.js';

/** Reads one value, once for all the subscriptions that are held against it. */
type Matcher = (value: string, principal: Principal) => Condition;

interface Parameter {
  type: 'token' | 'uri' | 'string' | 'date';
  matches: Matcher;
  /** Besides `:not`, which every token has. */
  modifiers?: Record<string, Matcher>;
}

/** A token's code, whatever its system. */
function code(token: string): string {
  return token.slice(token.indexOf('|') + 1);
}

function byCriteria(how: 'startsWith' | 'includes'): Matcher {
  return (value) => {
    const wanted = value.toLowerCase();
    return ({ definition }) => definition.topic.toLowerCase()[how](wanted);
  };
}

function byLastUpdated(value: string): Condition {
  const isWanted = wantedDate(value);
  return ({ updatedAt }) => isWanted(fromUpTo(updatedAt, updatedAt + 1));
}

/** An operator searches what an operator sees, or the search would give a masked key away. */
function byEndpoint(value: string, principal: Principal): Condition {
  const wanted = URL.parse(value)?.href;
  return ({ owner, definition: { endpoint } }) =>
    (manages(principal, owner) ? endpoint : maskedEndpoint(endpoint)) === wanted;
}

const tagsOf = oncePer(
  ({ resource }: Definition) => new Set(objectsOf(objectOf(plainObject(resource).meta).tag).flatMap(tokenTerms)),
);

/** An operator is shown only the broker's own tags, and so finds no others. */
function byTag(value: string, principal: Principal): Condition {
  const wanted = wantedTokens(value);
  return ({ owner, definition }) => {
    const given = protectionTags(definition).flatMap(tokenTerms);
    return wanted.some((term) => given.includes(term) || (manages(principal, owner) && tagsOf(definition).has(term)));
  };
}

export const SEARCH_PARAMETERS: Record<string, Parameter> = {
  _id: { type: 'token', matches: (value) => (each) => each.id === value },
  _lastUpdated: { type: 'date', matches: byLastUpdated },
  _tag: { type: 'token', matches: byTag },
  status: { type: 'token', matches: (value) => (each) => each.status === code(value) },
  type: { type: 'token', matches: (value) => (each) => each.definition.channelType === code(value) },
  topic: { type: 'uri', matches: (value) => (each) => each.definition.topic === value.split('|')[0] },
  criteria: {
    type: 'string',
    matches: byCriteria('startsWith'),
    modifiers: { contains: byCriteria('includes'), exact: (value) => (each) => each.definition.topic === value },
  },
  url: { type: 'uri', matches: byEndpoint },
};

/** Each name that may stand in a search, with its modifier. */
const SPELLINGS = Object.entries(SEARCH_PARAMETERS).flatMap(([name, { type, matches, modifiers = {} }]) => [
  { name, type, matches, negates: false },
  ...(type === 'token' ? [{ name: `${name}:not`, type, matches, negates: true }] : []),
  ...Object.entries(modifiers).map(([modifier, own]) => ({
    name: `${name}:${modifier}`,
    type,
    matches: own,
    negates: false,
  })),
]);

export const SEARCH_QUERY: Query = Object.fromEntries(
  SPELLINGS.map(({ name, type }) => [
    name,
    { description: `A ${type} parameter; commas mean OR, and repeats AND`, repeats: true },
  ]),
);

export function searchFor(query: URLSearchParams, principal: Principal): Condition {
  const tests = SPELLINGS.flatMap(({ name, matches, negates }) =>
    query.getAll(name).map((text): Condition => {
      const values = alternatives(text);
      if (values.includes('')) throw unreadable(`The parameter ${name} has an empty value beside a comma.`);
      try {
        const conditions = values.map((value) => matches(value, principal));
        return (subscription) => conditions.some((holds) => holds(subscription)) !== negates;
      } catch (error) {
        throw error instanceof QueryError ? unreadable(`${name} cannot be used. ${error.message}`) : error;
      }
    }),
  );
  return (subscription) => tests.every((test) => test(subscription));
}

/** A conditional request without a search would take any subscription for the one that is meant. */
export function conditionIn(query: URLSearchParams, principal: Principal): Condition {
  if (!SPELLINGS.some(({ name }) => query.has(name)))
    throw unreadable(`A conditional request needs a search, by any of ${Object.keys(SEARCH_PARAMETERS).join(', ')}.`);
  return searchFor(query, principal);
}

/** The search in an If-None-Exist header. Some clients put the type or its whole URL in front. */
export function conditionInHeader(header: string, principal: Principal): Condition {
  const given = new URLSearchParams(header.replace(/^(?:[^?=]*\/)?Subscription\?/, ''));
  // What only shapes an answer has no bearing on which subscription is found.
  const { query } = passOver(given, FHIR_QUERY);
  checkQuery(query, { ...SEARCH_QUERY, ...FHIR_QUERY });
  return conditionIn(query, principal);
}
