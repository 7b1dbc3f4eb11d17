// Holds all that a request says against what its route declares: nothing in it is ignored in silence.
import type { IncomingMessage } from 'node:http';
import { unreadable } from '../fhir/outcome.js';
import type { RequestBody } from './body.js';
import { parametersIn, saysNothing } from './fhir/incoming.js';
import { hasBody } from './negotiation.js';
import {
  isNotModified,
  mustBeIgnored,
  namesOf,
  type Preconditions,
  preconditionsIn,
  refuseUnhonoured,
} from './preconditions.js';
import { checkQuery, FHIR_QUERY, passOver } from './query.js';
import { preconditionsOf, type Reply, type Route } from './route.js';
import { withWarnings } from './warning-header.js';

export interface Terms {
  query: URLSearchParams;
  preconditions: Preconditions;
  /** What the answer must say that it has passed over. */
  ignored: string[];
}

/** Refuses whatever the route would not act on. An operation's Parameters join the query. */
export async function readTerms(
  route: Route,
  request: IncomingMessage,
  inUrl: URLSearchParams,
  body: RequestBody,
): Promise<Terms> {
  const preconditions = preconditionsIn((name) => request.headers[name.toLowerCase()]?.toString());
  const given = namesOf(preconditions);
  const honoured = preconditionsOf(route);
  if (route.lenient) {
    const others = [...(inUrl.size > 0 ? ['the query'] : []), ...(hasBody(request) ? ['the body'] : [])];
    return { query: inUrl, preconditions, ignored: [...given.filter((name) => !honoured.includes(name)), ...others] };
  }

  const ignored = given.filter((name) => mustBeIgnored(name, preconditions));
  refuseUnhonoured(given, [...honoured, ...ignored]);
  if (route.body === undefined && hasBody(request) && !saysNothing(await body.idle())) {
    throw unreadable('This request takes no body, so nothing was done. Send it without one.');
  }
  const inBody = route.body === 'parameters' ? parametersIn(await body.json()) : [];
  const query = new URLSearchParams([...inUrl, ...inBody]);
  const declared = { ...(route.path.startsWith('/fhir') && FHIR_QUERY), ...route.query };
  const passedOver = passOver(query, declared);
  checkQuery(query, declared);
  return { query, preconditions, ignored: [...ignored, ...passedOver] };
}

/** Applies a read's preconditions to its answer, and names what was passed over. */
export function underTerms(route: Route, { preconditions, ignored }: Terms, reply: Reply): Reply {
  const isCurrent = route.method === 'GET' && isNotModified(preconditions, reply.headers?.ETag);
  const passedOver = isCurrent && reply.outrunsEtag ? [...ignored, 'If-None-Match'] : ignored;
  const answer = isCurrent && !reply.outrunsEtag ? { status: 304, headers: reply.headers } : reply;
  return passedOver.length === 0 ? answer : withWarnings(answer, [`Ignored here: ${passedOver.join(', ')}.`]);
}
