// Lets clients in with JWTs of the hospital's own identity provider.
import { createRemoteJWKSet, customFetch, errors, type JWTPayload, jwtVerify, type JWTVerifyGetKey } from 'jose';
import { request } from 'undici';
import { DEFAULT_TENANT, isTenant, TENANT_RULE } from '../config/setting-types.js';
import type { Settings } from '../config/settings.js';
import { codeOf } from '../config/setup-error.js';
import { textOf } from '../fhir/json.js';
import { quoted, tryLater } from '../fhir/outcome.js';
import type { Outbound } from '../network/outbound.js';
import type { Logger } from '../telemetry/log.js';
import { faultOf, type JwtFault, jwtFaultReporter } from './jwt-faults.js';
import { isName, NAME_RULE, type Principal } from './principal.js';
import { grantsOf, rolesOfScopes } from './scopes.js';

export const IDENTITY_PROVIDER = 'jwt';

const CLOCK_TOLERANCE_SECONDS = 5;
const MAX_LOGGED_GRANTS = 10;

/** Returns nothing for a JWT that does not pass. */
export type JwtCheck = (jwt: string) => Promise<Principal | undefined>;

type Report = (fault: JwtFault) => void;

function principalOf(claims: JWTPayload, settings: Settings, report: Report): Principal | undefined {
  const { BROKER_JWT_TENANT_CLAIM: tenantClaim, BROKER_JWT_AUDIENCE: audience = '' } = settings;
  const name = textOf(claims.client_id ?? claims.azp ?? claims.appid ?? claims.sub);
  if (name === undefined || !isName(name)) {
    report({ cause: 'name', detail: `its client_id, azp, appid or sub must be a name of ${NAME_RULE}` });
    return undefined;
  }
  const claimed = tenantClaim === undefined ? DEFAULT_TENANT : claims[tenantClaim];
  const tenant = textOf(claimed);
  if (tenant === undefined || !isTenant(tenant)) {
    const fault = claimed === undefined ? 'is missing' : `must be a string of ${TENANT_RULE}`;
    report({
      cause: 'tenant',
      client: name,
      detail: `its tenant claim ${tenantClaim} (BROKER_JWT_TENANT_CLAIM) ${fault}`,
    });
    return undefined;
  }
  const grants = grantsOf(claims, audience);
  const roles = rolesOfScopes(grants);
  if (roles.length === 0) {
    // A scope's query may name a patient.
    const shown = grants.slice(0, MAX_LOGGED_GRANTS).map((grant) => quoted(grant.replace(/\?.*/, '?…')));
    const detail = `it has no role, which takes a scope or role such as system.Subscription.write; it has ${shown.join(', ') || 'none'}`;
    report({ cause: 'role', client: name, detail });
  }
  return { name, tenant, credential: IDENTITY_PROVIDER, roles, expiresAt: claims.exp && claims.exp * 1000 };
}

function remoteKeys(url: URL, outbound: Outbound, report: Report): JWTVerifyGetKey {
  return createRemoteJWKSet(url, {
    [customFetch]: async (_, { signal }) => {
      let fault: string;
      try {
        const { statusCode, body } = await request(url, { signal, dispatcher: outbound.toTrusted(url) });
        const keySet = await body.json().catch(() => undefined);
        if (statusCode === 200 && keySet !== undefined) return Response.json(keySet);
        fault = statusCode === 200 ? 'the answer is no JSON' : `HTTP ${statusCode}`;
      } catch (error) {
        fault = codeOf(error) ?? 'no answer';
      }
      report({ cause: 'keys-away', detail: `the keys cannot be fetched from BROKER_JWT_JWKS_URL (${fault})` });
      throw tryLater(503, "The identity provider's keys cannot be fetched from BROKER_JWT_JWKS_URL.", 5);
    },
  });
}

/** Checks tokens of the hospital's own identity provider, and logs why one does not pass. */
export function jwtCheck(settings: Settings, outbound: Outbound, log: Logger): JwtCheck {
  const { BROKER_JWT_JWKS_URL: jwksUrl, BROKER_JWT_ISSUER: issuer = '', BROKER_JWT_AUDIENCE: audience } = settings;
  const report = jwtFaultReporter(log);
  const keys = jwksUrl && remoteKeys(jwksUrl, outbound, report);
  return async (jwt) => {
    if (!keys) {
      if (jwt.startsWith('eyJ')) report({ cause: 'no-provider', detail: 'BROKER_JWT_ISSUER is not set' });
      return undefined;
    }
    try {
      const options = { issuer, audience, requiredClaims: ['exp'], clockTolerance: CLOCK_TOLERANCE_SECONDS };
      return principalOf((await jwtVerify(jwt, keys, options)).payload, settings, report);
    } catch (error) {
      if (!(error instanceof errors.JOSEError || error instanceof TypeError)) throw error;
      report(faultOf(error, jwt, issuer));
      return undefined;
    }
  };
}
