import { createServer } from 'node:http';
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { rolesOfScopes } from '../../src/access/scopes.js';
import { apiFor } from '../support/api.js';
import { startBroker, startRedis } from '../support/broker.js';
import { serve, startReceiver } from '../support/receiver.js';
import { device } from '../support/samples.js';

const statusOf = async (client) => (await client.get('/fhir/Subscription')).status;

describe("the broker's own tokens", () => {
  test('a revocation holds at once in every process, and pauses sending until the name has a token again', async () => {
    const settings = { REDIS_URL: (await startRedis()).url };
    const [first, second] = await Promise.all([startBroker(settings), startBroker(settings)]);
    const [ehr, witness] = await Promise.all([startReceiver(), startReceiver()]);
    const owner = await first.as('subscriber', 'KIS {Süd}: Station 3');
    await first.seed();
    const id = await owner.subscribe(ehr);
    await first.subscribe(witness);
    expect(await statusOf(apiFor(second.url, owner.token))).toBe(200);

    await first.ok('DELETE', `/admin/tokens/${owner.tokenId}`);
    expect(await statusOf(apiFor(second.url, owner.token))).toBe(401);
    await first.alerts(3);
    await witness.event(3);
    expect([ehr.attempts(), await first.count(id), (await first.read(id)).error]).toEqual([
      [],
      3,
      expect.stringMatching(/no valid token/),
    ]);

    const replacement = await second.as('subscriber', 'KIS {Süd}: Station 3');
    await ehr.event(3);
    expect((await replacement.read(id)).error).toBeUndefined();
  });

  test('expiry pauses sending too, unless another token of the name is left', async () => {
    const broker = await startBroker();
    const ehr = await startReceiver();
    await broker.seed();
    const lasting = await broker.as('subscriber', 'kis');
    const brief = await broker.as('subscriber', 'kis', { expiresIn: '300ms' });
    const id = await lasting.subscribe(ehr);
    await expect.poll(() => statusOf(brief)).toBe(401);
    await broker.alert('a');
    await ehr.event(1);
    await broker.ok('DELETE', `/admin/tokens/${lasting.tokenId}`);
    expect((await broker.read(id)).error).toMatch(/no valid token/);
  });

  test('a bad grant is explained, and a list shows no token or hash', async () => {
    const broker = await startBroker();
    const { status, expressions } = await broker.post('/admin/tokens', {
      name: '@admin',
      role: 'admin',
      tenant: 'a}b',
      expiresIn: 'soon',
    });
    expect([status, expressions]).toEqual([422, ['name', 'role', 'tenant', 'expiresIn']]);
    await broker.as('operator');
    expect(Object.keys((await broker.ok('GET', '/admin/tokens')).tokens[0])).toEqual([
      'id',
      'name',
      'role',
      'tenant',
      'createdAt',
    ]);
  });
});

describe('rate limits', () => {
  test('failed logins are slowed, and never lock out a valid publisher at the same address', async () => {
    const broker = await startBroker({ BROKER_FAILED_LOGIN_LIMIT: '2' });
    const publisher = await broker.as('publisher');
    const guess = () => apiFor(broker.url, 'wrong').get('/fhir/Subscription');
    const answers = [await guess(), await guess(), await guess()];
    expect(answers.map(({ status }) => status)).toEqual([401, 401, 429]);
    expect([answers[0].headers.get('www-authenticate'), Number(answers[2].headers.get('retry-after')) > 0]).toEqual([
      'Bearer',
      true,
    ]);
    expect((await publisher.put(device())).status).toBe(201);
  });

  test('each token has its own rate', async () => {
    const broker = await startBroker({ BROKER_RATE_LIMIT: '3' });
    const [greedy, modest] = await Promise.all([broker.as('subscriber', 'a'), broker.as('subscriber', 'b')]);
    await expect.poll(() => Promise.all(Array.from({ length: 10 }, () => statusOf(greedy)))).toContain(429);
    expect(await statusOf(modest)).toBe(200);
  });
});

describe("the hospital's identity provider", () => {
  async function withProvider() {
    const { privateKey, publicKey } = await generateKeyPair('ES256');
    const keySet = JSON.stringify({ keys: [await exportJWK(publicKey)] });
    const provider = { isUp: true };
    const port = await serve(createServer((_, response) => response.writeHead(provider.isUp ? 200 : 500).end(keySet)));
    const broker = await startBroker({
      BROKER_JWT_ISSUER: 'https://idp.example',
      BROKER_JWT_AUDIENCE: 'maia-broker',
      BROKER_JWT_JWKS_URL: `http://127.0.0.1:${port}/keys`,
      BROKER_JWT_TENANT_CLAIM: 'hospital',
    });
    const usual = {
      iss: 'https://idp.example',
      aud: 'maia-broker',
      exp: Date.now() / 1000 + 300,
      client_id: 'kis',
      hospital: 'north',
      scope: 'system/Subscription.cruds',
    };
    const client = async (claims, key = privateKey, alg = 'ES256') =>
      apiFor(broker.url, await new SignJWT({ ...usual, ...claims }).setProtectedHeader({ alg }).sign(key));
    return { broker, client, provider, usual };
  }

  test('the client id is the name, a claim the tenant, and scopes the roles', async () => {
    const { broker, client } = await withProvider();
    const id = await (await client({})).subscribe(await startReceiver());
    const readBy = async (each) => (await each.get(`/fhir/Subscription/${id}`)).status;
    expect(await readBy(await client({ scope: undefined, scp: ['system/Subscription.write'] }))).toBe(200);
    expect(await readBy(await broker.as('subscriber', 'kis', { tenant: 'north' }))).toBe(200);
    expect(await readBy(await client({ client_id: 'other' }))).toBe(404);
    expect(await readBy(await client({ hospital: 'south' }))).toBe(404);
    expect(await readBy(await client({ scope: 'system/RiskAssessment.write' }))).toBe(403);
  });

  test.each(['before the token is made', 'before the revocation', 'after the revocation'])(
    'the alerts of a name go on without its token if it calls with a JWT %s',
    async (when) => {
      const { broker, client } = await withProvider();
      const [ehr, moved] = [await startReceiver(), await client({ hospital: 'default' })];
      await broker.seed();
      if (when === 'before the token is made') await statusOf(moved);
      const old = await broker.as('subscriber', 'kis');
      const id = await old.subscribe(ehr);
      if (when === 'before the revocation') await statusOf(moved);
      const [{ holderUsesJwt }] = (await broker.ok('GET', '/admin/tokens')).tokens;
      expect(holderUsesJwt).toBe(when === 'after the revocation' ? undefined : true);
      await broker.ok('DELETE', `/admin/tokens/${old.tokenId}`);
      await broker.alert('a');
      if (when === 'after the revocation') await statusOf(moved);
      await ehr.event(1);
      expect((await broker.read(id)).error).toBeUndefined();
    },
  );

  test("no other JWT resumes a name's alerts: not a person's, a publisher's, or another tenant's", async () => {
    const { broker, client } = await withProvider();
    const old = await broker.as('subscriber', 'kis');
    const id = await old.subscribe(await startReceiver());
    await broker.ok('DELETE', `/admin/tokens/${old.tokenId}`);
    const person = { hospital: 'default', sub: 'kis', sid: 's', roles: ['system/Subscription.write'] };
    for (const claims of [person, { hospital: 'default', scope: 'system/RiskAssessment.write' }, {}])
      await statusOf(await client(claims));
    expect((await broker.read(id)).error).toMatch(/no valid token/);
  });

  test("a person has neither the client's scopes nor its subscriptions, nor another person's", async () => {
    const { client } = await withProvider();
    const ehr = await startReceiver();
    const person = (sub, roles) => client({ client_id: undefined, azp: 'kis', sub, sid: 's', realm_access: { roles } });
    const [anna, bert] = await Promise.all(['anna', 'bert'].map((sub) => person(sub, ['system/Subscription.write'])));
    const [clients, annas] = [await (await client({})).subscribe(ehr), await anna.subscribe(ehr)];
    const callers = [await person('carl', []), anna, bert, await person('dora', ['system/AuditEvent.read'])];
    const reads = (id) => Promise.all(callers.map(async (each) => (await each.get(`/fhir/Subscription/${id}`)).status));
    expect(await reads(clients)).toEqual([403, 404, 404, 200]);
    expect(await reads(annas)).toEqual([403, 200, 404, 200]);
  });

  test('a JWT that does not pass is a 401; a provider that is down is a 503', async () => {
    const { broker, client, provider, usual } = await withProvider();
    provider.isUp = false;
    expect(await statusOf(await client({}))).toBe(503);
    provider.isUp = true;
    const claims = [
      { iss: 'x' },
      { aud: 'x' },
      { exp: 1 },
      { exp: undefined },
      { hospital: undefined },
      { hospital: 'a}b' },
      { client_id: '@admin' },
    ];
    const forged = [
      ...(await Promise.all(claims.map((each) => client(each)))),
      await client({}, (await generateKeyPair('ES256')).privateKey),
      await client({}, Buffer.alloc(32), 'HS256'),
      apiFor(broker.url, new UnsecuredJWT(usual).encode()),
    ];
    expect(await Promise.all(forged.map(statusOf))).toEqual(forged.map(() => 401));
    expect(await statusOf(await client({}))).toBe(200);
  });

  test.each([
    ['system/Subscription.read system/Subscription.write', ['subscriber']],
    ['system/Subscription.crud', ['subscriber']],
    ['system/RiskAssessment.*', ['publisher']],
    ['system/*.cruds', ['subscriber', 'publisher']],
    ['system/AuditEvent.rs', ['operator']],
    ['system/AuditEvent.read', ['operator']],
    ['system/*.read', []],
    ['patient/*.write user/*.cruds', []],
    ['system/RiskAssessment.cruds?code=aki', []],
  ])('%s grants %j', (scopes, roles) => {
    expect(rolesOfScopes(scopes.split(' '))).toEqual(roles);
  });
});
