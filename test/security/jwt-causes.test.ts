import { createServer } from 'node:http';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { jwtCheck } from '../../src/access/identity-provider.js';
import { parseSettings } from '../../src/config/settings.js';
import { createLogger } from '../../src/telemetry/log.js';
import { serve } from '../support/receiver.js';
import { startSender } from '../support/wire.js';

const own = await generateKeyPair('ES256');
const other = await generateKeyPair('ES256');
const ENTRA = { iss: 'https://idp.example/v2.0', aud: 'maia', appid: 'kis', sub: 'object-id', tid: 'north' };

function sign(claims, { key = own.privateKey, kid = 'a', alg = 'ES256' } = {}) {
  return new SignJWT({ exp: Date.now() / 1000 + 300, ...ENTRA, ...claims }).setProtectedHeader({ alg, kid }).sign(key);
}

async function startCheck(status = 200) {
  const keySet = JSON.stringify({ keys: [{ ...(await exportJWK(own.publicKey)), kid: 'a' }] });
  const port = await serve(createServer((_, response) => response.writeHead(status).end(keySet)));
  const settings = parseSettings({
    BROKER_JWT_ISSUER: ENTRA.iss,
    BROKER_JWT_AUDIENCE: ENTRA.aud,
    BROKER_JWT_JWKS_URL: `http://127.0.0.1:${port}/keys`,
    BROKER_JWT_TENANT_CLAIM: 'tid',
  });
  const lines = [];
  const log = createLogger('info', { write: (line) => lines.push(line) });
  return { check: jwtCheck(settings, startSender().outbound, log), lines };
}

test.each([
  [{ roles: ['system.Subscription.write'] }, ['subscriber']],
  [{ roles: 'system/RiskAssessment.cu, system-AuditEvent.read' }, ['publisher', 'operator']],
  [{ roles: ['system.all.write'], scp: 'openid' }, ['subscriber', 'publisher']],
  [{ role: 'system.Subscription.all' }, ['subscriber']],
  [{ realm_access: { roles: ['offline_access', 'system/Subscription.write'] } }, ['subscriber']],
  [{ resource_access: { maia: { roles: ['system/Subscription.write'] } } }, ['subscriber']],
  [{ resource_access: { another: { roles: ['system/Subscription.write'] } } }, []],
  [{ roles: ['admin', 'system.all.read', 'user.all.write', 7] }, []],
  [{ scope: 'system/Basic.rs?code=a,system/Subscription.write' }, []],
])('%j grants %j', async (claims, roles) => {
  const { check } = await startCheck();
  expect(await check(await sign(claims))).toMatchObject({ name: 'kis', tenant: 'north', roles });
});

test.each([
  [/is \\"https:\/\/sts.example\/\\", not BROKER_JWT_ISSUER/, { iss: 'https://sts.example/' }],
  [/is \\"api:\/\/maia\\", not BROKER_JWT_AUDIENCE/, { aud: 'api://maia' }],
  [/has expired/, { exp: 1 }],
  [/exp claim is missing/, { exp: undefined }],
  [/not valid yet/, { nbf: 2 ** 33 }],
  [/tenant claim tid .* is missing/, { tid: undefined }],
  [/tenant claim tid .* must be/, { tid: 'a b' }],
  [/appid or sub must be a name/, { appid: '@admin' }],
  [/"client":"kis".*no role.*it has \\"Reader\\"/, { roles: ['Reader', 'system/Basic.rs?patient=unlogged-value'] }],
  [/key \(kid\) is unknown/, {}, { kid: 'unlogged-value' }],
  [/signature does not match/, {}, { key: other.privateKey }],
  [/is not BROKER_JWT_ISSUER, and no key/, { iss: 'unlogged-value' }, { key: other.privateKey }],
  [/algorithm/, {}, { key: Buffer.alloc(32), alg: 'HS256' }],
])('the log says once: %s', async (cause, claims, signing) => {
  const { check, lines } = await startCheck();
  const jwt = await sign(claims, signing);
  await check(jwt);
  await check(jwt);
  expect(lines).toEqual([expect.stringMatching(cause)]);
  for (const secret of [...jwt.split('.'), 'unlogged-value']) expect(lines[0]).not.toContain(secret);
});

test('a flood of one cause hides no other', async () => {
  const { check, lines } = await startCheck(404);
  for (const token of ['a', 'b', 'c']) await check(token);
  await expect(check(await sign({}))).rejects.toMatchObject({ status: 503 });
  expect(lines).toEqual([
    expect.stringMatching(/neither a signed JWT/),
    expect.stringMatching(/JWKS_URL \(HTTP 404\)/),
  ]);
});
