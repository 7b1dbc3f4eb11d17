// Random nonces, drawn many at a time: one draw costs as much as sealing a resource.
import { randomBytes } from 'node:crypto';

export const NONCE_BYTES = 12;
const DRAWN_AT_ONCE = 256;

let unused = Buffer.alloc(0);

export function newNonce(): Buffer {
  if (unused.length === 0) unused = randomBytes(NONCE_BYTES * DRAWN_AT_ONCE);
  const nonce = unused.subarray(0, NONCE_BYTES);
  unused = unused.subarray(NONCE_BYTES);
  return nonce;
}
