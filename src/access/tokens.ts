// Makes the broker's own access tokens, and compares them without leaking their timing.
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { TokenRecord } from '../store/tokens/tokens.js';

/** Tokens are 256 random bits, so a fast hash is enough. */
export function hashToken(token: string): string {
  return createHash('sha256').update(token).digest('hex');
}

export function sameHash(a: string, b: string): boolean {
  return timingSafeEqual(Buffer.from(a), Buffer.from(b));
}

export function mintToken(grant: Pick<TokenRecord, 'name' | 'role' | 'tenant' | 'expiresAt'>): {
  token: string;
  record: TokenRecord;
} {
  const id = randomBytes(8).toString('hex');
  const token = `mb_${id}_${randomBytes(32).toString('base64url')}`;
  return { token, record: { id, ...grant, hash: hashToken(token), createdAt: Date.now() } };
}

/** The gate knows nothing of these, so one opens no route. */
export function mintBindingToken(): string {
  return `mbws_${randomBytes(32).toString('base64url')}`;
}

/** Whether a principal's credential is one of the stored tokens. */
export function isTokenId(credential: string): boolean {
  return /^[0-9a-f]{16}$/.test(credential);
}

export function idOfToken(token: string): string | undefined {
  return /^mb_([0-9a-f]{16})_/.exec(token)?.[1];
}
