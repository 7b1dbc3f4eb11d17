// Checks the OAuth2 client with which the broker is to log in to a subscriber's endpoint. No message repeats a value.
import type { OAuthClient } from '../config/login.js';
import { SetupError } from '../config/setup-error.js';
import { parseSigningKey, privateJwkText } from '../config/signing-key.js';
import { type Finding, problem, Refusal } from '../fhir/outcome.js';
import { signAssertion } from '../network/credentials.js';
import { aboutTokenEndpoint } from '../network/guard.js';
import type { Outbound } from '../network/outbound.js';
import { CLIENT_AUTH_METHODS, type EndpointClient } from '../store/subscriptions/subscription.js';
import { parseEndpoint } from './channel-rules.js';
import { MASK } from './headers.js';

const SIGNED = 'private_key_jwt';
const BY_SECRET = ['clientSecret'];
const BY_KEY = ['clientKey', 'clientKeyId', 'assertionAudience'];

export const OAUTH_PARAMETERS = ['tokenUrl', 'clientId', ...BY_SECRET, 'scope', 'clientAuth', ...BY_KEY];

const NAMES = {
  tokenUrl: 'The token endpoint',
  method: 'clientAuth',
  keyId: 'clientKeyId',
  audience: 'assertionAudience',
};

/** Enough for an RSA key of 8,192 bits. A larger one would cost every tenant time at each login. */
const MAX_KEY_LENGTH = 8192;

const PRINTABLE = /^[^\p{Control}\p{Surrogate}]{1,4096}$/u;

function faultOfText(name: string, value: string | undefined): string | undefined {
  if (value === undefined) return `${name} is required.`;
  if (value === MASK) return `Send the value of ${name} instead of the mask.`;
  return PRINTABLE.test(value) ? undefined : `${name} may have 4096 characters, and no control characters.`;
}

async function faultOfUrl(url: URL | undefined, outbound: Outbound): Promise<string | undefined> {
  if (!url) return 'tokenUrl is required, and must be an absolute https URL without spaces.';
  if (url.username + url.password !== '')
    return 'tokenUrl must not contain credentials; give them as clientId and clientSecret.';
  const objection = await outbound.vet(url);
  return objection && `tokenUrl is refused. ${aboutTokenEndpoint(objection)}`;
}

type Proof = Pick<EndpointClient, 'method' | 'secret' | 'assertion'>;
type Given = Partial<Record<string, string>>;

/** Returns the proof, or what is wrong with it. */
function secretProof({ clientSecret }: Given, clientAuth: string): Proof | string {
  const method = CLIENT_AUTH_METHODS.find((each) => each === clientAuth);
  if (!method) return `clientAuth must be ${CLIENT_AUTH_METHODS.join(' or ')} for a secret, or ${SIGNED} for a key.`;
  return faultOfText('clientSecret', clientSecret) ?? { method, secret: clientSecret ?? '' };
}

/**
 * The key is the subscriber's own. With a key of the broker's, one subscriber could have assertions signed for
 * another's client, and sent to itself.
 */
async function keyProof({ tokenUrl = '', clientKey, clientKeyId, assertionAudience }: Given): Promise<Proof | string> {
  if (clientKey === undefined) return `clientKey is required for ${SIGNED}.`;
  if (clientKey.length > MAX_KEY_LENGTH) return `clientKey may have ${MAX_KEY_LENGTH} characters.`;
  const audience = assertionAudience ?? tokenUrl;
  try {
    const key = parseSigningKey(clientKey, 'clientKey');
    await signAssertion('', audience, key);
    const assertion = { key: privateJwkText({ ...key, kid: clientKeyId ?? key.kid }), audience };
    return { method: 'post', secret: '', assertion };
  } catch (error) {
    return error instanceof SetupError ? error.message : 'clientKey cannot sign with the algorithm in its alg.';
  }
}

/** Reports everything at once. */
export async function readEndpointClient(parameters: URLSearchParams, outbound: Outbound): Promise<EndpointClient> {
  const given: Given = Object.fromEntries(parameters);
  const { tokenUrl = '', clientId, scope, clientAuth = given.clientKey === undefined ? 'basic' : SIGNED } = given;
  const url = parseEndpoint(tokenUrl);
  const proof = clientAuth === SIGNED ? await keyProof(given) : secretProof(given, clientAuth);
  const misplaced = (clientAuth === SIGNED ? BY_SECRET : BY_KEY).filter((name) => name in given);
  const findings: Finding[] = [
    await faultOfUrl(url, outbound),
    faultOfText('clientId', clientId),
    typeof proof === 'string' && proof,
    scope && faultOfText('scope', scope),
    ...['clientKeyId', 'assertionAudience'].map((name) => name in given && faultOfText(name, given[name])),
    ...misplaced.map((name) => `${name} ${clientAuth === SIGNED ? 'does not go' : 'goes only'} with ${SIGNED}.`),
  ].flatMap((fault) => (fault ? problem('value', fault, 'Parameters.parameter') : []));
  if (!url || !clientId || typeof proof === 'string' || findings.length > 0) throw new Refusal(422, findings);
  return { tokenUrl: url.href, id: clientId, ...proof, ...(scope && { scope }) };
}

/** The stored client, ready to log in with. */
export function oauthClientOf({ tokenUrl, id, scope, method, secret, assertion }: EndpointClient): OAuthClient {
  const proof: OAuthClient['proof'] = assertion
    ? { method: SIGNED, key: parseSigningKey(assertion.key, 'clientKey'), audience: assertion.audience }
    : { method, secret };
  return { names: NAMES, tokenUrl: new URL(tokenUrl), isTrusted: false, id, scope, proof };
}
