// Checks the public key for which a subscriber wants its events encrypted. No message repeats any part of it.
import { calculateJwkThumbprint } from 'jose';
import { isObject, type JsonObject, objectsOf, textOf } from '../fhir/json.js';
import { brokenRule } from '../fhir/outcome.js';
import { encryptFor, JWE_ALGORITHMS, type RecipientKey } from '../network/jwe.js';

const MIN_BITS = 2048;
/** OpenSSL's limit. */
const MAX_BITS = 16_384;
const MIN_EXPONENT = 65_537n;
const EXPONENT_LIMIT = 2n ** 32n;
/** As far as NIST's check of a public key looks for factors. */
const FACTOR_LIMIT = 752n;

const PRIVATE_MEMBERS = ['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k'];
const ENCRYPTING_OPERATIONS = ['encrypt', 'wrapKey'];
const KID = /^[ -~]{1,200}$/;
const BASE64 = /^[\w+/-]+={0,2}$/;
/** Such digits are valid base64 too, but of another number, for which nobody has the private key. */
const DECIMAL_OR_HEX = /^(0x)?[\da-f]+$/i;

const IS_PRIVATE =
  'jwk holds a private key, which was not stored. Since it has left your hands, make a new pair, and send only its kty, n and e.';

const IS_PEM =
  'jwk is in PEM, but must be a JSON Web Key. In Node, crypto.createPublicKey(pem).export({ format: "jwk" }) converts it.';

function parse(text: string): JsonObject {
  if (text.includes('PRIVATE KEY-----')) throw brokenRule(IS_PRIVATE);
  if (text.trim().startsWith('-----BEGIN')) throw brokenRule(IS_PEM);
  let jwk: unknown;
  try {
    // Trimming takes off a byte-order mark. Some libraries write each member that a key lacks as null.
    jwk = JSON.parse(text.trim(), (_, value: unknown) => value ?? undefined);
  } catch {
    // The parser's own words would quote the key.
  }
  if (!isObject(jwk)) throw brokenRule('jwk must be a JSON Web Key as text: {"kty":"RSA","n":"…","e":"AQAB"}.');
  if ([jwk, ...objectsOf(jwk.keys)].some((key) => PRIVATE_MEMBERS.some((name) => name in key)))
    throw brokenRule(IS_PRIVATE);
  if ('keys' in jwk) throw brokenRule('jwk must be one key, not a set of them.');
  return jwk;
}

function requireMeantForThis({ kty, use, alg, key_ops: operations }: JsonObject): void {
  if (kty !== 'RSA') throw brokenRule('jwk must be an RSA key, with the kty RSA.');
  if (use !== undefined && use !== 'enc') throw brokenRule("The key's use must be enc, or be left out.");
  if (alg !== undefined && alg !== JWE_ALGORITHMS.alg)
    throw brokenRule(`The key's alg must be ${JWE_ALGORITHMS.alg}, or be left out.`);
  const mayEncrypt = Array.isArray(operations) && ENCRYPTING_OPERATIONS.some((each) => operations.includes(each));
  if (operations !== undefined && !mayEncrypt)
    throw brokenRule(`The key's key_ops must include ${ENCRYPTING_OPERATIONS.join(' or ')}, or be left out.`);
}

/** Without leading zeros: Java adds one as a sign, and many would make a short key look long. */
function bytesOf(jwk: JsonObject, name: 'n' | 'e'): Buffer {
  const text = textOf(jwk[name]) ?? '';
  const bytes = Buffer.from(BASE64.test(text) && !DECIMAL_OR_HEX.test(text) ? text : '', 'base64url');
  const start = bytes.findIndex((byte) => byte !== 0);
  if (start === -1)
    throw brokenRule(`The key's ${name} must be a positive number in base64url, not in decimal or hex.`);
  return bytes.subarray(start);
}

function numberOf(bytes: Buffer): bigint {
  return BigInt(`0x${bytes.toString('hex')}`);
}

function requireStrong(modulus: bigint, exponent: bigint): void {
  const bits = modulus.toString(2).length;
  if (bits < MIN_BITS || bits > MAX_BITS)
    throw brokenRule(`The key has ${bits} bits, but needs ${MIN_BITS} or more, up to ${MAX_BITS}.`);
  if (exponent < MIN_EXPONENT || exponent >= EXPONENT_LIMIT || exponent % 2n === 0n)
    throw brokenRule(`The key's exponent e must be odd, at least ${MIN_EXPONENT} (AQAB), and below 2^32.`);
  for (let factor = 2n; factor < FACTOR_LIMIT; factor += 1n) {
    if (modulus % factor === 0n) throw brokenRule("The key's modulus n has a small factor, so it is damaged or weak.");
  }
}

/** Only what encrypting needs is kept. A key without a name is named by its thumbprint (RFC 7638). */
export async function readEncryptionKey(text: string): Promise<RecipientKey> {
  const jwk = parse(text);
  requireMeantForThis(jwk);
  const [modulus, exponent] = [bytesOf(jwk, 'n'), bytesOf(jwk, 'e')];
  requireStrong(numberOf(modulus), numberOf(exponent));
  const numbers = { n: modulus.toString('base64url'), e: exponent.toString('base64url') };
  const { kid = await calculateJwkThumbprint({ kty: 'RSA', ...numbers }) } = jwk;
  if (typeof kid !== 'string' || !KID.test(kid))
    throw brokenRule("The key's kid must be text of up to 200 printable ASCII characters, or be left out.");

  const key = { ...numbers, kid };
  // A key that failed only at a delivery would hold up every event.
  await encryptFor(key, Buffer.from('trial'), 'text/plain').catch(() => {
    throw brokenRule(`This key cannot be used for ${JWE_ALGORITHMS.alg}.`);
  });
  return key;
}
