// Says why a JWT was not let in, for the log. The client is told nothing of it, and the log nothing of the token.
import { decodeJwt, errors, type JWTPayload } from 'jose';
import { LRUCache } from 'lru-cache';
import { textOf } from '../fhir/json.js';
import { quoted } from '../fhir/outcome.js';
import type { Logger } from '../telemetry/log.js';
import { clientOf, isKeycloakLightweight } from './jwt-kinds.js';

export interface JwtFault {
  /** One of a few fixed words. */
  cause: string;
  detail: string;
  /** Only from a token whose signature is good. */
  client?: string;
}

const REPEAT_MS = 10_000;
const MAX_LOGGED_GRANTS = 10;

/** For a claim that is missing: a lightweight token leaves out even those that have a mapper. */
export function lightweightHint(claims: JWTPayload): string {
  return isKeycloakLightweight(claims)
    ? '; this is a lightweight token, so switch on "Add to lightweight access token" in the mapper'
    : '';
}

export function missingRole(claims: JWTPayload, grants: string[], isPerson: boolean): JwtFault {
  // A scope's query may name a patient.
  const shown = grants.slice(0, MAX_LOGGED_GRANTS).map((grant) => quoted(grant.replace(/\?.*/, '?…')));
  const has = `it has ${shown.join(', ') || 'none'}${lightweightHint(claims)}`;
  if (!isPerson) {
    const detail = `it has no role, which takes a scope or role such as system.Subscription.write; ${has}`;
    return { cause: 'role', detail };
  }
  const detail = `it is a person's token, whose scopes do not count, and has no role such as system.AuditEvent.read; ${has}. If it is a client's own token, have the provider add the claim grant_type with the value client_credentials`;
  return { cause: 'person', detail };
}

/** Claims are checked after the signature, so these values are the provider's own and may be repeated. */
function claimFault({ claim, reason, payload }: errors.JWTClaimValidationFailed): JwtFault {
  const values = [payload[claim]].flat().flatMap((value) => textOf(value) ?? []);
  const given = values.slice(0, 5).map(quoted).join(', ') || 'missing';
  if (claim === 'iss') return { cause: 'issuer', detail: `its issuer (iss) is ${given}, not BROKER_JWT_ISSUER` };
  if (claim === 'aud') {
    const remedy = `have the provider add that audience, in Keycloak by an Audience mapper${lightweightHint(payload)}`;
    return { cause: 'audience', detail: `its audience (aud) is ${given}, not BROKER_JWT_AUDIENCE; ${remedy}` };
  }
  if (claim === 'nbf' && reason === 'check_failed') {
    return { cause: 'early', detail: "it is not valid yet (nbf); compare the broker's clock with the provider's" };
  }
  return { cause: 'claim', detail: `its ${claim} claim is ${reason === 'missing' ? 'missing' : 'not valid'}` };
}

export function issuerOf(jwt: string): string | undefined {
  try {
    return decodeJwt(jwt).iss;
  } catch {
    return undefined;
  }
}

export function faultOf(error: Error, jwt: string, issuer: string): JwtFault {
  if (error instanceof errors.JWTExpired) {
    return {
      cause: 'expired',
      client: clientOf(error.payload),
      detail: "it has expired (exp); if it is new, compare the broker's clock with the provider's",
    };
  }
  if (error instanceof errors.JWTClaimValidationFailed)
    return { ...claimFault(error), client: clientOf(error.payload) };
  if (error instanceof errors.JWSInvalid || error instanceof errors.JWTInvalid) {
    return { cause: 'malformed', detail: "it is neither a signed JWT nor one of the broker's tokens" };
  }
  if (issuerOf(jwt) !== issuer) {
    return {
      cause: 'foreign',
      detail: 'its issuer (iss) is not BROKER_JWT_ISSUER, and no key at BROKER_JWT_JWKS_URL verifies it',
    };
  }
  if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys) {
    return { cause: 'key', detail: 'its key (kid) is unknown at BROKER_JWT_JWKS_URL, or not the only one that fits' };
  }
  if (error instanceof errors.JWSSignatureVerificationFailed) {
    return { cause: 'signature', detail: 'its signature does not match the key at BROKER_JWT_JWKS_URL' };
  }
  return {
    cause: 'algorithm',
    detail: 'its algorithm (alg) or its key is not supported; it must be signed with a private key',
  };
}

/**
 * Anyone can send a bad token, so each cause is logged only now and then, with the count of those left out.
 * Clients are counted apart, so that a busy one hides no other.
 */
export function jwtFaultReporter(log: Logger): (fault: JwtFault) => void {
  const logged = new LRUCache<string, { quietUntil: number; unlogged: number }>({ max: 1000 });
  return ({ cause, detail, client }) => {
    const key = `${cause} ${client ?? ''}`;
    const last = logged.get(key);
    if (last && performance.now() < last.quietUntil) {
      last.unlogged += 1;
      return;
    }
    logged.set(key, { quietUntil: performance.now() + REPEAT_MS, unlogged: 0 });
    const headline = cause === 'keys-away' ? 'the identity provider fails' : 'a JWT is refused';
    log.warn({ cause, client, unlogged: last?.unlogged }, `${headline}: ${detail}`);
  };
}
