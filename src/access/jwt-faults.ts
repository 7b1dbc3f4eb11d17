// Says why a JWT was not let in, for the log. The client is told nothing of it, and the log nothing of the token.
import { decodeJwt, errors } from 'jose';
import { textOf } from '../fhir/json.js';
import { quoted } from '../fhir/outcome.js';
import type { Logger } from '../telemetry/log.js';

export interface JwtFault {
  /** One of a few fixed words. */
  cause: string;
  detail: string;
  client?: string;
}

const REPEAT_MS = 10_000;

/** Claims are checked after the signature, so these values are the provider's own and may be repeated. */
function claimFault({ claim, reason, payload }: errors.JWTClaimValidationFailed): JwtFault {
  const values = [payload[claim]].flat().flatMap((value) => textOf(value) ?? []);
  const given = values.slice(0, 5).map(quoted).join(', ') || 'missing';
  if (claim === 'iss') return { cause: 'issuer', detail: `its issuer (iss) is ${given}, not BROKER_JWT_ISSUER` };
  if (claim === 'aud') return { cause: 'audience', detail: `its audience (aud) is ${given}, not BROKER_JWT_AUDIENCE` };
  if (claim === 'nbf' && reason === 'check_failed') {
    return { cause: 'early', detail: "it is not valid yet (nbf); compare the broker's clock with the provider's" };
  }
  return { cause: 'claim', detail: `its ${claim} claim is ${reason === 'missing' ? 'missing' : 'not valid'}` };
}

function issuerOf(jwt: string): string | undefined {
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
      detail: "it has expired (exp); if it is new, compare the broker's clock with the provider's",
    };
  }
  if (error instanceof errors.JWTClaimValidationFailed) return claimFault(error);
  if (error instanceof errors.JWSInvalid || error instanceof errors.JWTInvalid) {
    return { cause: 'malformed', detail: "it is neither a signed JWT nor one of the broker's tokens" };
  }
  if (error instanceof errors.JWKSInvalid) {
    return {
      cause: 'key-set',
      detail: "BROKER_JWT_JWKS_URL serves no key set; use the jwks_uri of the provider's metadata",
    };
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

/** Anyone can send a bad token, so each cause is logged only now and then, with the count of those left out. */
export function jwtFaultReporter(log: Logger): (fault: JwtFault) => void {
  const causes = new Map<string, { quietUntil: number; unlogged: number }>();
  return ({ cause, detail, client }) => {
    const last = causes.get(cause);
    if (last && performance.now() < last.quietUntil) {
      last.unlogged += 1;
      return;
    }
    causes.set(cause, { quietUntil: performance.now() + REPEAT_MS, unlogged: 0 });
    log.warn({ cause, client, unlogged: last?.unlogged }, `a JWT is refused: ${detail}`);
  };
}
