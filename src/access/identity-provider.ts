// Lets clients and people in with JWTs of the hospital's own identity provider.
import { errors, type JWTPayload, jwtVerify, type JWTVerifyOptions, type JWTVerifyResult } from 'jose';
import { DEFAULT_TENANT, isTenant, TENANT_RULE } from '../config/setting-types.js';
import type { Settings } from '../config/settings.js';
import { textOf } from '../fhir/json.js';
import type { Outbound } from '../network/outbound.js';
import type { Logger } from '../telemetry/log.js';
import { faultOf, issuerOf, type JwtFault, jwtFaultReporter, lightweightHint, missingRole } from './jwt-faults.js';
import { clientOf, isAccessToken, isPersons, isSenderBound } from './jwt-kinds.js';
import { isName, NAME_RULE, type Principal } from './principal.js';
import { keysUnavailable, ProviderKeys } from './provider-keys.js';
import { assignedRolesOf, rolesOfScopes, scopesOf } from './scopes.js';

const IDENTITY_PROVIDER = 'jwt';

const CLOCK_TOLERANCE_SECONDS = 5;

/** Returns nothing for a JWT that does not pass. */
export type JwtCheck = (jwt: string) => Promise<Principal | undefined>;

type Report = (fault: JwtFault) => void;

function faultOfKind(token: JWTVerifyResult): JwtFault | undefined {
  if (isSenderBound(token.payload)) {
    const detail =
      'it is bound to a key (cnf), by DPoP or a client certificate, and the broker checks no such proof; let the client get a plain Bearer token';
    return { cause: 'bound', detail };
  }
  if (isAccessToken(token)) return undefined;
  return { cause: 'kind', detail: 'it is an ID token, or another that is no access token; send the access token' };
}

/** No client or token can have a name that starts with `@`, so a person never owns what one of those does. */
function nameOf(claims: JWTPayload, isPerson: boolean): string | JwtFault {
  // Keycloak's lightweight token of a person has no subject, only a session.
  const id = isPerson ? textOf(claims.sub ?? claims.sid) : (clientOf(claims) ?? textOf(claims.sub));
  if (id !== undefined && isName(id)) return isPerson ? `@person:${id}` : id;
  const claim = isPerson ? "it is a person's token, and its sub" : 'its client_id, azp, appid or sub';
  return { cause: 'name', detail: `${claim} must be a name of ${NAME_RULE}` };
}

/** A claim that is mapped from groups, or from an attribute with several values, is a list even with one value. */
function tenantOf(claims: JWTPayload, claim: string | undefined): string | JwtFault {
  if (claim === undefined) return DEFAULT_TENANT;
  const [first, ...more] = [claims[claim] ?? []].flat();
  const tenant = textOf(first);
  if (tenant !== undefined && isTenant(tenant) && more.length === 0) return tenant;
  const fault =
    first === undefined
      ? `is missing; have the provider add it to the access token, in Keycloak by a mapper${lightweightHint(claims)}`
      : `must be one name of ${TENANT_RULE}, as a string or a list of one`;
  return { cause: 'tenant', detail: `its tenant claim ${claim} (BROKER_JWT_TENANT_CLAIM) ${fault}` };
}

function principalOf(token: JWTVerifyResult, settings: Settings, report: Report): Principal | undefined {
  const claims = token.payload;
  const isPerson = isPersons(claims, settings.BROKER_JWT_MACHINE_CLIENTS);
  const client = clientOf(claims) ?? (isPerson ? undefined : textOf(claims.sub));
  const name = faultOfKind(token) ?? nameOf(claims, isPerson);
  if (typeof name !== 'string') {
    report({ ...name, client });
    return undefined;
  }
  const tenant = tenantOf(claims, settings.BROKER_JWT_TENANT_CLAIM);
  if (typeof tenant !== 'string') {
    report({ ...tenant, client });
    return undefined;
  }

  // A scope says what the client may do, and is in the token of everybody who signs in through that client.
  const grants = [
    ...(isPerson ? [] : scopesOf(claims)),
    ...assignedRolesOf(claims, settings.BROKER_JWT_AUDIENCE ?? ''),
  ];
  const roles = rolesOfScopes(grants);
  if (roles.length === 0) report({ ...missingRole(claims, grants, isPerson), client });
  return { name, tenant, credential: IDENTITY_PROVIDER, roles, expiresAt: claims.exp && claims.exp * 1000 };
}

/** If no known key fits, the provider may have begun to sign with a new one, so its keys are fetched again first. */
async function verify(jwt: string, keys: ProviderKeys, options: JWTVerifyOptions): Promise<JWTVerifyResult> {
  try {
    return await jwtVerify(jwt, async (...token) => (await keys.current())(...token), options);
  } catch (error) {
    const isUnknownKey = error instanceof errors.JWKSNoMatchingKey;
    const mayBeNewKey = isUnknownKey || error instanceof errors.JWSSignatureVerificationFailed;
    if (!mayBeNewKey || issuerOf(jwt) !== options.issuer) throw error;
    const newest = await keys.newest();
    if (!newest) throw isUnknownKey ? keysUnavailable() : error;
    return jwtVerify(jwt, newest, options);
  }
}

/** Checks tokens of the hospital's own identity provider, and logs why one does not pass. */
export function jwtCheck(settings: Settings, outbound: Outbound, log: Logger): JwtCheck {
  const { BROKER_JWT_JWKS_URL: jwksUrl, BROKER_JWT_ISSUER: issuer = '', BROKER_JWT_AUDIENCE: audience } = settings;
  const report = jwtFaultReporter(log);
  const keys = jwksUrl && new ProviderKeys(jwksUrl, outbound, report);
  return async (jwt) => {
    if (!keys) {
      if (jwt.startsWith('eyJ')) report({ cause: 'no-provider', detail: 'BROKER_JWT_ISSUER is not set' });
      return undefined;
    }
    try {
      const options = { issuer, audience, requiredClaims: ['exp'], clockTolerance: CLOCK_TOLERANCE_SECONDS };
      return principalOf(await verify(jwt, keys, options), settings, report);
    } catch (error) {
      if (!(error instanceof errors.JOSEError || error instanceof TypeError)) throw error;
      report(faultOf(error, jwt, issuer));
      return undefined;
    }
  };
}
