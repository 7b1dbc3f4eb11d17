// The broker against a real Keycloak, set up as docs/keycloak.md says: as the API's identity provider, and for its own logins.
import { createHash, createPublicKey, generateKeyPairSync, randomUUID, X509Certificate } from 'node:crypto';
import { createRemoteJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify, SignJWT } from 'jose';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { apiFor } from '../support/api.js';
import { runCommand, startBroker, startScene, tempFile } from '../support/broker.js';
import { makeCertificates } from '../support/certificates.js';
import { movableClock } from '../support/clock.js';
import { parametersOf } from '../support/protection.js';
import { parameter, startReceiver } from '../support/receiver.js';
import { linked, relayOf } from '../support/relay-link.js';
import { startScriptedServer } from '../support/fhir-server.js';
import { startKeycloak } from './support/keycloak.js';

const AUDIENCE = 'maia-broker';
const [SUBSCRIBER, PUBLISHER, OPERATOR] = ['Subscription.write', 'RiskAssessment.write', 'AuditEvent.read'].map(
  (right) => `system.${right}`,
);
const SECRET = 'a+b/c=';
const LIGHTWEIGHT = { 'client.use.lightweight.access.token.enabled': 'true' };

let keycloak;
let realm;

const mapper = (protocolMapper, config) => ({
  name: protocolMapper,
  protocol: 'openid-connect',
  protocolMapper,
  config: { 'access.token.claim': 'true', 'lightweight.claim': 'true', ...config },
});

const createScope = (at, name, protocolMappers) =>
  at.admin('POST', '/client-scopes', { name, protocol: 'openid-connect', protocolMappers });

/** The recipe: three roles, a user attribute for the tenant, and one client scope that puts all into the token. */
async function createRealm(name, attributes) {
  const created = await keycloak.createRealm(name, attributes);
  for (const role of [SUBSCRIBER, PUBLISHER, OPERATOR]) await created.admin('POST', '/roles', { name: role });
  const profile = await created.admin('GET', '/users/profile');
  profile.attributes.push({ name: 'tenant', permissions: { view: ['admin'], edit: ['admin'] } });
  await created.admin('PUT', '/users/profile', profile);
  const scope = await createScope(created, AUDIENCE, [
    mapper('oidc-audience-mapper', { 'included.custom.audience': AUDIENCE }),
    mapper('oidc-usermodel-realm-role-mapper', { 'claim.name': 'roles', multivalued: 'true' }),
    mapper('oidc-usermodel-attribute-mapper', {
      'user.attribute': 'tenant',
      'claim.name': 'tenant',
      multivalued: 'true',
    }),
  ]);
  return { ...created, scope };
}

async function assign(at, user, roles, tenant) {
  await at.admin('PUT', `/users/${user.id}`, { ...user, attributes: { tenant: [tenant] } });
  const found = await Promise.all(roles.map((role) => at.admin('GET', `/roles/${role}`)));
  await at.admin('POST', `/users/${user.id}/role-mappings/realm`, found);
}

/** A client with a service account. Returns a function that logs it in. */
async function createClient(
  clientId,
  { at = realm, roles = [], tenant = 'default', scopes = [at.scope], ...more } = {},
) {
  const client = { clientId, secret: SECRET, serviceAccountsEnabled: true, directAccessGrantsEnabled: true, ...more };
  const id = await at.admin('POST', '/clients', client);
  for (const scope of scopes) await at.admin('PUT', `/clients/${id}/default-client-scopes/${scope}`);
  if (client.serviceAccountsEnabled)
    await assign(at, await at.admin('GET', `/clients/${id}/service-account-user`), roles, tenant);
  return (form, headers) =>
    at.grant({ grant_type: 'client_credentials', client_id: clientId, client_secret: SECRET, ...form }, headers);
}

/** Returns the form with which the person signs in. */
async function createPerson(username, roles) {
  const user = {
    username,
    firstName: username,
    lastName: 'Test',
    email: `${username}@klinikum.example`,
    enabled: true,
  };
  const id = await realm.admin('POST', '/users', { ...user, credentials: [{ type: 'password', value: SECRET }] });
  await assign(realm, { ...user, id }, roles, 'default');
  return { grant_type: 'password', username, password: SECRET };
}

const trusting = ({ issuer, keysUrl }) => ({
  BROKER_JWT_ISSUER: issuer,
  BROKER_JWT_AUDIENCE: AUDIENCE,
  BROKER_JWT_JWKS_URL: keysUrl,
  BROKER_JWT_TENANT_CLAIM: 'tenant',
});

const callerOf = async (broker, granting) => apiFor(broker.url, (await granting).access_token);
const statusOf = async (caller, path = '/fhir/Subscription') => (await caller.get(path)).status;

const addSigningKey = (at, priority) =>
  at.admin('POST', '/components', {
    name: `key-${priority}`,
    providerId: 'rsa-generated',
    providerType: 'org.keycloak.keys.KeyProvider',
    config: { priority: [String(priority)] },
  });

beforeAll(async () => {
  keycloak = await startKeycloak();
  realm = await createRealm('klinikum');
});

afterAll(() => keycloak?.stop());

describe("Keycloak's tokens at the API", () => {
  test('clients subscribe, publish and operate by their roles, each in the tenant of its claim', async () => {
    const [broker, ehr] = [await startBroker(trusting(realm)), await startReceiver()];
    const as = async (name, role, tenant) => callerOf(broker, (await createClient(name, { roles: [role], tenant }))());
    const [kis, maia, monitor] = [
      await as('kis-nord', SUBSCRIBER, 'nord'),
      await as('maia-nord', PUBLISHER, 'nord'),
      await as('monitor-nord', OPERATOR, 'nord'),
    ];
    expect(decodeJwt(kis.token).tenant).toEqual(['nord']);
    const id = await kis.subscribe(ehr);
    await maia.seed();
    await maia.alert('a');
    await ehr.event(1);
    const others = [maia, await as('monitor-sued', OPERATOR, 'sued'), await as('lab-nord', SUBSCRIBER, 'nord')];
    const sameName = await broker.as('subscriber', 'kis-nord', { tenant: 'nord' });
    const reads = [monitor, sameName, ...others].map((each) => statusOf(each, `/fhir/Subscription/${id}`));
    expect(await Promise.all(reads)).toEqual([200, 200, 403, 404, 404]);
  });

  test.each([
    ['lightweight', LIGHTWEIGHT],
    ['rfc9068', { 'access.token.header.type.rfc9068': 'true' }],
    ['refreshing', { 'client_credentials.use_refresh_token': 'true' }],
  ])(
    'an EHR moves from a token of ours to a %s client of the same name, and its alerts go on',
    async (name, attributes) => {
      const [broker, ehr] = [await startBroker(trusting(realm)), await startReceiver()];
      await broker.seed();
      const old = await broker.as('subscriber', name);
      const id = await old.subscribe(ehr);
      const logIn = await createClient(name, { roles: [SUBSCRIBER], attributes });
      const first = await logIn();
      const refresh = { grant_type: 'refresh_token', refresh_token: first.refresh_token };
      for (const granted of name === 'refreshing' ? [first, logIn(refresh)] : [first])
        expect(await statusOf(await callerOf(broker, granted), `/fhir/Subscription/${id}`)).toBe(200);
      await broker.ok('DELETE', `/admin/tokens/${old.tokenId}`);
      await broker.alert('a');
      await ehr.event(1);
    },
  );

  test("a person who signs in through the EHR's client has neither its scope nor its subscription", async () => {
    const [broker, ehr] = [await startBroker(trusting(realm)), await startReceiver()];
    const scopes = [realm.scope, await createScope(realm, 'system/Subscription.cruds')];
    const kis = await createClient('kis', { scopes });
    const id = await (await callerOf(broker, kis())).subscribe(ehr);
    const path = `/fhir/Subscription/${id}`;
    const light = await createClient('kis-light', { scopes, attributes: LIGHTWEIGHT });
    const noRole = await createPerson('carl', []);
    for (const client of [kis, light]) {
      const carl = await callerOf(broker, client(noRole));
      expect(decodeJwt(carl.token).scope).toContain('system/Subscription.cruds');
      const answers = [carl.get(`${path}/$events`), carl.send('DELETE', path), carl.post('/fhir/Subscription', {})];
      expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([403, 403, 403]);
    }
    expect(broker.log()).toMatch(/"client":"kis".*a person's token, whose scopes do not count/);

    const dora = await callerOf(broker, kis(await createPerson('dora', [OPERATOR])));
    expect([await statusOf(dora, path), await statusOf(dora, `${path}/$events`)]).toEqual([200, 403]);
    await dora.ok('POST', `/admin/subscriptions/${id}/pause`);
    expect(broker.log()).toContain(`"actor":"@person:${decodeJwt(dora.token).sub}"`);
  });

  test('two users of a public client are two subscribers', async () => {
    const broker = await startBroker(trusting(realm));
    const portal = await createClient('portal', { publicClient: true, serviceAccountsEnabled: false });
    const signIn = async (name) => callerOf(broker, portal(await createPerson(name, [SUBSCRIBER])));
    const [anna, bert] = [await signIn('anna'), await signIn('bert')];
    const path = `/fhir/Subscription/${await anna.subscribe(await startReceiver())}`;
    expect([await statusOf(anna, path), await statusOf(bert, path)]).toEqual([200, 404]);
  });

  test('an ID token and a DPoP-bound token are refused, although their audience and roles fit', async () => {
    const broker = await startBroker(trusting(realm));
    const everywhere = { 'id.token.claim': 'true' };
    const protocolMappers = [
      mapper('oidc-audience-mapper', { 'included.custom.audience': AUDIENCE, ...everywhere }),
      mapper('oidc-usermodel-realm-role-mapper', { 'claim.name': 'roles', multivalued: 'true', ...everywhere }),
      mapper('oidc-hardcoded-claim-mapper', { 'claim.name': 'tenant', 'claim.value': 'default', ...everywhere }),
    ];
    const logIn = await createClient('kinds', { roles: [SUBSCRIBER], scopes: [], protocolMappers });
    const plain = await logIn({ scope: 'openid' });
    const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const dpop = await new SignJWT({ htm: 'POST', htu: realm.tokenUrl, jti: randomUUID() })
      .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: publicKey.export({ format: 'jwk' }) })
      .setIssuedAt()
      .sign(privateKey);
    const tokens = [plain.access_token, plain.id_token, (await logIn({}, { dpop })).access_token];
    expect(await Promise.all(tokens.map((token) => statusOf(apiFor(broker.url, token))))).toEqual([200, 401, 401]);
    expect(broker.log()).toMatch(/"client":"kinds".*it is an ID token/);
    expect(broker.log()).toMatch(/"client":"kinds".*it is bound to a key/);
  });

  test("with Keycloak's defaults, the log names the client and the remedy", async () => {
    const broker = await startBroker(trusting(realm));
    for (const [name, attributes, remedy] of [
      ['as-it-comes', {}, /"client":"as-it-comes".*\(aud\) is \\"account\\".*Audience mapper/],
      ['bare', LIGHTWEIGHT, /"client":"bare".*\(aud\) is missing.*Add to lightweight access token/],
    ]) {
      const logIn = await createClient(name, { roles: [SUBSCRIBER], scopes: [], attributes });
      expect(await statusOf(await callerOf(broker, logIn()))).toBe(401);
      expect(broker.log()).toMatch(remedy);
    }
  });

  test('a new signing key is taken at once, and a deleted one is refused after ten minutes', async () => {
    const logIn = await createClient('rotating', { roles: [SUBSCRIBER] });
    const oldKey = await addSigningKey(realm, 200);
    const [broker, pass] = [await startBroker(trusting(realm)), movableClock()];
    const before = await callerOf(broker, logIn());
    expect(await statusOf(before)).toBe(200);
    await addSigningKey(realm, 300);
    const after = await callerOf(broker, logIn());
    expect(decodeProtectedHeader(after.token).kid).not.toBe(decodeProtectedHeader(before.token).kid);
    expect([await statusOf(after), await statusOf(before)]).toEqual([200, 200]);
    await realm.admin('DELETE', `/components/${oldKey}`);
    pass(10);
    expect([await statusOf(after), await statusOf(before)]).toEqual([200, 401]);
  });
});

describe("the broker's own logins", () => {
  const SETTINGS = {
    tokenUrl: 'TOKEN_URL',
    clientId: 'CLIENT_ID',
    clientSecret: 'CLIENT_SECRET',
    clientAuth: 'CLIENT_AUTH',
    clientKey: 'CLIENT_KEY_FILE',
    clientKeyId: 'CLIENT_KEY_ID',
    assertionAudience: 'ASSERTION_AUDIENCE',
  };
  let fronted;

  beforeAll(async () => {
    fronted = await createRealm('fronted', { frontendUrl: 'https://login.klinikum.example' });
  });

  /** The same login as the parameters of `$set-oauth` give. */
  const settingsOf = (user, login) =>
    Object.fromEntries(
      Object.entries(login).map(([name, value]) => [
        `BROKER_${user}_${SETTINGS[name]}`,
        name === 'clientKey' ? tempFile('key.pem', value) : value,
      ]),
    );

  const clientBehind = async (at, authorization) =>
    (await jwtVerify(authorization.replace('Bearer ', ''), createRemoteJWKSet(new URL(at.keysUrl)))).payload.azp;

  /** The upstream is a second broker, which takes Keycloak's tokens. */
  async function startRelaying(at, login) {
    const upstream = await startBroker(trusting(at));
    return {
      upstream,
      broker: await startBroker({ BROKER_RELAY_URL: `${upstream.url}/fhir`, ...settingsOf('RELAY', login) }),
    };
  }

  async function expectAccepted(at, login) {
    const { upstream, broker } = await startRelaying(at, login);
    const ehr = await startReceiver();
    const id = await broker.subscribe(ehr);
    await broker.ok('POST', `/fhir/Subscription/${id}/$set-oauth`, parametersOf(login));
    await linked(broker);
    await upstream.seed();
    await upstream.alert('a');
    expect(await clientBehind(at, (await ehr.event(1)).headers.authorization)).toBe(login.clientId);

    const watched = await startScriptedServer('history');
    await startBroker({ BROKER_WATCH_URL: watched.url, ...settingsOf('WATCH', login) });
    await expect.poll(() => watched.requests.length).toBeGreaterThan(0);
    expect(await clientBehind(at, watched.requests[0].headers.authorization)).toBe(login.clientId);
  }

  async function expectRefused(at, login) {
    const { broker } = await startRelaying(at, login);
    const sent = `The assertion had the aud "${login.tokenUrl}" and the kid "`;
    await expect.poll(async () => (await relayOf(broker)).links[0]?.error).toContain(sent);
    expect((await relayOf(broker)).links[0].error).toMatch(
      /BROKER_RELAY_ASSERTION_AUDIENCE or BROKER_RELAY_CLIENT_KEY_ID/,
    );
    const { broker: sender, id } = await startScene();
    await sender.ok('POST', `/fhir/Subscription/${id}/$set-oauth`, parametersOf(login));
    const outcome = await sender.ok('POST', `/fhir/Subscription/${id}/$test`);
    expect(parameter(outcome, 'cause').valueString).toContain(sent);
  }

  async function createSigningClient(at, clientId, clientKey, attributes) {
    await createClient(clientId, { at, roles: [SUBSCRIBER], clientAuthenticatorType: 'client-jwt', attributes });
    return { tokenUrl: at.tokenUrl, clientId, clientKey };
  }

  /** Registers what `maia-broker public-key` prints. */
  async function createJwksClient(at, clientId, { privateKey }) {
    const pem = privateKey.export({ type: 'pkcs8', format: 'pem' });
    const { stdout } = await runCommand(['public-key', tempFile('key.pem', pem)]);
    return createSigningClient(at, clientId, pem, { 'use.jwks.string': 'true', 'jwks.string': stdout });
  }

  test.each(['basic', 'post'])('by a secret with + and /, sent as %s', async (clientAuth) => {
    const clientId = `by-${clientAuth}`;
    await createClient(clientId, { roles: [SUBSCRIBER] });
    await expectAccepted(realm, { tokenUrl: realm.tokenUrl, clientId, clientSecret: SECRET, clientAuth });
  });

  test('by private_key_jwt, with an RSA key in a JWK set', async () => {
    const keys = generateKeyPairSync('rsa', { modulusLength: 2048 });
    await expectAccepted(realm, await createJwksClient(realm, 'by-jwks', keys));
  });

  test("by private_key_jwt, with a certificate, under Keycloak's kid for it", async () => {
    const { cert, key } = makeCertificates().client;
    const attributes = { 'jwt.credential.certificate': new X509Certificate(cert).raw.toString('base64') };
    const login = await createSigningClient(realm, 'by-certificate', key.toString(), attributes);
    await expectRefused(realm, login);
    const publicKey = createPublicKey(key).export({ type: 'spki', format: 'der' });
    await expectAccepted(realm, { ...login, clientKeyId: createHash('sha256').update(publicKey).digest('base64url') });
  });

  test('by private_key_jwt, at a realm whose URL has capital letters', async () => {
    const frontendUrl = new URL(realm.tokenUrl).origin.replace('127.0.0.1', 'LocalHost');
    const capital = await createRealm('capital', { frontendUrl });
    const login = await createJwksClient(capital, 'by-url', generateKeyPairSync('ec', { namedCurve: 'P-256' }));
    await expectAccepted(capital, { ...login, tokenUrl: `${capital.issuer}/protocol/openid-connect/token` });
  });

  test('by private_key_jwt, at a realm with a frontend URL, for its issuer', async () => {
    const login = await createJwksClient(fronted, 'by-issuer', generateKeyPairSync('ec', { namedCurve: 'P-384' }));
    await expectRefused(fronted, login);
    await expectAccepted(fronted, { ...login, assertionAudience: fronted.issuer });
  });
});

// This stops Keycloak, and so comes last.
test('while Keycloak is down, known keys serve for six hours, and a token with a new key may try again', async () => {
  const logIn = await createClient('outlasting', { roles: [SUBSCRIBER] });
  const [broker, pass] = [await startBroker(trusting(realm)), movableClock()];
  const known = await callerOf(broker, logIn());
  expect(await statusOf(known)).toBe(200);
  await addSigningKey(realm, 400);
  const unknown = await callerOf(broker, logIn());
  await keycloak.stop();
  pass(11);
  expect(await statusOf(known)).toBe(200);
  const { status, headers } = await unknown.get('/fhir/Subscription');
  expect([status, headers.get('retry-after')]).toEqual([503, '5']);
  expect(broker.log()).toMatch(/identity provider fails.*the last keys serve/);
  pass(6 * 60);
  expect((await known.get('/fhir/Subscription')).message).toMatch(/keys cannot be fetched/);
});
