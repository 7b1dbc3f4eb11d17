// Lets clients in with JWTs of the hospital's own identity provider.
import { createRemoteJWKSet, customFetch, errors, type JWTPayload, jwtVerify } from 'jose';
import { request } from 'undici';
import { DEFAULT_TENANT, isTenant } from '../config/setting-types.js';
import type { Settings } from '../config/settings.js';
import { textOf } from '../fhir/json.js';
import { tryLater } from '../fhir/outcome.js';
import type { Outbound } from '../network/outbound.js';
import { isName, type Principal } from './principal.js';
import { rolesOfScopes } from './scopes.js';

export const IDENTITY_PROVIDER = 'jwt';

const CLOCK_TOLERANCE_SECONDS = 5;

/** Returns nothing for a JWT that does not pass. */
export type JwtCheck = (jwt: string) => Promise<Principal | undefined>;

function principalOf(claims: JWTPayload, tenantClaim: string | undefined): Principal | undefined {
  const name = textOf(claims.client_id ?? claims.azp ?? claims.appid ?? claims.sub);
  const tenant = tenantClaim === undefined ? DEFAULT_TENANT : textOf(claims[tenantClaim]);
  if (name === undefined || tenant === undefined || !isName(name) || !isTenant(tenant)) return undefined;
  const scopes = [claims.scope, claims.scp].flat().flatMap((value) => textOf(value)?.split(' ') ?? []);
  return { name, tenant, credential: IDENTITY_PROVIDER, roles: rolesOfScopes(scopes) };
}

/** Checks tokens of the hospital's own identity provider, if one is configured. */
export function jwtCheck(settings: Settings, outbound: Outbound): JwtCheck | undefined {
  const { BROKER_JWT_JWKS_URL: jwksUrl, BROKER_JWT_ISSUER: issuer, BROKER_JWT_AUDIENCE: audience } = settings;
  if (!jwksUrl) return undefined;
  const keys = createRemoteJWKSet(jwksUrl, {
    [customFetch]: async (_, { signal }) => {
      try {
        const { statusCode, body } = await request(jwksUrl, { signal, dispatcher: outbound.toTrusted(jwksUrl) });
        const keySet = await body.json();
        if (statusCode === 200) return Response.json(keySet);
      } catch {
        // Refused below, like any other status.
      }
      throw tryLater(503, "The identity provider's keys cannot be fetched from BROKER_JWT_JWKS_URL.", 5);
    },
  });
  return async (jwt) => {
    try {
      const options = { issuer, audience, requiredClaims: ['exp'], clockTolerance: CLOCK_TOLERANCE_SECONDS };
      return principalOf((await jwtVerify(jwt, keys, options)).payload, settings.BROKER_JWT_TENANT_CLAIM);
    } catch (error) {
      if (error instanceof errors.JOSEError || error instanceof TypeError) return undefined;
      throw error;
    }
  };
}
