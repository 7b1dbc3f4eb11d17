// Keeps a copy of the identity provider's public keys, through a rotation of them and through an outage.
import { setTimeout as sleep } from 'node:timers/promises';
import { createLocalJWKSet, type JWTVerifyGetKey } from 'jose';
import { request } from 'undici';
import { z } from 'zod';
import { codeOf } from '../config/setup-error.js';
import { type Refusal, tryLater } from '../fhir/outcome.js';
import type { Outbound } from '../network/outbound.js';
import type { JwtFault } from './jwt-faults.js';

/** A key that the provider has withdrawn is trusted for this long at most, while the provider answers. */
const FRESH_MS = 10 * 60_000;

/** While the provider does not answer, its last keys serve until they are this old. */
const USABLE_HOURS = 6;

/** Anyone can send a token with an unknown key, so fetches are this far apart. */
const FETCH_GAP_MS = 1000;

const FETCH_TIMEOUT_MS = 5000;
const RETRY_AFTER_SECONDS = 5;

const keySet = z.object({ keys: z.array(z.looseObject({})) });

export function keysUnavailable(): Refusal {
  return tryLater(503, "The identity provider's keys cannot be fetched from BROKER_JWT_JWKS_URL.", RETRY_AFTER_SECONDS);
}

/** The keys at BROKER_JWT_JWKS_URL, as this process last saw them. */
export class ProviderKeys {
  private copy: { keys: JWTVerifyGetKey; fetchedAt: number } | undefined;
  private last: { startedAt: number; keys: Promise<JWTVerifyGetKey | undefined> } | undefined;
  /** The fetch that waits for its turn. All who ask meanwhile share it. */
  private next: Promise<JWTVerifyGetKey | undefined> | undefined;
  private isAway = false;

  constructor(
    private readonly url: URL,
    private readonly outbound: Outbound,
    private readonly report: (fault: JwtFault) => void,
  ) {}

  /** Refuses with a 503 if there are none that may be used. */
  async current(): Promise<JWTVerifyGetKey> {
    const fresh = this.youngerThan(FRESH_MS);
    if (fresh) return fresh;
    const usable = this.youngerThan(USABLE_HOURS * 3_600_000);
    const fetching = this.newest();
    // A provider that hangs must not hold up every request, so only the first ones wait for it.
    const keys = usable && this.isAway ? usable : ((await fetching) ?? usable);
    if (!keys) throw keysUnavailable();
    return keys;
  }

  /** The keys by a fetch that starts after this call, and so has any key that is in use by now. None if it fails. */
  newest(): Promise<JWTVerifyGetKey | undefined> {
    return (this.next ??= this.fetchInTurn());
  }

  private youngerThan(ms: number): JWTVerifyGetKey | undefined {
    return this.copy && performance.now() - this.copy.fetchedAt < ms ? this.copy.keys : undefined;
  }

  private async fetchInTurn(): Promise<JWTVerifyGetKey | undefined> {
    await this.last?.keys;
    const waitMs = (this.last?.startedAt ?? -Infinity) + FETCH_GAP_MS - performance.now();
    if (waitMs > 0) await sleep(waitMs, undefined, { ref: false });
    this.next = undefined;
    this.last = { startedAt: performance.now(), keys: this.fetch() };
    return this.last.keys;
  }

  private async fetch(): Promise<JWTVerifyGetKey | undefined> {
    const answer = await this.download().catch((error: unknown) => codeOf(error) ?? 'no answer');
    this.isAway = typeof answer === 'string';
    if (typeof answer !== 'string') {
      this.copy = { keys: answer, fetchedAt: performance.now() };
      return answer;
    }
    const effect = this.youngerThan(USABLE_HOURS * 3_600_000)
      ? `the last keys serve until they are ${USABLE_HOURS} hours old`
      : 'every JWT is answered with 503';
    const detail = `the keys cannot be fetched from BROKER_JWT_JWKS_URL (${answer}); ${effect}`;
    this.report({ cause: 'keys-away', detail });
    return undefined;
  }

  /** Returns the keys, or why the answer has none. */
  private async download(): Promise<JWTVerifyGetKey | string> {
    const { url, outbound } = this;
    const signal = AbortSignal.timeout(FETCH_TIMEOUT_MS);
    const { statusCode, body } = await request(url, { signal, dispatcher: outbound.toTrusted(url) });
    const { data } = keySet.safeParse(await body.json().catch(() => undefined));
    if (statusCode !== 200) return `HTTP ${statusCode}`;
    return data ? createLocalJWKSet(data) : "the answer is no key set; use the jwks_uri of the provider's metadata";
  }
}
