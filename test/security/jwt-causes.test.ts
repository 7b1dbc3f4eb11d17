import { createServer } from 'node:http';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { jwtCheck } from '../../src/access/identity-provider.js';
import { parseSettings } from '../../src/config/settings.js';
import { createLogger } from '../../src/telemetry/log.js';
import { movableClock } from '../support/clock.js';
import { serve } from '../support/receiver.js';
import { startSender } from '../support/wire.js';

const own = await generateKeyPair('ES256');
const other = await generateKeyPair('ES256');
const ENTRA = { iss: 'https://idp.example/v2.0', aud: 'maia', appid: 'kis', sub: 'object-id', tid: 'north' };

function sign(claims, { key = own.privateKey, kid = 'a', alg = 'ES256', typ } = {}) {
  return new SignJWT({ exp: Date.now() / 1000 + 300, ...ENTRA, ...claims })
    .setProtectedHeader({ alg, kid, typ })
    .sign(key);
}

const jwkOf = async ({ publicKey }, kid) => ({ ...(await exportJWK(publicKey)), kid });

async function startCheck(status = 200, tenantClaim = 'tid') {
  const provider = { status, keys: [await jwkOf(own, 'a')], fetches: 0, hangs: false };
  const server = createServer((_, response) => {
    provider.fetches += 1;
    if (!provider.hangs) response.writeHead(provider.status).end(JSON.stringify({ keys: provider.keys }));
  });
  const port = await serve(server);
  const settings = parseSettings({
    BROKER_JWT_ISSUER: ENTRA.iss,
    BROKER_JWT_AUDIENCE: ENTRA.aud,
    BROKER_JWT_JWKS_URL: `http://127.0.0.1:${port}/keys`,
    BROKER_JWT_TENANT_CLAIM: tenantClaim,
  });
  const lines = [];
  const log = createLogger('info', { write: (line) => lines.push(line) });
  return {
    check: jwtCheck(settings, startSender().outbound, log),
    lines,
    provider: Object.assign(provider, { server }),
  };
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
  [/"client":"kis".*tenant claim tid .* a list of one/, { tid: ['north', 'south'] }],
  [/"client":"kis".*is \\"account\\", not .*by an Audience mapper"/, { aud: 'account' }],
  [/"client":"kis".*\(aud\) is missing.*Add to lightweight access token/, { aud: undefined, jti: 'trltcc:1' }],
  [/"client":"kis".*person's token, whose scopes do not count/, { sid: 's', scope: 'system/*.write' }],
  [/"client":"kis".*is an ID token/, { typ: 'ID' }],
  [/"client":"kis".*bound to a key/, { cnf: { jkt: 'unlogged-value' } }],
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

test('a flood from one client hides no other', async () => {
  const { check, lines } = await startCheck();
  for (const appid of ['kis', 'kis', 'lab']) await check(await sign({ appid, aud: 'account' }));
  expect(lines.map((line) => JSON.parse(line).client)).toEqual(['kis', 'lab']);
});

/** Without Entra's claims, with the tenant as a list of one, and with a scope and a role that differ. */
const shaped = (claims, typ) =>
  sign(
    { appid: undefined, sub: 'u1', scope: 'system/Subscription.write', role: 'system/AuditEvent.r', ...claims },
    { typ },
  );

const SUBSCRIBER = { roles: ['system.Subscription.write'] };
const KEYCLOAK = { typ: 'Bearer', azp: 'kis' };
const SERVICE_ACCOUNT = { ...KEYCLOAK, client_id: 'kis', preferred_username: 'service-account-kis' };
const ENTRA_2 = { ver: '2.0', tid: 'directory', azp: 'kis' };

async function startShapes() {
  const { check } = await startCheck(200, 'hospital');
  return async (claims, typ) => check(await shaped({ tid: undefined, hospital: ['north'], ...claims }, typ));
}

test("a client's own token acts as the client, with its scopes and roles", async () => {
  const principalOf = await startShapes();
  for (const [provider, claims, typ] of [
    ['Keycloak', { ...SERVICE_ACCOUNT, jti: 'trrtcc:1', clientHost: '10.0.0.1' }],
    ['Keycloak, lightweight', { ...KEYCLOAK, jti: 'trltcc:1' }],
    ['Keycloak, refreshed', { ...SERVICE_ACCOUNT, jti: 'onrtrt:1', sid: 's' }, 'at+jwt'],
    ['Keycloak, older', { ...SERVICE_ACCOUNT, client_id: undefined, clientId: 'kis', session_state: 's' }],
    ['Keycloak, older and without mappers', KEYCLOAK],
    ['Entra ID', { ...ENTRA_2, oid: 'u1' }],
    ['Entra ID, with idtyp', { ...ENTRA_2, idtyp: 'app', sid: 's' }],
    ['RFC 9068', { client_id: 'kis', sub: 'kis' }, 'at+jwt'],
    ['Okta', { cid: 'kis', sub: 'kis' }],
    ['Auth0', { azp: 'kis', sub: 'kis@clients', gty: 'client-credentials' }],
    ['Auth0, as RFC 9068', { client_id: 'kis', sub: 'kis@clients' }, 'at+jwt'],
    ['no subject', { client_id: 'kis', sub: undefined }],
    ['a named grant', { client_id: 'kis', auth_time: 1, grant_type: 'client_credentials' }],
  ]) {
    const client = { name: 'kis', tenant: 'north', roles: ['subscriber', 'operator'] };
    expect(await principalOf(claims, typ), provider).toMatchObject(client);
  }
});

test("a person's token acts as the person, with its roles alone", async () => {
  const principalOf = await startShapes();
  for (const [provider, claims, typ] of [
    ['Keycloak', { ...KEYCLOAK, jti: 'onrtac:1', sid: 's', preferred_username: 'anna' }],
    ['Keycloak, lightweight', { ...KEYCLOAK, jti: 'onltro:1', sub: undefined, sid: 'u1' }],
    ['Keycloak, exchanged', { ...KEYCLOAK, jti: 'trrtte:1' }],
    ['Keycloak, older', { ...KEYCLOAK, session_state: 's', nonce: 'n' }],
    ['Keycloak, with a client_id mapper', { ...KEYCLOAK, client_id: 'kis', sid: 's' }],
    ['Keycloak, under a misleading name', { ...KEYCLOAK, sid: 's', preferred_username: 'service-account-kis' }],
    ['Keycloak, with both', { ...SERVICE_ACCOUNT, jti: 'onrtac:1', sid: 's' }],
    ['Entra ID', { ...ENTRA_2, oid: 'other', scp: 'a', roles: ['b'] }],
    ['Entra ID, with idtyp', { ...ENTRA_2, idtyp: 'user' }],
    ['Entra ID, without oid', { ...ENTRA_2, scp: 'system.Subscription.write' }],
    ['Azure AD B2C', { azp: 'kis', oid: 'u1', scp: 'a' }],
    ['RFC 9068', { client_id: 'kis' }, 'at+jwt'],
    ['RFC 9068, named as the client', { client_id: 'u1', auth_time: 1 }, 'at+jwt'],
    ['Okta', { cid: 'kis', uid: '00u1' }],
    ['Auth0', { azp: 'kis' }],
  ]) {
    expect(await principalOf(claims, typ), provider).toMatchObject({ name: '@person:u1', roles: ['operator'] });
  }
});

test('a token that is no access token, or is bound to a key, is refused', async () => {
  const principalOf = await startShapes();
  const client = { client_id: 'kis', sub: 'kis' };
  expect(await principalOf(client)).toMatchObject({ name: 'kis' });
  for (const [claims, typ] of [
    ...['ID', 'Refresh', 'Offline', 'Logout', 'DPoP'].map((kind) => [{ typ: kind }]),
    [{ nonce: 'n' }],
    [{ at_hash: 'h' }],
    [{ c_hash: 'h' }],
    [{ token_use: 'id' }],
    [{ ...ENTRA_2, azp: undefined, client_id: undefined }],
    [{}, 'logout+jwt'],
    [{ typ: 'Bearer', cnf: { jkt: 'k' } }],
    [{ cnf: { 'x5t#S256': 'c' } }, 'at+jwt'],
  ]) {
    expect(await principalOf({ ...client, ...claims }, typ), JSON.stringify([claims, typ])).toBeUndefined();
  }
});

test.each(['b', 'a'])('a new key with the kid %s is taken at its first use, by one fetch for all', async (kid) => {
  const { check, provider } = await startCheck();
  await check(await sign({}));
  provider.keys = [await jwkOf(other, kid)];
  const jwt = await sign({}, { key: other.privateKey, kid });
  const principals = await Promise.all([jwt, jwt, jwt].map(check));
  expect([principals.map(({ name }) => name), provider.fetches]).toEqual([['kis', 'kis', 'kis'], 2]);
});

test('a withdrawn key is refused after ten minutes', async () => {
  const [{ check, provider }, pass, jwt] = [await startCheck(), movableClock(), await sign(SUBSCRIBER)];
  await check(jwt);
  provider.keys = [];
  pass(9);
  expect(await check(jwt)).toBeDefined();
  pass(1);
  expect(await check(jwt)).toBeUndefined();
});

test.each([{ status: 500 }, { keys: undefined }])(
  'while the provider answers with %o, the last keys serve for six hours, and an unknown key may try again',
  async (fault) => {
    const [{ check, provider, lines }, pass, jwt] = [await startCheck(), movableClock(), await sign(SUBSCRIBER)];
    const sound = { ...provider };
    const tryLater = { status: 503, headers: { 'Retry-After': '5' } };
    await check(jwt);
    Object.assign(provider, fault);
    pass(11);
    expect(await check(jwt)).toMatchObject({ name: 'kis' });
    expect(lines).toEqual([expect.stringMatching(/provider fails.*the last keys serve until they are 6 hours old/)]);
    pass(348);
    await expect(check(await sign({}, { kid: 'new' }))).rejects.toMatchObject(tryLater);
    pass(1);
    await expect(check(jwt)).rejects.toMatchObject(tryLater);
    Object.assign(provider, sound);
    pass(1);
    expect(await check(jwt)).toMatchObject({ name: 'kis' });
  },
);

test('once a fetch has failed, a good token does not wait for the next', async () => {
  const [{ check, provider, lines }, pass, jwt] = [await startCheck(), movableClock(), await sign(SUBSCRIBER)];
  await check(jwt);
  provider.status = 500;
  pass(11);
  await check(jwt);
  provider.hangs = true;
  pass(1);
  expect(await check(jwt)).toMatchObject({ name: 'kis' });
  expect(lines).toHaveLength(1);
  await expect.poll(() => provider.fetches).toBe(3);
  provider.server.closeAllConnections();
});
