import { generateKeyPairSync } from 'node:crypto';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { createLocalJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify } from 'jose';
import { expect, onTestFinished, test } from 'vitest';
import { loginOf } from '../../src/config/login.js';
import { parseSettings } from '../../src/config/settings.js';
import { publicJwkOf, readSigningKey } from '../../src/config/signing-key.js';
import { Outbound } from '../../src/network/outbound.js';
import { Credentials } from '../../src/network/credentials.js';
import { runCommand, tempFile } from '../support/broker.js';
import { serve } from '../support/receiver.js';

const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });
const ec = generateKeyPairSync('ec', { namedCurve: 'P-384' });
const pem = ({ privateKey }, options) => privateKey.export({ type: 'pkcs8', format: 'pem', ...options });
const prefixed = (user, values) =>
  Object.fromEntries(Object.entries(values).map(([name, value]) => [`BROKER_${user}_${name}`, value]));

async function logIn(user, values, answer = { access_token: 'granted' }, spell = (url) => url) {
  const asked = {};
  const server = createServer(async (request, response) => {
    Object.assign(asked, Object.fromEntries(new URLSearchParams(await text(request))));
    asked.authorization = request.headers.authorization;
    response.writeHead(answer.error ? 400 : 200).end(JSON.stringify(answer));
  });
  const url = spell(`http://127.0.0.1:${await serve(server)}/token`);
  const settings = parseSettings(prefixed(user, { TOKEN_URL: url, CLIENT_ID: 'broker', ...values }));
  const outbound = new Outbound(settings, 'http://127.0.0.1:1', () => Promise.reject(new Error('no names')));
  onTestFinished(() => outbound.close());
  const headers = await new Credentials(loginOf(settings, user), outbound).headers(new AbortController().signal);
  return { url, asked, headers };
}

test.each(['WATCH', 'RELAY'])('the %s login sends its secret in the form if told to', async (user) => {
  const { asked, headers } = await logIn(user, { CLIENT_AUTH: 'post', CLIENT_SECRET: 's&1' });
  expect(asked).toEqual({ grant_type: 'client_credentials', client_id: 'broker', client_secret: 's&1' });
  expect(headers).toEqual({ authorization: 'Bearer granted' });
});

test.each([
  ['RSA in PEM', pem(rsa), { alg: 'RS384' }],
  ['RSA in UTF-16', Buffer.from(`\ufeff${pem(rsa).replaceAll('\n', '\r\n')}`, 'utf16le'), { alg: 'RS384' }],
  ['EC in DER', pem(ec, { format: 'der' }), { alg: 'ES384' }],
  [
    'a JWK set',
    { keys: [ec.publicKey, ec.privateKey].map((key) => ({ ...key.export({ format: 'jwk' }), kid: 'named' })) },
    { alg: 'ES384', kid: 'named' },
  ],
])('private_key_jwt signs as SMART asks, with %s', async (_, content, header) => {
  const path = tempFile('key', content);
  const { url, asked } = await logIn('WATCH', { CLIENT_AUTH: 'private_key_jwt', CLIENT_KEY_FILE: path });
  const keys = createLocalJWKSet({ keys: [await publicJwkOf(readSigningKey(path))] });
  const claims = { issuer: 'broker', subject: 'broker', audience: url, typ: 'JWT', requiredClaims: ['jti'] };
  const { payload, protectedHeader } = await jwtVerify(asked.client_assertion, keys, claims);
  expect(protectedHeader).toMatchObject({ kid: expect.any(String), ...header });
  expect(payload.exp - payload.iat).toBeLessThanOrEqual(300);
  expect(asked.client_assertion_type).toBe('urn:ietf:params:oauth:client-assertion-type:jwt-bearer');
});

test.each(['WATCH', 'RELAY'])("the %s assertion's aud is the URL as written, unless it is set", async (user) => {
  const key = { CLIENT_KEY_FILE: tempFile('key', pem(ec)) };
  const { url, asked } = await logIn(user, key, undefined, (plain) =>
    plain.replace('http', 'HTTP').replace('1:', '1:0'),
  );
  expect(decodeJwt(asked.client_assertion).aud).toBe(url);
  const set = await logIn(user, { ...key, ASSERTION_AUDIENCE: 'https://Login.example:443', CLIENT_KEY_ID: 'k1' });
  expect(decodeJwt(set.asked.client_assertion).aud).toBe('https://Login.example:443');
  expect(decodeProtectedHeader(set.asked.client_assertion).kid).toBe('k1');
});

test('a refused client is told what the server may expect in another way', async () => {
  const refusalOf = (values, error = 'unauthorized_client') =>
    logIn('WATCH', values, { error }, (url) => `${url}?key=hidden`).catch(({ message }) => message);
  expect(await refusalOf({ CLIENT_KEY_FILE: tempFile('key', pem(ec)), CLIENT_KEY_ID: 'k1' }, 'invalid_client')).toMatch(
    /aud "http:[^"]+\/token\?…" and the kid "k1".*BROKER_WATCH_ASSERTION_AUDIENCE or BROKER_WATCH_CLIENT_KEY_ID/,
  );
  for (const values of [{ CLIENT_SECRET: 'a+b' }, { CLIENT_SECRET: 'a/b=' }, { CLIENT_SECRET: 'a', CLIENT_ID: 'b@c' }])
    expect(await refusalOf(values)).toMatch(/percent-encoded.*set BROKER_WATCH_CLIENT_AUTH=post/);
  expect(await refusalOf({ CLIENT_SECRET: 'a+b', CLIENT_AUTH: 'post' })).toMatch(/\(unauthorized_client\)\.$/);
  expect(await refusalOf({ CLIENT_SECRET: 'a+b' }, 'invalid_scope')).toMatch(/\(invalid_scope\)\.$/);
});

test('public-key prints the public half alone', async () => {
  const { keys } = JSON.parse((await runCommand(['public-key', tempFile('key', pem(ec))])).stdout);
  expect(keys).toEqual([
    { ...ec.publicKey.export({ format: 'jwk' }), alg: 'ES384', use: 'sig', kid: expect.any(String) },
  ]);
});

test('a login that cannot work names its cause, and no secret', async () => {
  const keyed = (content) => ({ CLIENT_KEY_FILE: tempFile('key', content) });
  const cases = [
    [{ CLIENT_AUTH: 'private_key_jwt' }, /also needs BROKER_RELAY_CLIENT_KEY_FILE/],
    [{ CLIENT_AUTH: 'post', ...keyed(pem(ec)) }, /KEY_FILE does not go with BROKER_RELAY_CLIENT_AUTH=post/],
    [keyed(rsa.publicKey.export({ type: 'spki', format: 'pem' })), /KEY_FILE.*one private key, but has none/],
    [keyed(pem(ec, { cipher: 'aes-128-cbc', passphrase: 'x' })), /encrypted key/],
    [keyed(pem(generateKeyPairSync('ed25519'))), /must hold an RSA key/],
    [keyed('{"d": "hidden'), /is damaged, or is no JWK\. Export it again\.$/],
  ];
  for (const [values, cause] of cases) await expect(logIn('RELAY', values)).rejects.toThrow(cause);
  const denial = { error: 'invalid_client', error_description: 'hidden' };
  await expect(logIn('RELAY', { CLIENT_SECRET: 'hidden' }, denial)).rejects.toThrow(
    /^BROKER_RELAY_TOKEN_URL answered HTTP 400 without a token \(invalid_client\)\.$/,
  );
});
