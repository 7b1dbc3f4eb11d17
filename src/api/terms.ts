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
import { checkQuery, dropUnknown, FHIR_QUERY, passOver } from './query.js';
import { preconditionsOf, type Reply, type Route } from './route.js';
import { withWarnings } from './warning-header.js';

export interface Terms {
  query: URLSearchParams;
  preconditions: Preconditions;
  /** What the answer must say that it has passed over. */
  ignored: string[];
}

function prefersStrictHandling({ headers }: IncomingMessage): boolean {
  return /(^|[,;])\s*handling\s*=\s*"?strict\b/i.test(headers.prefer?.toString() ?? '');
}

async function queryInBody({ body: kind }: Route, body: RequestBody): Promise<Iterable<[string, string]>> {
  if (kind === 'form') return body.form();
  return kind === 'parameters' ? parametersIn(await body.json()) : [];
}

/** Refuses whatever the route would not act on. A form, or an operation's Parameters, joins the query. */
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
  const sent = new URLSearchParams([...inUrl, ...(await queryInBody(route, body))]);
  const declared = { ...(route.path.startsWith('/fhir') && FHIR_QUERY), ...route.query };
  const dropsUnknown = route.ignoresUnknown && !prefersStrictHandling(request);
  const known = dropsUnknown ? dropUnknown(sent, declared) : { query: sent, ignored: [] };
  const { query, ignored: passedOver } = passOver(known.query, declared);
  checkQuery(query, declared);
  return { query, preconditions, ignored: [...ignored, ...passedOver, ...known.ignored] };
}

/** Applies a read's preconditions to its answer, and names what was passed over. */
export function underTerms(route: Route, { preconditions, ignored }: Terms, reply: Reply): Reply {
  const isCurrent = route.method === 'GET' && isNotModified(preconditions, reply.headers?.ETag);
  const passedOver = isCurrent && reply.outrunsEtag ? [...ignored, 'If-None-Match'] : ignored;
  const answer = isCurrent && !reply.outrunsEtag ? { status: 304, headers: reply.headers } : reply;
  return passedOver.length === 0 ? answer : withWarnings(answer, [`Ignored here: ${passedOver.join(', ')}.`]);
}
