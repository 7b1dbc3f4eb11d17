// Logs in to an upstream server, and keeps its access token fresh.
import { randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';
import { request } from 'undici';
import { z } from 'zod';
import type { Login, OAuthClient } from '../../config/login.js';
import { codeOf } from '../../config/setup-error.js';
import { publicJwkOf, type SigningKey } from '../../config/signing-key.js';
import type { Outbound } from '../../network/outbound.js';
import { UpstreamError } from './upstream-error.js';

/** A token is renewed when this share of its life has passed. */
const RENEW_AT = 0.8;

/** SMART allows five minutes; the rest is room for a clock that is ahead. */
const ASSERTION_LIFE = '4m';

const grant = z.object({ access_token: z.string(), expires_in: z.coerce.number().default(300) });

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

async function assertion({ id, tokenUrl }: OAuthClient, key: SigningKey): Promise<string> {
  const { kid } = await publicJwkOf(key);
  return new SignJWT({ iss: id, sub: id, aud: tokenUrl.href, jti: randomUUID() })
    .setProtectedHeader({ alg: key.alg, typ: 'JWT', kid })
    .setIssuedAt()
    .setExpirationTime(ASSERTION_LIFE)
    .sign(key.key);
}

async function proofOf(client: OAuthClient): Promise<Proof> {
  const { id, proof } = client;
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
          client_assertion: await assertion(client, proof.key),
        },
      };
  }
}

/** How the watcher or the relay proves itself: by a fixed header, or by OAuth2 client credentials. */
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

  /** After a 401. Returns whether there was a token, and so whether another try could go better. */
  forget(): boolean {
    const hadToken = this.token !== undefined;
    this.token = undefined;
    return hadToken;
  }

  private async fetchToken(client: OAuthClient, signal: AbortSignal): Promise<Token> {
    const { prefix, tokenUrl, scope } = client;
    const { headers, form } = await proofOf(client);
    const { statusCode, body } = await request(tokenUrl, {
      method: 'POST',
      signal,
      dispatcher: this.outbound.toTrusted(tokenUrl),
      headers: { ...headers, 'content-type': 'application/x-www-form-urlencoded' },
      body: new URLSearchParams({ grant_type: 'client_credentials', ...(scope && { scope }), ...form }).toString(),
    }).catch((error: unknown) => {
      throw new UpstreamError(`${prefix}_TOKEN_URL cannot be reached (${codeOf(error) ?? 'no answer'}).`);
    });
    const answer = await body.json().catch(() => undefined);
    const { data } = grant.safeParse(answer);
    if (data) return { value: data.access_token, renewAt: performance.now() + data.expires_in * 1000 * RENEW_AT };
    const code = denial.safeParse(answer).data?.error;
    throw new UpstreamError(
      `${prefix}_TOKEN_URL answered HTTP ${statusCode} without a token${code ? ` (${code})` : ''}.`,
    );
  }
}
