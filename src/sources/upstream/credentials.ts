// Logs in to an upstream server, and keeps its access token fresh.
import { request } from 'undici';
import { z } from 'zod';
import type { Settings } from '../../config/settings.js';
import type { Outbound } from '../../network/outbound.js';
import { UpstreamError } from './upstream-error.js';

/** A token is renewed when this share of its life has passed. */
const RENEW_AT = 0.8;

const grant = z.object({ access_token: z.string(), expires_in: z.coerce.number().default(300) });

/** How the watcher proves itself: by a fixed header, or by OAuth2 client credentials. */
export class Credentials {
  private token: { value: string; renewAt: number } | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly outbound: Outbound,
  ) {}

  async headers(signal: AbortSignal): Promise<Record<string, string>> {
    const { BROKER_WATCH_HEADER: header, BROKER_WATCH_TOKEN_URL: tokenUrl } = this.settings;
    if (!tokenUrl) return { ...header };
    if (!this.token || this.token.renewAt <= Date.now()) this.token = await this.fetchToken(tokenUrl, signal);
    return { ...header, authorization: `Bearer ${this.token.value}` };
  }

  /** After a 401. Returns whether there was a token, and so whether another try could go better. */
  forget(): boolean {
    const hadToken = this.token !== undefined;
    this.token = undefined;
    return hadToken;
  }

  private async fetchToken(url: URL, signal: AbortSignal): Promise<{ value: string; renewAt: number }> {
    const {
      BROKER_WATCH_CLIENT_ID: id = '',
      BROKER_WATCH_CLIENT_SECRET: secret = '',
      BROKER_WATCH_SCOPE: scope,
    } = this.settings;
    const { statusCode, body } = await request(url, {
      method: 'POST',
      signal,
      dispatcher: this.outbound.toTrusted(url),
      headers: {
        authorization: `Basic ${btoa(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`)}`,
        'content-type': 'application/x-www-form-urlencoded',
      },
      body: new URLSearchParams({ grant_type: 'client_credentials', ...(scope && { scope }) }).toString(),
    });
    const { data } = grant.safeParse(await body.json().catch(() => undefined));
    if (!data) throw new UpstreamError(`BROKER_WATCH_TOKEN_URL answered HTTP ${statusCode} without a token.`);
    return { value: data.access_token, renewAt: Date.now() + data.expires_in * 1000 * RENEW_AT };
  }
}
