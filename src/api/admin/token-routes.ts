// The admin's routes for giving and revoking access.
import { z } from 'zod';
import { isName, NAME_RULE } from '../../access/principal.js';
import { mintToken } from '../../access/tokens.js';
import { DURATION_RULE, parseDuration } from '../../config/duration.js';
import { DEFAULT_TENANT, setting } from '../../config/setting-types.js';
import { notFound } from '../../fhir/outcome.js';
import { createdTokenSchema, type ListedToken, tokenListSchema } from '../../operator/token-schemas.js';
import { TOKEN_ROLES, type TokenRecord } from '../../store/tokens/tokens.js';
import type { OwnedTarget } from '../../telemetry/audit.js';
import type { Route } from '../route.js';
import type { Uses } from '../services.js';
import { checked, tenantName } from './input.js';

const grant = z
  .strictObject({
    name: z.string().refine(isName, `must have ${NAME_RULE}`),
    role: z.enum(TOKEN_ROLES),
    tenant: tenantName.default(DEFAULT_TENANT),
    expiresIn: setting(`must be ${DURATION_RULE}`, parseDuration).optional(),
    expiresAt: z.iso
      .datetime({ offset: true })
      .refine((time) => Date.parse(time) > Date.now(), 'must be in the future')
      .optional(),
  })
  .refine(
    ({ expiresIn, expiresAt }) => expiresIn === undefined || expiresAt === undefined,
    'give expiresIn or expiresAt, not both',
  );

function describe({ id, name, role, tenant, createdAt, expiresAt }: TokenRecord): ListedToken {
  const iso = (time: number): string => new Date(time).toISOString();
  return {
    id,
    name,
    role,
    tenant,
    createdAt: iso(createdAt),
    expiresAt: expiresAt === undefined ? undefined : iso(expiresAt),
  };
}

function targetOf({ id, name }: TokenRecord): OwnedTarget {
  return { target: `Token/${id}`, owner: name };
}

export function tokenRoutes({ store, audit, publicUrl }: Uses<'store' | 'audit' | 'publicUrl'>): Route[] {
  async function listed(record: TokenRecord): Promise<ListedToken> {
    const usesJwt = record.role === 'subscriber' && (await store.tokens.hasUsedJwt(record.tenant, record.name));
    return { ...describe(record), ...(usesJwt && { holderUsesJwt: true }) };
  }

  return [
    {
      method: 'POST',
      path: '/admin/tokens',
      allow: [],
      summary: 'Create a token, shown this once',
      body: grant,
      success: [201],
      returns: createdTokenSchema,
      handle: async ({ principal, json }) => {
        const { expiresIn, expiresAt, ...holder } = checked(grant, await json(), 422);
        const expiry = expiresAt === undefined ? expiresIn && Date.now() + expiresIn : Date.parse(expiresAt);
        const { token, record } = mintToken({ ...holder, expiresAt: expiry });
        await store.tokens.add(record);
        audit.action({ ...principal, tenant: record.tenant }, 'create', targetOf(record));
        return { status: 201, body: { ...describe(record), token, brokerUrl: publicUrl } };
      },
    },
    {
      method: 'GET',
      path: '/admin/tokens',
      allow: [],
      summary: 'List the tokens of all tenants',
      returns: tokenListSchema,
      handle: async () => ({ body: { tokens: await Promise.all((await store.tokens.list()).map(listed)) } }),
    },
    {
      method: 'DELETE',
      path: '/admin/tokens/:id',
      allow: [],
      summary: 'Revoke a token',
      success: [204],
      handle: async ({ principal, param }) => {
        const record = await store.tokens.find(param('id'));
        if (!record) throw notFound('No token has this id; the list of tokens shows their ids.');
        await store.tokens.revoke(record);
        audit.action({ ...principal, tenant: record.tenant }, 'revoke', targetOf(record));
        return { status: 204 };
      },
    },
  ];
}
