// Checks the OAuth2 client with which the broker is to log in to a subscriber's endpoint. No message repeats a value.
import { type Finding, problem, Refusal } from '../fhir/outcome.js';
import { aboutTokenEndpoint } from '../network/guard.js';
import type { Outbound } from '../network/outbound.js';
import { CLIENT_AUTH_METHODS, type EndpointClient } from '../store/subscriptions/subscription.js';
import { parseEndpoint } from './channel-rules.js';
import { MASK } from './headers.js';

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

/** Reports everything at once. */
export async function readEndpointClient(given: URLSearchParams, outbound: Outbound): Promise<EndpointClient> {
  const { tokenUrl = '', clientId, clientSecret, scope, clientAuth = 'basic' } = Object.fromEntries(given);
  const url = parseEndpoint(tokenUrl);
  const method = CLIENT_AUTH_METHODS.find((each) => each === clientAuth);
  const findings: Finding[] = [
    await faultOfUrl(url, outbound),
    faultOfText('clientId', clientId),
    faultOfText('clientSecret', clientSecret),
    scope && faultOfText('scope', scope),
    method ? undefined : `clientAuth must be ${CLIENT_AUTH_METHODS.join(' or ')}.`,
  ].flatMap((fault) => (fault ? problem('value', fault, 'Parameters.parameter') : []));
  if (!url || !clientId || !clientSecret || !method || findings.length > 0) throw new Refusal(422, findings);
  return { tokenUrl: url.href, id: clientId, secret: clientSecret, method, ...(scope && { scope }) };
}
