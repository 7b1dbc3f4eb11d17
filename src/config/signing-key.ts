// Reads the private key with which the broker proves itself to a token endpoint: PEM, DER, a JWK or a set of them.
import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { calculateJwkThumbprint, exportJWK, type JWK } from 'jose';
import { z } from 'zod';
import { readCertificateFile } from './certificate-file.js';
import { readingJson } from './json-file.js';
import { SetupError } from './setup-error.js';
import { readLinesOrBytes } from './text-file.js';

export interface SigningKey {
  key: KeyObject;
  alg: string;
  /** As a JWK names it. */
  kid?: string;
}

/** SMART Backend Services asks for RS384 or ES384. Another curve dictates its own algorithm. */
const CURVES: Record<string, string> = { prime256v1: 'ES256', secp384r1: 'ES384', secp521r1: 'ES512' };

const jwkSchema = z.looseObject({ d: z.string().optional(), kid: z.string().optional(), alg: z.string().optional() });
const jwkFile = z.union([z.object({ keys: z.array(jwkSchema) }), jwkSchema.transform((jwk) => ({ keys: [jwk] }))]);

function algorithmOf({ asymmetricKeyType, asymmetricKeyDetails = {} }: KeyObject, source: string): string {
  const { modulusLength = 0, namedCurve = '' } = asymmetricKeyDetails;
  const alg = asymmetricKeyType === 'rsa' && modulusLength >= 2048 ? 'RS384' : CURVES[namedCurve];
  if (alg) return alg;
  throw new SetupError(`${source} must hold an RSA key of 2,048 bits or more, or one on P-256, P-384 or P-521.`);
}

function keysInJson(text: string, source: string): SigningKey[] {
  let keys: (Partial<SigningKey> & Pick<SigningKey, 'key'>)[];
  try {
    keys = jwkFile
      .parse(readingJson(text, (json): unknown => JSON.parse(json)))
      .keys.filter(({ d }) => d !== undefined)
      .map((jwk) => ({ key: createPrivateKey({ key: jwk, format: 'jwk' }), alg: jwk.alg, kid: jwk.kid }));
  } catch {
    // The parser's own words would quote the key.
    throw new SetupError(`${source} is damaged, or is no JWK. Export it again.`);
  }
  return keys.map(({ key, alg, kid }) => ({ key, kid, alg: alg ?? algorithmOf(key, source) }));
}

function encryptedKey(source: string): SetupError {
  return new SetupError(`${source} holds an encrypted key. Decrypt it with \`openssl pkey -in FILE -out FILE.pem\`.`);
}

function keysIn(path: string): SigningKey[] {
  const content = readLinesOrBytes(path, (bytes) => bytes[0] === 0x30);
  const text = Array.isArray(content) ? content.map((line) => line.text).join('\n') : '';
  if (text.trimStart().startsWith('{')) return keysInJson(text, path);
  const { keys, hasEncryptedKey } = readCertificateFile(path);
  if (hasEncryptedKey) throw encryptedKey(path);
  return keys.map((key) => ({ key, alg: algorithmOf(key, path) }));
}

function keyInPem(text: string, source: string): SigningKey {
  if (/^(-----BEGIN |Proc-Type: 4,)ENCRYPTED/m.test(text)) throw encryptedKey(source);
  let key: KeyObject;
  try {
    key = createPrivateKey(text);
  } catch {
    throw new SetupError(`${source} must hold a private key, in PEM or as a JWK.`);
  }
  return { key, alg: algorithmOf(key, source) };
}

function onlyKey([first, ...more]: SigningKey[], source: string): SigningKey {
  if (first && more.length === 0) return first;
  throw new SetupError(`${source} must hold one private key, but has ${first ? 'several' : 'none'}.`);
}

export function readSigningKey(path: string): SigningKey {
  return onlyKey(keysIn(path), path);
}

/** For a key that comes in a request. `source` is what messages call it. */
export function parseSigningKey(text: string, source: string): SigningKey {
  return text.trimStart().startsWith('{') ? onlyKey(keysInJson(text, source), source) : keyInPem(text, source);
}

/** A text from which `parseSigningKey` gets the same key again, with its algorithm and its id. */
export function privateJwkText({ key, alg, kid }: SigningKey): string {
  return JSON.stringify({ ...key.export({ format: 'jwk' }), alg, kid });
}

/** What the server must know of the key. One without a name is named by its thumbprint (RFC 7638). */
export async function publicJwkOf({ key, alg, kid }: SigningKey): Promise<JWK> {
  const jwk = await exportJWK(createPublicKey(key));
  return { ...jwk, alg, use: 'sig', kid: kid ?? (await calculateJwkThumbprint(jwk)) };
}
