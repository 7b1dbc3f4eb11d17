// Logs in to another server, and keeps its access token fresh.
import { randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';
import { type Dispatcher, request } from 'undici';
import { z } from 'zod';
import type { Login, OAuthClient } from '../config/login.js';
import { codeOf } from '../config/setup-error.js';
import { publicJwkOf, type SigningKey } from '../config/signing-key.js';
import { quoted } from '../fhir/outcome.js';
import type { Outbound } from './outbound.js';
import { retryAfterMs } from './retry-after.js';

/** A token is renewed when this share of its life has passed. */
const RENEW_AT = 0.8;

/** SMART allows five minutes; the rest is room for a clock that is ahead. */
const ASSERTION_LIFE = '4m';

/** Room for a token with hundreds of claims. A subscriber's server may send without end. */
const MAX_ANSWER_BYTES = 256 * 1024;

const ASSUMED_LIFE_SECONDS = 300;

/** The token must be fit for a header. A life that is null or empty is none given, rather than zero. */
const grant = z.object({
  access_token: z
    .string()
    .trim()
    .regex(/^[ -~]+$/),
  expires_in: z
    .union([z.number(), z.string().trim().min(1).transform(Number)])
    .pipe(z.number().min(0))
    .catch(ASSUMED_LIFE_SECONDS),
});

/** Only RFC 6749's own codes are repeated. Free text might echo the secret. */
const denial = z.object({
  error: z.enum([
    'invalid_request',
    'invalid_client',
    'invalid_grant',
    'unauthorized_client',
    'unsupported_grant_type',
    'invalid_scope',
  ]),
});

interface Token {
  value: string;
  renewAt: number;
}

interface Proof {
  headers?: Record<string, string>;
  form?: Record<string, string>;
}

/** The message is the broker's own, and safe to show. If no answer came, `cause` is why. */
export class NoToken extends Error {
  constructor(
    message: string,
    /** If the token endpoint has asked for a wait. */
    readonly waitMs?: number,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

async function jsonIn(body: AsyncIterable<Buffer>): Promise<unknown> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of body) {
    if ((bytes += chunk.length) > MAX_ANSWER_BYTES) return undefined;
    chunks.push(chunk);
  }
  return JSON.parse(new TextDecoder().decode(Buffer.concat(chunks)));
}

export async function signAssertion(id: string, audience: string, key: SigningKey): Promise<string> {
  const { kid } = await publicJwkOf(key);
  return new SignJWT({ iss: id, sub: id, aud: audience, jti: randomUUID() })
    .setProtectedHeader({ alg: key.alg, typ: 'JWT', kid })
    .setIssuedAt()
    .setExpirationTime(ASSERTION_LIFE)
    .sign(key.key);
}

async function proofOf({ id, proof }: OAuthClient): Promise<Proof> {
  switch (proof.method) {
    case 'basic':
      return {
        headers: { authorization: `Basic ${btoa(`${encodeURIComponent(id)}:${encodeURIComponent(proof.secret)}`)}` },
      };
    case 'post':
      return { form: { client_id: id, client_secret: proof.secret } };
    case 'private_key_jwt':
      return {
        form: {
          client_id: id,
          client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
          client_assertion: await signAssertion(id, proof.audience, proof.key),
        },
      };
  }
}

/** A server does not say why it refuses a client, so this names what it may have expected in another way. */
async function adviceFor({ id, proof, names }: OAuthClient): Promise<string> {
  if (proof.method === 'private_key_jwt') {
    const { kid = '' } = await publicJwkOf(proof.key);
    // The audience is the token URL by default, whose login or query may be a secret.
    const audience = proof.audience.replace(/\/\/[^/]*@/, '//…@').replace(/\?.*/s, '?…');
    return ` The assertion had the aud ${quoted(audience)} and the kid ${quoted(kid)}. If the server expects others, set ${names.audience} or ${names.keyId}.`;
  }
  const isEncoded = proof.method === 'basic' && [id, proof.secret].some((text) => encodeURIComponent(text) !== text);
  return isEncoded
    ? ` HTTP Basic sends the client's id and secret percent-encoded, and some servers do not decode them. If both are right, set ${names.method}=post to send them in the form.`
    : '';
}

/** How the broker proves itself to an upstream server or an endpoint: by a fixed header, or by OAuth2 client credentials. */
export class Credentials {
  private token: Token | undefined;

  constructor(
    private readonly login: Login,
    private readonly outbound: Outbound,
  ) {}

  async headers(signal: AbortSignal): Promise<Record<string, string>> {
    const { header, client } = this.login;
    if (!client) return { ...header };
    if (!this.token || this.token.renewAt <= performance.now()) this.token = await this.fetchToken(client, signal);
    return { ...header, authorization: `Bearer ${this.token.value}` };
  }

  /** After a refusal. Returns whether there was a token, and so whether another try could go better. */
  forget(): boolean {
    const hadToken = this.token !== undefined;
    this.token = undefined;
    return hadToken;
  }

  private async fetchToken(client: OAuthClient, signal: AbortSignal): Promise<Token> {
    const askedAt = performance.now();
    const proof = await proofOf(client);
    const { statusCode, headers, body } = await this.ask(client, proof, signal).catch((error: unknown) => {
      throw new NoToken(`${client.names.tokenUrl} cannot be reached (${codeOf(error) ?? 'no answer'}).`, undefined, {
        cause: error,
      });
    });
    const answer = await jsonIn(body).catch(() => undefined);
    const { data } = grant.safeParse(answer);
    if (data) return { value: data.access_token, renewAt: askedAt + data.expires_in * 1000 * RENEW_AT };
    const isRedirect = statusCode >= 300 && statusCode < 400;
    const why = isRedirect ? 'redirects are not followed' : denial.safeParse(answer).data?.error;
    const isClientRefused = statusCode === 401 || why === 'invalid_client' || why === 'unauthorized_client';
    const advice = isClientRefused ? await adviceFor(client) : '';
    throw new NoToken(
      `${client.names.tokenUrl} answered HTTP ${statusCode} without a token${why ? ` (${why})` : ''}.${advice}`,
      retryAfterMs(headers['retry-after']?.toString(), Date.now()),
    );
  }

  private async ask(
    { tokenUrl, isTrusted, scope }: OAuthClient,
    { headers, form }: Proof,
    signal: AbortSignal,
  ): Promise<Dispatcher.ResponseData> {
    const { outbound } = this;
    return request(tokenUrl, {
      method: 'POST',
      signal,
      dispatcher: isTrusted ? outbound.toTrusted(tokenUrl) : (await outbound.toEndpoint(tokenUrl.href)).dispatcher,
      headers: { ...headers, accept: 'application/json', 'content-type': 'application/x-www-form-urlencoded' },
      body: new URLSearchParams({ grant_type: 'client_credentials', ...(scope && { scope }), ...form }).toString(),
    });
  }
}
