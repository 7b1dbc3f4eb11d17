import { createServer, request as forward } from 'node:http';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { spawnBroker, startBroker, startRedis } from '../support/broker.js';
import { makeCertificates } from '../support/certificates.js';
import { serve, startReceiver } from '../support/receiver.js';
import { MERGE_TOPIC, subscription } from '../support/samples.js';

async function failureOf(broker, endpoint) {
  const id = await broker.register(endpoint);
  await broker.reaches(id, 'error');
  return (await broker.read(id)).error;
}

/** A forward proxy that wants a password, and leads to loopback whatever host is asked for. */
async function startProxy() {
  const seen = [];
  const admits = ({ headers }) => headers['proxy-authorization'] === `Basic ${btoa('broker:pw')}`;
  const server = createServer((request, response) => {
    const { port, pathname: path, host } = new URL(request.url);
    seen.push(`${request.method} ${host}`);
    if (!admits(request)) return response.writeHead(407).end();
    const options = { host: '127.0.0.1', port, path, method: request.method, headers: request.headers };
    request.pipe(forward(options, (answer) => answer.pipe(response.writeHead(answer.statusCode))));
  });
  server.on('connect', (request, socket) => {
    seen.push(`CONNECT ${request.url}`);
    if (!admits(request)) return socket.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n');
    const target = connect(request.url.split(':').at(-1), '127.0.0.1', () => socket.write('HTTP/1.1 200 OK\r\n\r\n'));
    socket
      .on('error', () => {})
      .pipe(target.on('error', () => {}))
      .pipe(socket);
  });
  return { seen, url: `http://broker:pw@127.0.0.1:${await serve(server)}` };
}

test('a private CA is trusted once it is configured', async () => {
  const { ca, server } = makeCertificates();
  const ehr = await startReceiver(undefined, { tls: server });
  expect(await failureOf(await startBroker(), ehr.url)).toContain('TLS failed (UNABLE_TO_VERIFY_LEAF_SIGNATURE).');
  await (await startBroker({ BROKER_CA_FILE: ca.certFile })).subscribe(ehr);
  expect(ehr.requests).toHaveLength(1);
});

test('the authorities of NODE_EXTRA_CA_CERTS and of BROKER_CA_FILE both count', async () => {
  const [extra, own] = [makeCertificates(), makeCertificates()];
  const broker = await spawnBroker({
    REDIS_URL: (await startRedis()).url,
    NODE_EXTRA_CA_CERTS: extra.ca.certFile,
    BROKER_CA_FILE: own.ca.certFile,
  });
  for (const { server } of [extra, own]) {
    const ehr = await startReceiver(undefined, { tls: server });
    await broker.subscribe(ehr);
    expect(ehr.requests).toHaveLength(1);
  }
});

test('a TLS failure is retried under its own reason', async () => {
  const { ca, server, client } = makeCertificates();
  const ehr = await startReceiver((_, response) => void response.setHeader('connection', 'close').end(), {
    tls: server,
  });
  const broker = await startBroker({ BROKER_CA_FILE: ca.certFile });
  await broker.seed();
  await broker.subscribe(ehr);
  ehr.server.setSecureContext(client);
  await broker.alert('a');
  await expect.poll(() => broker.metric('delivery_failures_total', { reason: 'tls' })).toBeGreaterThan(1);
  ehr.server.setSecureContext(server);
  await expect.poll(ehr.attempts).toEqual([1]);
});

test('a client certificate is presented', async () => {
  const { ca, server, client } = makeCertificates();
  const ehr = await startReceiver(undefined, { tls: { ...server, ca: ca.cert, requestCert: true } });
  const trusting = { BROKER_CA_FILE: ca.certFile };
  expect(await failureOf(await startBroker(trusting), ehr.url)).toMatch(/TLS failed|reset/);
  await (
    await startBroker({ ...trusting, BROKER_CLIENT_CERT_FILE: client.certFile, BROKER_CLIENT_KEY_FILE: client.keyFile })
  ).subscribe(ehr);
  expect(ehr.requests[0].socket.getPeerCertificate().subject.CN).toBe('broker');
  await expect(
    startBroker({ BROKER_CLIENT_CERT_FILE: client.certFile, BROKER_CLIENT_KEY_FILE: server.keyFile }),
  ).rejects.toThrow(/certificate and its unencrypted key/);
});

test('a proxy carries https with mutual TLS, and http, except to the hosts that bypass it', async () => {
  const { ca, server, client } = makeCertificates();
  const tls = { ...server, ca: ca.cert, requestCert: true };
  const [proxy, secure, plain] = await Promise.all([startProxy(), startReceiver(undefined, { tls }), startReceiver()]);
  const broker = await startBroker({
    BROKER_PROXY_URL: proxy.url,
    BROKER_PROXY_BYPASS: '127.0.0.0/8',
    BROKER_CA_FILE: ca.certFile,
    BROKER_CLIENT_CERT_FILE: client.certFile,
    BROKER_CLIENT_KEY_FILE: client.keyFile,
  });
  for (const url of [`https://localhost:${secure.port}/`, `http://localhost:${plain.port}/`, plain.url])
    await broker.subscribe({ url });
  expect(proxy.seen).toEqual([`CONNECT localhost:${secure.port}`, `POST localhost:${plain.port}`]);
  expect([secure.requests[0], plain.requests[1]].map(({ headers }) => headers['proxy-authorization'])).toEqual([
    undefined,
    undefined,
  ]);
});

test('header lines of one name all pass a proxy, in their order', async () => {
  const { ca, server } = makeCertificates();
  const [proxy, ...receivers] = await Promise.all([
    startProxy(),
    startReceiver(undefined, { tls: server }),
    startReceiver(),
  ]);
  const broker = await startBroker({ BROKER_PROXY_URL: proxy.url, BROKER_CA_FILE: ca.certFile });
  const header = ['X-Ward: 1', 'x-ward: 2', 'X-Site: north', 'X-Ward: 3'];
  for (const ehr of receivers) {
    await broker.subscribe({ url: ehr.url.replace('127.0.0.1', 'localhost') }, { topic: MERGE_TOPIC, header });
    expect(ehr.requests[0].headers).toMatchObject({ 'x-ward': '1, 2, 3', 'x-site': 'north' });
  }
  expect(proxy.seen).toHaveLength(2);
});

test('behind a proxy the guard refuses what it can resolve, and leaves the rest to the proxy', async () => {
  const [proxy, ehr] = await Promise.all([startProxy(), startReceiver()]);
  const broker = await startBroker({
    BROKER_PROXY_URL: proxy.url,
    BROKER_ALLOW_ENDPOINTS: 'none',
    BROKER_ALLOW_HTTP: 'true',
  });
  expect((await broker.post('/fhir/Subscription', subscription(`http://localhost:${ehr.port}/`))).status).toBe(422);
  await broker.subscribe({ url: `http://known-only-to-the-proxy.example:${ehr.port}/` });
  expect(proxy.seen).toHaveLength(1);
});

test("a proxy's refusal is named as such", async () => {
  const [proxy, ehr] = await Promise.all([startProxy(), startReceiver()]);
  const broker = await startBroker({ BROKER_PROXY_URL: proxy.url.replace(':pw', ':wrong') });
  expect(await failureOf(broker, `https://localhost:${ehr.port}/`)).toMatch(/^The proxy refused/);
});
