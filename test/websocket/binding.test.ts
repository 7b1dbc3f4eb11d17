// Who may bind what, and what ends a binding.
import { createServer, request } from 'node:http';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { apiFor } from '../support/api.js';
import { sharedSettings, startBroker } from '../support/broker.js';
import { parameter, serve, startReceiver } from '../support/receiver.js';
import { MAIA_TOPIC, MERGE_TOPIC, subscription } from '../support/samples.js';
import {
  bind,
  connect,
  hasBacklog,
  hasHealth,
  merge,
  register,
  socketSubscription,
  summaryOf,
  tokenFor,
} from '../support/websocket.js';

const OPERATION = '$get-ws-binding-token';
const valuesOf = ({ parameter: all }, name) => all.filter((each) => each.name === name).map((each) => each.valueString);

test('a token is for the websocket subscriptions of its caller, opens nothing else, and is stored as a hash', async () => {
  const broker = await startBroker({
    BROKER_PUBLIC_URL: 'https://broker.example/maia',
    BROKER_ALLOW_ENDPOINTS: '127.0.0.1',
  });
  const [kis, lab, ehr] = await Promise.all([
    broker.as('subscriber', 'kis'),
    broker.as('subscriber', 'lab'),
    startReceiver(),
  ]);
  const refusalOf = async (options) => {
    const { status, expressions } = await kis.post('/fhir/Subscription', socketSubscription(options));
    return [status, ...expressions];
  };
  expect(await refusalOf({ topic: MAIA_TOPIC, content: 'full-resource' })).toEqual([422, 'Subscription.channel.type']);
  expect(await refusalOf({ channel: { endpoint: ehr.url } })).toEqual([422, 'Subscription.channel.endpoint']);
  expect((await kis.get(`/fhir/Subscription/${OPERATION}`)).message).toMatch(/create one first/);

  const created = await kis.post('/fhir/Subscription', socketSubscription({ channel: { header: ['A: secret'] } }));
  expect([created.body.channel.header, created.headers.get('warning')]).toEqual([
    undefined,
    expect.stringContaining('dropped'),
  ]);
  const [first, second, foreign, hook] = [
    created.body.id,
    await register(kis),
    await register(lab),
    await kis.register(ehr.url),
  ];
  const found = await (await broker.as('operator')).ok('GET', '/fhir/Subscription?type=websocket');
  expect(found.entry.map(({ resource }) => resource.channel.endpoint)).toEqual(Array(3).fill(undefined));

  const byId = { resourceType: 'Parameters', parameter: [{ name: 'id', valueId: second }] };
  const answers = await Promise.all([
    kis.ok('GET', `/fhir/Subscription/${OPERATION}`),
    kis.ok('POST', `/fhir/Subscription/${OPERATION}`, byId),
    kis.ok('GET', `/fhir/Subscription/${first}/${OPERATION}?id=${second}`),
    kis.ok('POST', `/fhir/Subscription/${first}/${OPERATION}`),
  ]);
  expect(answers.map((each) => valuesOf(each, 'subscription'))).toEqual([[first, second], [second], [first], [first]]);
  expect(parameter(answers[0], 'websocket-url').valueUrl).toBe('wss://broker.example/maia/fhir/ws');
  expect(Date.parse(parameter(answers[0], 'expiration').valueDateTime)).toBeLessThanOrEqual(Date.now() + 15 * 60_000);
  const statuses = await Promise.all([
    kis.get(`/fhir/Subscription/${OPERATION}?id=${first},${foreign}`),
    kis.get(`/fhir/Subscription/${hook}/${OPERATION}`),
    broker.get(`/fhir/Subscription/${first}/${OPERATION}`),
    kis.post(`/fhir/Subscription/${first}/$rotate-secret`),
  ]);
  expect(statuses.map(({ status }) => status)).toEqual([404, 422, 403, 409]);

  const [token] = valuesOf(answers[2], 'token');
  expect((await apiFor(broker.url, token).get(`/fhir/Subscription/${first}`)).status).toBe(401);
  const redis = broker.redis();
  const keys = await redis.keys('*grant:*');
  expect([keys.length, [keys, await redis.mget(keys), broker.log()].join().includes(token)]).toEqual([4, false]);

  const [behindPrefix, withBearer] = [await connect({ url: `${broker.url}/maia` }), await connect(broker)];
  const forms = [
    `bind-with-token ${token}`,
    `bind-with-token: ${token}\n`,
    JSON.stringify({ type: 'bind-with-token', payload: { token } }),
  ];
  for (const form of forms) behindPrefix.socket.send(form);
  await behindPrefix.handshakes(3);
  withBearer.socket.send(`bind-with-token ${kis.token}`);
  expect(await withBearer.closed).toEqual([1008, 'The binding token is unknown, expired or revoked.']);

  // A socket that is bound outlives a bad message.
  behindPrefix.socket.send('hello');
  await merge(broker, 1);
  await behindPrefix.event(1);
  expect([behindPrefix.of('handshake').length, behindPrefix.issues]).toMatchObject([3, [{ code: 'invalid' }]]);

  await expect(connect({ url: `${broker.url}/fhir/ws?token=` })).rejects.toThrow('400');
  const offering = request(`${broker.url}/fhir/Subscription/${first}/$status`, {
    method: 'POST',
    headers: {
      authorization: `Bearer ${kis.token}`,
      connection: 'Upgrade',
      upgrade: 'h2c',
      'content-type': 'application/json',
    },
  });
  const [response] = await once(offering.end('{"resourceType":"Parameters"}'), 'response');
  expect([response.statusCode, await text(response)]).toEqual([200, expect.stringContaining('"active"')]);
});

test('across processes: a takeover, a deletion, a change to rest-hook and a revocation each end a binding', async () => {
  const { settings } = await sharedSettings();
  const [east, west] = await Promise.all(['api', 'api', 'worker'].map((role) => startBroker(settings, { role })));
  const [kis, spare] = [await east.as('subscriber', 'kis'), await east.as('subscriber', 'kis')];
  const ids = [await register(kis), await register(kis), await register(kis)];
  const [taken, deleted, changed] = ids;
  const stale = await tokenFor(kis);
  const first = await bind(west, kis, ...ids);
  await merge(east, 1);
  for (const id of ids) await hasBacklog(east, id, 0);
  const tested = await kis.ok('POST', `/fhir/Subscription/${taken}/$test`);
  expect([parameter(tested, 'outcome').valueCode, first.numbers(taken)]).toEqual(['success', [1, 0]]);

  const second = await bind(east, kis, taken);
  await expect
    .poll(() => first.issues)
    .toMatchObject([{ code: 'conflict', diagnostics: expect.stringContaining(taken) }]);
  await kis.ok('DELETE', `/fhir/Subscription/${deleted}`);
  await expect.poll(() => first.issues[1]?.code).toBe('deleted');
  const ehr = await startReceiver();
  await kis.store(subscription(ehr.url, { topic: MERGE_TOPIC, id: changed }));
  expect(await first.closed).toEqual([4410, expect.stringContaining('changed to rest-hook')]);
  await merge(west, 2, 2);
  await Promise.all([second.event(2), ehr.event(2), hasBacklog(east, taken, 0)]);
  expect([first.numbers().includes(2), ehr.attempts()]).toEqual([false, [2]]);

  const third = await connect(west);
  third.socket.send(`bind-with-token ${stale}`);
  expect(await second.closed).toEqual([
    4409,
    `Subscription/${taken} is no longer bound, since another socket took over.`,
  ]);
  await third.handshakes(1);
  expect(third.issues.map(({ code }) => code)).toEqual(['not-found', 'not-found']);

  // The name keeps a valid token, so it is the binding that ends, and in the middle of a backlog.
  third.confirms = false;
  await merge(east, 5, 3);
  await expect.poll(() => third.pings.length).toBe(2);
  await east.ok('DELETE', `/admin/tokens/${kis.tokenId}`);
  expect([await third.closed, third.numbers()]).toEqual([[1008, expect.stringContaining('revoked')], [3]]);
  const late = await connect(east);
  late.socket.send(`bind-with-token ${stale}`);
  expect([(await late.closed)[0], late.messages]).toEqual([1008, []]);
  expect((await summaryOf(east, taken)).cause).toBe('No websocket is bound, since the credential was revoked.');

  await spare.store(socketSubscription({ id: changed }));
  const fourth = await bind(west, spare, taken, changed);
  await fourth.event(5, taken);
  await west.stop();
  expect([(await fourth.closed)[0], fourth.numbers(taken)]).toEqual([1001, [3, 4, 5]]);
  expect(await summaryOf(east, taken)).toMatchObject({ health: 'standby', backlog: 0 });
});

test('a binding ends with the token or JWT that it was made with, unless it is renewed', async () => {
  const { privateKey, publicKey } = await generateKeyPair('ES256');
  const keys = JSON.stringify({ keys: [await exportJWK(publicKey)] });
  const issuer = `http://127.0.0.1:${await serve(createServer((_, response) => response.end(keys)))}`;
  const broker = await startBroker({
    BROKER_JWT_ISSUER: issuer,
    BROKER_JWT_JWKS_URL: issuer,
    BROKER_JWT_AUDIENCE: 'maia',
  });
  const kis = await broker.as('subscriber', 'kis');
  const withJwt = async (endsAt) => {
    const claims = { sub: 'kis', iss: issuer, aud: 'maia', scope: 'system/Subscription.write', exp: endsAt / 1000 };
    return apiFor(broker.url, await new SignJWT(claims).setProtectedHeader({ alg: 'ES256' }).sign(privateKey));
  };
  const withToken = (endsAt) => broker.as('subscriber', 'kis', { expiresAt: new Date(endsAt).toISOString() });

  /** The credential must outlast the bind, however slow the machine. */
  async function bindBriefly(credential, id) {
    for (let ms = 300; ; ms *= 4) {
      const token = await credential(Date.now() + ms)
        .then((owner) => tokenFor(owner, id))
        .catch(() => 'too-late');
      const client = await connect(broker);
      const lasting = await tokenFor(kis, id);
      client.socket.send(`bind-with-token ${token}`);
      if (id === renewedId) client.socket.send(`bind-with-token ${lasting}`);
      const [first] = await Promise.race([once(client.socket, 'message'), client.closed]);
      if (Buffer.isBuffer(first)) return client;
    }
  }
  const [renewedId, ...ids] = [await register(kis), await register(kis), await register(kis)];
  const renewed = await bindBriefly(withToken, renewedId);
  for (const { closed } of await Promise.all([bindBriefly(withToken, ids[0]), bindBriefly(withJwt, ids[1])]))
    expect(await closed).toEqual([1008, expect.stringContaining('the binding token expired')]);

  await merge(broker, 1);
  await renewed.event(1);
  for (const id of ids) await hasHealth(broker, id, 'unbound');
  expect([renewed.of('handshake').length, renewed.issues]).toEqual([2, []]);
});
