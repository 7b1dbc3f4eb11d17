import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { jwtVerify } from 'jose';
import { expect, onTestFinished, test } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { RestHook } from '../../src/delivery/channels/rest-hook/rest-hook.js';
import { Outbound } from '../../src/network/outbound.js';
import { startBroker, startScene } from '../support/broker.js';
import { EHR_KEY, parametersOf } from '../support/protection.js';
import { gate, never, parameter, serve, startReceiver } from '../support/receiver.js';
import { MERGE_TOPIC } from '../support/samples.js';
import { register, socketSubscription, summaryOf } from '../support/websocket.js';

const SECRET = 'hidden&secret';
const PRIVATE_JWK = EHR_KEY.privateKey.export({ format: 'jwk' });
const SLOW_RETRIES = { BROKER_RETRY_SCHEDULE: '1h' };

/** Grants t1, t2 and so on, unless `answer` gives a status, a body and headers. */
async function startIssuer() {
  const issuer = { requests: [], granted: 0, expiresIn: 3600, answer: () => undefined };
  const server = createServer(async (request, response) => {
    const form = Object.fromEntries(new URLSearchParams(await text(request)));
    issuer.requests.push({ url: request.url, socket: request.socket, login: request.headers.authorization, form });
    const [status, body, headers] = (await issuer.answer()) ?? [
      200,
      { access_token: `t${(issuer.granted += 1)}`, expires_in: issuer.expiresIn },
    ];
    response.writeHead(status, headers).end(JSON.stringify(body));
  });
  const port = await serve(server);
  const client = { tokenUrl: `http://127.0.0.1:${port}/token`, clientId: 'broker', clientSecret: SECRET };
  return Object.assign(issuer, { server, port, client });
}

const setOAuth = (client, id, values) => client.post(`/fhir/Subscription/${id}/$set-oauth`, parametersOf(values));
const tokensOf = (requests) => requests.map(({ headers }) => headers.authorization?.replace('Bearer ', ''));

async function tested(client, id) {
  const outcome = await client.ok('POST', `/fhir/Subscription/${id}/$test`);
  return parameter(outcome, 'cause')?.valueString ?? 'success';
}

test("a token replaces the subscriber's header, is kept, and is renewed once after a 401 and before its end", async () => {
  const { broker, ehr, id } = await startScene({ settings: SLOW_RETRIES });
  const issuer = await startIssuer();
  const set = await setOAuth(broker, id, { ...issuer.client, scope: 'a b' });
  expect(set.headers.get('warning')).toMatch(/Authorization header .* is not sent/);
  await broker.alerts(2);
  await ehr.event(2);
  expect(issuer.requests).toMatchObject([
    { login: `Basic ${btoa('broker:hidden%26secret')}`, form: { grant_type: 'client_credentials', scope: 'a b' } },
  ]);

  issuer.expiresIn = 0;
  ehr.answer = ({ headers }) => (headers.authorization === 'Bearer t1' ? 401 : 200);
  await broker.alerts(4, 3);
  await ehr.event(4);
  expect(ehr.attempts()).toEqual([1, 2, 3, 3, 4]);
  expect(tokensOf(ehr.of('event-notification'))).toEqual(['t1', 't1', 't1', 't2', 't3']);
  expect(await broker.metric('delivery_failures_total')).toBe(0);

  ehr.answer = () => 401;
  await broker.alert('e5');
  await expect.poll(async () => (await broker.read(id)).error).toMatch(/HTTP 401, also to a new OAuth2 token/);
  expect(ehr.attempts().slice(5)).toEqual([5, 5]);

  ehr.answer = () => 200;
  await setOAuth(broker, id);
  expect(tokensOf([await ehr.event(5)])).toEqual(['sample-ehr-token']);
});

test("private_key_jwt signs with the subscriber's key, for the URL as written or for what is set", async () => {
  const { broker, id } = await startScene();
  const issuer = await startIssuer();
  const client = { clientId: 'broker', tokenUrl: issuer.client.tokenUrl.replace('http', 'HTTP') };
  const named = JSON.stringify({ ...PRIVATE_JWK, alg: 'PS256', kid: 'own' });
  for (const [values, aud, header] of [
    [{ clientKey: named, clientAuth: 'private_key_jwt' }, client.tokenUrl, { alg: 'PS256', kid: 'own' }],
    [{ clientKey: EHR_KEY.pem, clientKeyId: 'k1', assertionAudience: 'realm' }, 'realm', { alg: 'RS384', kid: 'k1' }],
  ]) {
    await setOAuth(broker, id, { ...client, ...values });
    expect(await tested(broker, id)).toBe('success');
    const { login, form } = issuer.requests.at(-1);
    expect([login, form.client_secret]).toEqual([undefined, undefined]);
    expect(await jwtVerify(form.client_assertion, { ...EHR_KEY.jwk })).toMatchObject({
      payload: { iss: 'broker', sub: 'broker', aud },
      protectedHeader: header,
    });
  }
  issuer.answer = () => [400, { error: 'invalid_client' }];
  await setOAuth(broker, id, { ...client, clientKey: named });
  expect(await tested(broker, id)).toMatch(/aud "HTTP:.*kid "own".*set assertionAudience or clientKeyId/);
  const read = await broker.read(id);
  expect(read.meta.tag[0].display).toMatch(/, key \*\*\*$/);
  expect(JSON.stringify([read, broker.log()])).not.toContain(PRIVATE_JWK.d);
});

test('neither a token that lacks a right nor a failure of old credentials outlives its cause', async () => {
  const { broker, ehr, id } = await startScene({ settings: SLOW_RETRIES });
  const [issuer, denial] = [await startIssuer(), gate()];
  issuer.answer = () => denial;
  await setOAuth(broker, id, { ...issuer.client, clientSecret: 'wrong' });
  await broker.alert('e1');
  await expect.poll(() => issuer.requests.length).toBe(1);
  issuer.answer = () => undefined;
  await setOAuth(broker, id, issuer.client);
  denial.open([401, {}]);
  await ehr.event(1);

  ehr.answer = ({ headers }) => (headers.authorization === 'Bearer t1' ? 403 : 200);
  expect(await tested(broker, id)).toMatch(/HTTP 403/);
  issuer.expiresIn = null;
  expect([await tested(broker, id), await tested(broker, id)]).toEqual(['success', 'success']);
  expect(tokensOf(ehr.of('event-notification'))).toEqual(['t1', 't1', 't2', 't2']);
});

test('a token endpoint that fails is a named failure, makes no dead letter, and gives nothing away', async () => {
  const { broker, ehr, id } = await startScene();
  const issuer = await startIssuer();
  await setOAuth(broker, id, issuer.client);
  const denial = { error: 'invalid_client', error_description: SECRET };
  for (const [answer, cause] of [
    [() => [410, { error: SECRET }], /answered HTTP 410 without a token\.$/],
    [() => [307, {}, { location: '/elsewhere' }], /HTTP 307 .*redirects are not followed/],
    [() => [200, { access_token: 'hidden\r\nx: y' }], /HTTP 200 without a token/],
    [() => [200, { access_token: ' ' }], /HTTP 200 without a token/],
    [() => [200, { access_token: 'x'.repeat(300_000) }], /HTTP 200 without a token/],
  ]) {
    issuer.answer = answer;
    expect(await tested(broker, id)).toMatch(cause);
  }
  expect(issuer.requests.map(({ url }) => url)).not.toContain('/elsewhere');

  issuer.answer = () => [400, denial];
  await broker.alerts(2);
  await expect.poll(() => broker.metric('delivery_failures_total', { reason: 'token-endpoint' })).toBeGreaterThan(4);
  const cause = expect.stringMatching(
    /No OAuth2 token.*HTTP 400 without a token \(invalid_client\).*set clientAuth=post/,
  );
  expect(parameter(await broker.status(id), 'error').valueCodeableConcept.text).toEqual(cause);
  const summary = await summaryOf(broker, id);
  expect(summary).toMatchObject({ health: 'failing', cause, deadLetters: 0 });
  expect(ehr.attempts()).toEqual([]);

  issuer.answer = () => undefined;
  await ehr.event(2);
  expect(ehr.attempts()).toEqual([1, 2]);
  const redis = broker.redis();
  const stored = await redis.hgetall((await redis.keys(`*:subscription:${id}`))[0]);
  const shown = [await broker.read(id), summary, (await broker.get('/admin/audit')).text, broker.log()];
  expect(JSON.stringify([stored, shown])).not.toMatch(/hidden|Bearer t1/);
});

test.each(['has had its 401', 'is still under way'])(
  'a first handshake that %s is repeated at once, also in strict mode',
  async (when) => {
    const broker = await startBroker({ ...SLOW_RETRIES, BROKER_MAIA_STRICT: 'true' });
    const [issuer, refusal] = [await startIssuer(), gate()];
    const ehr = await startReceiver(({ headers }) => (headers.authorization === 'Bearer t1' ? 200 : refusal));
    const id = await broker.register(ehr.url);
    await expect.poll(() => ehr.requests.length).toBe(1);
    if (when === 'has had its 401') {
      refusal.open(401);
      await broker.reaches(id, 'error');
    }
    await setOAuth(broker, id, issuer.client);
    refusal.open(401);
    await broker.reaches(id, 'active');
    expect(tokensOf(ehr.requests)).toEqual(['sample-ehr-token', 't1']);
  },
);

test('a token stays with its subscription and credentials, and those with their origin', async () => {
  const broker = await startBroker();
  const [issuer, ehr, elsewhere] = [await startIssuer(), await startReceiver(), await startReceiver()];
  const foreign = await broker.as('subscriber', 'kis', { tenant: 'other' });
  const options = { topic: MERGE_TOPIC, header: ['X-Ward: 3'] };
  const owners = [broker, broker, foreign];
  const ids = await Promise.all(owners.map((owner) => owner.subscribe(ehr, options)));
  for (const [index, owner] of [...owners.entries(), [0, broker]]) {
    await setOAuth(owner, ids[index], issuer.client);
    await tested(owner, ids[index]);
  }
  const [id, second] = ids;
  await setOAuth(broker, id, { ...issuer.client, clientSecret: 'new', clientAuth: 'post' });
  await tested(broker, id);
  expect(tokensOf(ehr.events())).toEqual(['t1', 't2', 't3', 't1', 't4']);
  expect(ehr.events()[0].headers['x-ward']).toBe('3');
  expect(issuer.requests[3]).toMatchObject({ login: undefined, form: { client_id: 'broker', client_secret: 'new' } });

  const read = await broker.read(id);
  const moveTo = (endpoint) =>
    broker.put({ ...read, channel: { ...read.channel, ...options, topic: undefined, endpoint } });
  const kept = await moveTo(`${ehr.url}/2`);
  const display = `Client broker at http://127.0.0.1:${issuer.port}, secret ***`;
  expect([kept.body.meta.tag, kept.headers.get('warning')]).toMatchObject([[{ code: 'oauth', display }], null]);
  await broker.reaches(id, 'active');
  expect(ehr.requests.at(-1)).toMatchObject({ url: '/hook/2', headers: { authorization: 'Bearer t5' } });

  for (const moved of [await moveTo(elsewhere.url), await broker.put({ ...socketSubscription(), id: second })]) {
    expect(moved.headers.get('warning')).toMatch(/OAuth2 credentials are removed/);
    expect(moved.body.meta.tag).toBeUndefined();
  }
  await broker.reaches(id, 'active');
  expect(tokensOf(elsewhere.requests)).toEqual([undefined]);
});

test('credentials that cannot work are refused, and the address guard covers the token URL', async () => {
  let leadsTo = [];
  const resolver = async (host) => (host === 'ehr.example' ? [{ address: '127.0.0.1', family: 4 }] : leadsTo);
  const broker = await startBroker({ BROKER_ALLOW_ENDPOINTS: 'ehr.example', BROKER_ALLOW_HTTP: 'true' }, { resolver });
  const [issuer, ehr] = [await startIssuer(), await startReceiver()];
  const id = await broker.subscribe({ url: `http://ehr.example:${ehr.port}/` });
  const at = (host) => ({ ...issuer.client, tokenUrl: `http://${host}:${issuer.port}/` });
  const good = at('ehr.example');
  const keyed = (clientKey) => ({ ...good, clientSecret: undefined, clientKey });
  for (const [values, cause] of [
    [{ scope: 'a' }, /tokenUrl is required.*clientId is required.*clientSecret is required/],
    [at('127.0.0.1'), /token endpoint's address is not public/],
    [at('user:hidden@ehr.example'), /must not contain credentials/],
    [{ ...good, tokenUrl: 'urn:token' }, /must be an https URL/],
    [{ ...good, clientSecret: '***' }, /instead of the mask/],
    [{ ...good, clientSecret: 'hidden\n' }, /control characters/],
    [{ ...good, clientAuth: 'jwt' }, /basic or post/],
    [{ ...good, clientAuth: 'private_key_jwt' }, /clientKey is required.*clientSecret does not go with/],
    [{ ...good, clientKeyId: 'k' }, /clientKeyId goes only with private_key_jwt/],
    [keyed('hidden'), /clientKey must hold a private key/],
    [keyed('{"d": "hidden'), /clientKey is damaged/],
    [keyed('hidden'.repeat(2000)), /clientKey may have 8192 characters/],
    [keyed(JSON.stringify(EHR_KEY.jwk)), /one private key, but has none/],
    [keyed(JSON.stringify({ ...PRIVATE_JWK, alg: 'ES256' })), /cannot sign with the algorithm/],
    [{ ...keyed(EHR_KEY.pem), assertionAudience: 'hidden\n' }, /assertionAudience may have/],
  ]) {
    const answer = await setOAuth(broker, id, values);
    expect(answer).toMatchObject({ status: 422, message: expect.stringMatching(cause) });
    expect(answer.text).not.toContain('hidden');
  }
  expect((await setOAuth(broker, await register(broker), good)).status).toBe(409);

  expect((await setOAuth(broker, id, at('login.example'))).status).toBe(200);
  expect(await tested(broker, id)).toMatch(/token endpoint's host name could not be resolved/);
  leadsTo = [{ address: '127.0.0.1', family: 4 }];
  expect(await tested(broker, id)).toMatch(/token endpoint's address is not public/);
  expect((await setOAuth(broker, id, at('login.example'))).status).toBe(422);
  expect([issuer.requests, ehr.attempts()]).toEqual([[], []]);
});

test('an attempt that waits for a connection or a token ends at its timeout or call-off, and sends nothing', async () => {
  const [issuer, ehr, resolved] = [await startIssuer(), await startReceiver(), gate()];
  const outbound = new Outbound(parseSettings({}), 'http://127.0.0.1', () => resolved);
  onTestFinished(() => outbound.close());
  const sendWithTokenFrom = (host, timeoutMs = 600_000) => {
    const oauth = { tokenUrl: `http://${host}:${issuer.port}/`, id: 'a', secret: 'b', method: 'basic' };
    const definition = { endpoint: ehr.url, headers: [], secrets: [], timeoutMs, oauth };
    const message = { id: 'm', mediaType: 'text/plain', body: Buffer.from('') };
    return new RestHook(outbound).send({ tenant: 'default', id: 's', definition }, message);
  };
  const { cause } = await sendWithTokenFrom('localhost', 10).verdict;
  expect(cause).toEqual({ reason: 'token-endpoint', text: expect.stringMatching(/within the timeout/) });
  const connecting = sendWithTokenFrom('localhost');
  issuer.answer = never;
  const asking = sendWithTokenFrom('127.0.0.1');
  await expect.poll(() => issuer.requests.length).toBe(1);
  for (const { callOff, verdict } of [connecting, asking]) {
    callOff();
    expect(await verdict).toBeUndefined();
  }
  await expect.poll(() => issuer.requests[0].socket.destroyed).toBe(true);

  issuer.answer = () => [429, {}, { 'retry-after': '7' }];
  expect(await sendWithTokenFrom('127.0.0.1').verdict).toMatchObject({ kind: 'failed', waitMs: 7000 });
  expect([issuer.requests.length, ehr.connections]).toEqual([2, 0]);
});
