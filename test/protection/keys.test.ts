import { createPublicKey, generateKeyPairSync } from 'node:crypto';
import { calculateJwkThumbprint } from 'jose';
import { expect, test } from 'vitest';
import { readEncryptionKey } from '../../src/subscriptions/encryption-key.js';
import { EHR_KEY, keyPair } from '../support/protection.js';

const { jwk, privateKey, pem } = EHR_KEY;
const secret = privateKey.export({ format: 'jwk' });
const short = keyPair(1024).jwk;
const bytes = (text) => Buffer.from(text, 'base64url');
const padded = (text, zeros) => Buffer.concat([Buffer.alloc(zeros), bytes(text)]).toString('base64url');
const read = (given) => readEncryptionKey(typeof given === 'string' ? given : JSON.stringify(given));

test.each([
  ['a private key', secret, /private key/],
  ['one private member', { ...jwk, p: secret.p }, /private key/],
  ['a private key in a set', { keys: [jwk, secret] }, /private key/],
  ['a private key in PEM', pem, /private key/],
  ['a shared secret', { kty: 'oct', k: secret.d }, /private key/],
  ['a private key that is cut off', JSON.stringify(secret).slice(0, -9), /JSON Web Key/],
  ['a public key in PEM', createPublicKey(pem).export({ type: 'spki', format: 'pem' }), /is in PEM/],
  ['null', 'null', /JSON Web Key/],
  ['a set', { keys: [jwk] }, /one key/],
  ['a curve', generateKeyPairSync('ed25519').publicKey.export({ format: 'jwk' }), /RSA key/],
  ['a short modulus', short, /has 1024 bits/],
  ['a short modulus behind zeros', { ...short, n: padded(short.n, 128) }, /has 1024 bits/],
  ['one bit too few', { ...jwk, n: Buffer.from([0x7f, ...bytes(jwk.n).subarray(1)]).toString('base64url') }, /2047/],
  ['a huge modulus', { ...jwk, n: '_'.repeat(4000) }, /has 24000 bits/],
  ['a modulus with a small factor', { ...jwk, n: Buffer.alloc(256, 255).toString('base64url') }, /small factor/],
  ['no modulus', { ...jwk, n: undefined }, /n must be a positive number/],
  ['a modulus with other signs', { ...jwk, n: `${jwk.n}!` }, /n must be a positive number/],
  ['a modulus in hex', { ...jwk, n: bytes(jwk.n).toString('hex') }, /n must .* not in decimal or hex/],
  ['an exponent in decimal', { ...jwk, e: '65537' }, /e must .* not in decimal or hex/],
  ['an exponent in hex', { ...jwk, e: '010001' }, /e must .* not in decimal or hex/],
  ['the exponent 0', { ...jwk, e: 'AA' }, /e must be a positive number/],
  ['the exponent 1', { ...jwk, e: 'AQ' }, /exponent/],
  ['the exponent 3', { ...jwk, e: 'Aw' }, /exponent/],
  ['an even exponent', { ...jwk, e: 'AQAC' }, /exponent/],
  ['a huge exponent', { ...jwk, e: jwk.n }, /exponent/],
  ['a key for signing', { ...jwk, use: 'sig' }, /use must be enc/],
  ['another algorithm', { ...jwk, alg: 'RSA1_5' }, /alg must be RSA-OAEP-256/],
  ['other operations', { ...jwk, key_ops: ['verify'] }, /key_ops/],
  ['a name of two lines', { ...jwk, kid: 'a\nb' }, /kid/],
])('%s is refused, and not repeated', async (_, given, cause) => {
  const refusal = await read(given).catch((error) => error);
  expect(refusal).toMatchObject({ status: 422, message: expect.stringMatching(cause) });
  expect(refusal.message).not.toMatch(/[\w-]{20}/);
});

test('a key is kept as its numbers and its name, however its library has written it', async () => {
  const kept = { n: jwk.n, e: 'AQAB', kid: await calculateJwkThumbprint(jwk) };
  for (const elements of [
    { n: padded(jwk.n, 1) },
    { n: bytes(jwk.n).toString('base64') },
    { use: 'enc', alg: 'RSA-OAEP-256', key_ops: ['wrapKey'] },
    { key_ops: ['encrypt'], ext: true },
    { kid: null, use: null, d: null },
  ])
    expect(await read({ ...jwk, ...elements })).toEqual(kept);
  expect(await read(`\uFEFF${JSON.stringify(jwk)}\r\n`)).toEqual(kept);
  expect(await read({ ...jwk, kid: 'kis-2027' })).toEqual({ ...kept, kid: 'kis-2027' });
});
