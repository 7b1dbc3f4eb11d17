// The form in which every route is declared, so that its rule and its description cannot be forgotten.
import type { z } from 'zod';
import type { Principal, Role } from '../access/principal.js';
import type { Format } from '../fhir/backport.js';
import type { Refusal } from '../fhir/outcome.js';
import { type Precondition, type Preconditions, READ_PRECONDITIONS } from './preconditions.js';
import type { Query } from './query.js';

/** A request that has passed the route's rule. */
export interface Call {
  principal: Principal;
  /** Only what the route declares, from the URL and from a form or an operation's Parameters alike. */
  query: URLSearchParams;
  preconditions: Preconditions;
  /** Of the answer, under /fhir. It matters only for a part that cannot be converted afterwards. */
  format: Format | undefined;
  param: (name: string) => string;
  header: (name: string) => string | undefined;
  /** The body as JSON with exact numbers, also if it came as XML; undefined if there is none. It is read only when asked for. */
  json: (maxBytes?: number) => Promise<unknown>;
  /** What the client may be told of an exception, for an answer in several parts. A fault is logged and counted. */
  refusalOf: (error: unknown) => Refusal;
}

export type RefusedCall = Pick<Call, 'principal' | 'param' | 'json'>;

export interface Reply {
  status?: number;
  /** Bytes and strings are sent as they are. FHIR JSON, as a string or not, is converted for a client that asks for XML. */
  body?: string | object;
  /** FHIR JSON under /fhir, and plain JSON elsewhere, unless given. */
  type?: string;
  headers?: Record<string, string>;
  /** The body can change while its ETag stays, so a 304 would hide a change. */
  outrunsEtag?: boolean;
}

interface RouteDescription {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  path: string;
  summary: string;
  /** What a request may carry. Any other parameter, precondition or body is refused before the route is called. */
  query?: Query;
  /** Those that a write applies itself. A read's are applied to its answer. */
  preconditions?: Precondition[];
  body?: 'resource' | 'parameters' | 'form' | z.ZodType;
  /** For a search: an unknown parameter is only named in a warning, as FHIR has it, unless `Prefer: handling=strict`. */
  ignoresUnknown?: boolean;
  /** For browsers and probes, which cannot act on a refusal: what else they send is only named in a Warning header. */
  lenient?: boolean;
  /** For a GET: a request by another method goes on to the next path that fits, rather than get a 405. */
  leavesOtherMethods?: boolean;
  /** Hears of every refusal of a caller who has the role, also one that comes before `handle`. It returns the answer. */
  onRefusal?: (call: RefusedCall, refusal: Refusal) => Promise<Refusal>;
  /** For the OpenAPI description: the statuses of success. */
  success?: number[];
  /** Without it, a FHIR resource. */
  returns?: z.core.$ZodType;
}

/** A route cannot be written without its rule. The admin passes every rule, so an empty list means the admin alone. */
export type Route = RouteDescription &
  (
    | { allow: Role[]; handle: (call: Call) => Promise<Reply> }
    | { allow: 'anyone'; serve: (call: Pick<Call, 'param' | 'query' | 'header'>) => Reply | Promise<Reply> }
  );

export function preconditionsOf({ method, preconditions = [] }: Route): Precondition[] {
  return method === 'GET' ? READ_PRECONDITIONS : preconditions;
}

/** FHIR operations that only read may be called either way. */
export function getOrPost(route: Omit<Extract<Route, { allow: Role[] }>, 'method'>): Route[] {
  return [
    { ...route, method: 'GET', body: 'parameters' },
    { ...route, method: 'POST', body: 'parameters' },
  ];
}
