// Decides what a verified JWT is: a client's own access token, a person's, or nothing that may be sent as a Bearer.
// No claim says this at every provider, so each rule names the provider or the standard that it comes from.
import type { JWTPayload, JWTVerifyResult } from 'jose';
import { textOf } from '../fhir/json.js';

/** Claims that describe a user or a sign-in. `uid` is Okta's, and `upn` and `unique_name` are Microsoft's. */
const USER_CLAIMS = [
  ...[
    'name',
    'given_name',
    'email',
    'preferred_username',
    'username',
    'user_name',
    'upn',
    'unique_name',
    'uid',
    'fhirUser',
  ],
  ...['sid', 'session_state', 'amr', 'auth_time'],
];

/** Keycloak's `jti` begins with two letters each for the session, the token's weight, and the grant. */
const KEYCLOAK_ID = /^(?:on|of|tr)(?<weight>[rl]t)(?<grant>\w\w):/;

function hasAny(claims: JWTPayload, ...names: string[]): boolean {
  return names.some((name) => claims[name] !== undefined);
}

/** The client that asked for the token, for itself or for a person. */
export function clientOf({ client_id: clientId, azp, appid }: JWTPayload): string | undefined {
  return textOf(clientId ?? azp ?? appid);
}

export function isKeycloakLightweight(claims: JWTPayload): boolean {
  return KEYCLOAK_ID.exec(textOf(claims.jti) ?? '')?.groups?.weight === 'lt';
}

/** A key must be proven with such a token (DPoP, RFC 9449; mutual TLS, RFC 8705), and the broker checks no proof. */
export function isSenderBound(claims: JWTPayload): boolean {
  return hasAny(claims, 'cnf') || claims.typ === 'DPoP';
}

/** An ID, refresh or logout token has the same issuer and key as an access token, and can have the same audience. */
export function isAccessToken({ payload: claims, protectedHeader }: JWTVerifyResult): boolean {
  const mediaType = textOf(protectedHeader.typ)?.toLowerCase() ?? '';
  if (/(id_token|logout|secevent|dpop)\+jwt$/.test(mediaType)) return false;
  if (/^(id|refresh|offline|logout)$/i.test(textOf(claims.typ) ?? '') || claims.token_use === 'id') return false;
  if (hasAny(claims, 'at_hash', 'c_hash', 'events')) return false;
  // Keycloak before version 25 repeats the nonce in its access tokens.
  if (claims.typ === 'Bearer' || mediaType.endsWith('at+jwt')) return true;
  const isEntraIdToken = hasAny(claims, 'tid') && hasAny(claims, 'ver') && clientOf(claims) === undefined;
  return !hasAny(claims, 'nonce') && !isEntraIdToken;
}

/** At Keycloak a client acts as a user of its own, the service account, which has a name and may have a session. */
function isKeycloakServiceAccount(claims: JWTPayload): boolean {
  if (hasAny(claims, 'clientHost')) return true;
  // A person may choose a name like it too, but has a session, and cannot have the very name of this client's account.
  const name = textOf(claims.preferred_username) ?? '';
  if (!hasAny(claims, 'sid', 'session_state')) return name.startsWith('service-account-');
  return hasAny(claims, 'client_id', 'clientId') && name === `service-account-${clientOf(claims)?.toLowerCase()}`;
}

/** Whether the token is a person's, if its provider says so in a way of its own. */
function providersVerdict(claims: JWTPayload): boolean | undefined {
  const grant = KEYCLOAK_ID.exec(textOf(claims.jti) ?? '')?.groups?.grant;
  if (grant === 'cc') return false;
  // A refresh or an exchange can be either's. The code flow and the password grant are always a person's.
  if (grant !== undefined) return ['ac', 'ro'].includes(grant) || !isKeycloakServiceAccount(claims);
  if (isKeycloakServiceAccount(claims)) return false;
  // Entra ID has the optional `idtyp`, and gives an application its object id as the subject.
  if (hasAny(claims, 'idtyp')) return claims.idtyp !== 'app';
  if (hasAny(claims, 'oid') && hasAny(claims, 'sub')) {
    if (claims.oid !== claims.sub) return true;
    // Azure AD B2C does the same for a person, whose token has delegated scopes.
    if (!hasAny(claims, 'scp')) return false;
  }
  // Cognito gives a client's own token an `auth_time` too.
  if (claims.token_use === 'access' && claims.sub === claims.client_id) return hasAny(claims, 'username');
  // WSO2 says it in `aut`. Auth0 names the grant in `gty`, and others in `grant_type`.
  if (hasAny(claims, 'aut')) return claims.aut !== 'APPLICATION';
  const grantType = textOf(claims.gty ?? claims.grant_type) ?? '';
  if (/^client[-_]credentials$/.test(grantType)) return false;
  return ['authorization_code', 'password', 'implicit'].includes(grantType) ? true : undefined;
}

/**
 * In doubt a token is a person's, since a person who is taken for the client reads the client's alerts.
 * `machineClients` are those that, by the operator's word, no person signs in through.
 */
export function isPersons(claims: JWTPayload, machineClients: string[]): boolean {
  const verdict = providersVerdict(claims);
  if (verdict !== undefined) return verdict;
  // Okta names the client in `cid`.
  const client = clientOf(claims) ?? textOf(claims.cid);
  if (machineClients.includes(client ?? textOf(claims.sub) ?? '')) return false;
  if (hasAny(claims, ...USER_CLAIMS)) return true;
  // RFC 9068: without a person, the subject is the client. Some providers add to its name.
  if (client && [client, `${client}@clients`, `service-account-${client}`].includes(claims.sub ?? '')) return false;
  if (client === undefined || claims.sub === undefined) return false;
  // Two providers give a client another subject. Entra ID gives it its rights as roles, and never as scopes alone.
  if (hasAny(claims, 'appid', 'tid')) return hasAny(claims, 'scp') && !hasAny(claims, 'roles');
  // Keycloak, which is known by this `typ`, gives a person a session.
  return claims.typ !== 'Bearer';
}
