import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { brotliCompressSync, constants, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { spawnBroker, startBroker, startScene } from '../support/broker.js';
import { device, subscription, upTo } from '../support/samples.js';

const MIB = 1024 * 1024;
const padded = (id, bytes) => ({ ...device(), id, lotNumber: 'x'.repeat(bytes) });
const entryOf = (resource) => ({ resource, request: { method: 'PUT', url: `Device/${resource.id}` } });
const transaction = (resources) => ({ resourceType: 'Bundle', type: 'transaction', entry: resources.map(entryOf) });
const nested = (depth) => `{"resourceType":"Device","x":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;

test('under a memory cap, what is at a limit is taken and what is over it is refused', async () => {
  const broker = await spawnBroker({ NODE_OPTIONS: '--max-old-space-size=256' });
  const put = (body, headers) => broker.send('PUT', '/fhir/Device/maia', body, headers);
  const zeros = Buffer.alloc(200 * MIB);
  const bombs = {
    gzip: gzipSync(zeros),
    br: brotliCompressSync(zeros, { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } }),
  };
  const cases = [
    ['a resource of 2 MiB', 201, () => put(padded('maia', 2 * MIB - 500))],
    ['a larger resource', 413, () => put(padded('maia', 2 * MIB))],
    [
      'a Bundle of 16 MiB',
      200,
      () => broker.post('/fhir', transaction(upTo(8).map((n) => padded(`d${n}`, 2 * MIB - 500)))),
    ],
    [
      'a larger Bundle',
      413,
      () => broker.post('/fhir', transaction(upTo(9).map((n) => padded(`d${n}`, 2 * MIB - 500)))),
    ],
    ['a larger resource in a Bundle', 413, () => broker.post('/fhir', transaction([padded('d', 2 * MIB)]))],
    ['1,001 entries', 413, () => broker.post('/fhir', transaction(upTo(1001).map((n) => padded(`d${n}`, 1))))],
    ['a depth of 64', 200, () => put(nested(64))],
    ['a depth of 65', 400, () => put(nested(65))],
    ['a depth of a million', 400, () => put(nested(1_000_000))],
    [
      'a million findings',
      200,
      () => broker.post('/fhir/Device/$validate', { ...device(), identifier: Array(1_000_000).fill(1) }),
    ],
    ['five million empty arrays', 413, () => broker.post('/fhir', `[${'[],'.repeat(5_000_000)}[]]`)],
    ['three million decimals', 413, () => broker.post('/fhir', `[${'1.0,'.repeat(3_000_000)}1]`)],
    ['a million keys', 413, () => broker.post('/fhir', `{${upTo(1_400_000).map((n) => `"${n.toString(36)}x":0`)}}`)],
    ...Object.entries(bombs).map(([encoding, bomb]) => [
      `200 MiB in ${encoding}`,
      413,
      () => broker.post('/fhir', bomb, { 'content-encoding': encoding }),
    ]),
  ];
  for (const [name, status, send] of cases) expect.soft((await send()).status, name).toBe(status);
  expect((await broker.get('/readyz')).status).toBe(200);
});

test('a body without a length is refused as soon as it passes the limit, before it ends', async () => {
  const broker = await startBroker();
  const upload = request(`${broker.url}/fhir/Device/maia`, {
    method: 'PUT',
    headers: { authorization: `Bearer ${broker.token}` },
  });
  upload.write(Buffer.alloc(3 * MIB, ' '));
  const [response] = await once(upload, 'response');
  expect(response.statusCode).toBe(413);
  upload.destroy();
});

test('filters and subscriptions are limited', async () => {
  const { broker, ehr } = await startScene({ settings: { BROKER_MAX_SUBSCRIPTIONS: '2' } });
  const create = async (filters) =>
    (await broker.post('/fhir/Subscription', subscription(ehr.url, { filters }))).message;
  expect(await create(Array(51).fill('risk=high'))).toMatch(/50 filters/);
  expect(await create([Array(51).fill('risk=high').join('&')])).toMatch(/50 filters/);
  expect(await create(Array(50).fill('risk=high'))).toBe('');
  expect(await create()).toMatch(/BROKER_MAX_SUBSCRIPTIONS/);
});

test.each([
  'PUT /fhir/Device/maia HTTP/1.1\r\nHost: x\r\n',
  'PUT /fhir/Device/maia HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer TOKEN\r\nContent-Length: 99\r\n\r\n{',
])('a request that stalls is ended with a 408', async (start) => {
  const broker = await startBroker({ BROKER_REQUEST_TIMEOUT: '300ms' });
  const socket = connect(new URL(broker.url).port, '127.0.0.1');
  socket.write(start.replace('TOKEN', broker.token));
  expect(await text(socket)).toMatch(/^HTTP\/1.1 408/);
});

test('answers carry security headers, and must not be cached', async () => {
  const headers = Object.fromEntries((await (await startBroker()).get('/fhir/Subscription')).headers);
  expect(headers).toMatchObject({
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    'content-security-policy': expect.stringContaining("default-src 'none'"),
  });
  expect(headers).not.toHaveProperty('x-powered-by');
});
