// What the /admin routes share for reading a query, a body and the tenant to act in.
import { z } from 'zod';
import { hasRole, type Principal } from '../../access/principal.js';
import { isTenant, TENANT_RULE } from '../../config/setting-types.js';
import { notFound, problem, Refusal } from '../../fhir/outcome.js';
import type { Query } from '../query.js';
import type { Call } from '../route.js';

export const TENANT_QUERY = { tenant: "Another tenant than the token's own; for the admin" };

export const tenantName = z.string().refine(isTenant, `must be ${TENANT_RULE}`);

export const paging = {
  offset: z.coerce.number().int().min(0).max(1e9).default(0).describe('Entries to skip'),
  count: z.coerce.number().int().min(1).max(1000).default(50).describe("The page's size"),
};

export function checked<T>(schema: z.ZodType<T>, input: unknown, status: 400 | 422): T {
  const { data, error } = schema.safeParse(input);
  if (!error) return data;
  const findings = error.issues.map(({ path, message }) =>
    problem('invalid', `${path.join('.') || 'The body'}: ${message}.`, path.join('.') || undefined),
  );
  throw new Refusal(status, findings);
}

export function queryOf<T>(schema: z.ZodType<T>, { query }: Call): T {
  return checked(schema, Object.fromEntries(query), 400);
}

/** A query's parameters, as a route declares them. One may be empty only if that is its default. */
export function described({ shape }: z.ZodObject<Record<string, z.ZodType>>): Query {
  const parameters = Object.entries(shape).map(([name, schema]): [string, Query[string]] => [
    name,
    { description: schema.description ?? '', mayBeEmpty: schema.safeParse(undefined).data === '' },
  ]);
  return { ...TENANT_QUERY, ...Object.fromEntries(parameters) };
}

/** The caller, acting in the tenant that it asks for. For anyone but the admin there is no other than their own. */
export function operatorOf({ principal, query }: Call): Principal {
  const tenant = query.get('tenant') ?? principal.tenant;
  if (tenant !== principal.tenant && !(hasRole(principal) && isTenant(tenant)))
    throw notFound('There is no such tenant.');
  return { ...principal, tenant };
}
