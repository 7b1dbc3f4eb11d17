// The form in which every route is declared, so that its rule and its description cannot be forgotten.
import type { z } from 'zod';
import type { Principal, Role } from '../access/principal.js';

/** A request that has passed the route's rule. */
export interface Call {
  principal: Principal;
  query: URLSearchParams;
  param: (name: string) => string;
  header: (name: string) => string | undefined;
  /** The body as JSON with exact numbers; undefined if there is none. It is read only when asked for. */
  json: (maxBytes?: number) => Promise<unknown>;
}

export interface Reply {
  status?: number;
  /** A string is sent as it is. */
  body?: string | object;
  /** FHIR JSON under /fhir, and plain JSON elsewhere, unless given. */
  type?: string;
  headers?: Record<string, string>;
}

interface RouteDescription {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  path: string;
  summary: string;
  /** For the OpenAPI description: query parameters with their meaning, the body, and the statuses of success. */
  query?: Record<string, string>;
  body?: 'resource' | 'parameters' | z.ZodType;
  success?: number[];
  /** Without it, a FHIR resource. */
  returns?: z.core.$ZodType;
}

/** A route cannot be written without its rule. The admin passes every rule, so an empty list means the admin alone. */
export type Route = RouteDescription &
  (
    | { allow: Role[]; handle: (call: Call) => Promise<Reply> }
    | { allow: 'anyone'; serve: (call: Pick<Call, 'param'>) => Reply | Promise<Reply> }
  );

/** FHIR operations that only read may be called either way. */
export function getOrPost(route: Omit<Extract<Route, { allow: Role[] }>, 'method'>): Route[] {
  return [
    { ...route, method: 'GET' },
    { ...route, method: 'POST', body: 'parameters' },
  ];
}
