import { expect, test } from 'vitest';
import { freePort } from '../../bench/support/free-port.js';
import { startBroker } from '../support/broker.js';
import { makeCertificates } from '../support/certificates.js';
import { startNginx } from '../support/nginx.js';
import { startReceiver } from '../support/receiver.js';
import { upTo } from '../support/samples.js';

async function startBehindNginx(chooseCertificate = ({ client }) => client) {
  const certificates = makeCertificates();
  const ehr = await startReceiver(undefined, { port: await freePort() });
  const nginx = await startNginx(ehr, certificates);
  const client = chooseCertificate(certificates);
  const broker = await startBroker({
    BROKER_CA_FILE: certificates.ca.certFile,
    BROKER_CLIENT_CERT_FILE: client?.certFile,
    BROKER_CLIENT_KEY_FILE: client?.keyFile,
  });
  await broker.seed();
  return { broker, ehr, nginx };
}

test('alerts arrive through nginx, which has seen the client certificate', async () => {
  const { broker, ehr, nginx } = await startBehindNginx();
  await broker.subscribe(nginx);
  await broker.alerts(3);
  expect((await ehr.event(3)).headers['x-client']).toBe('CN=broker');
  expect(ehr.attempts()).toEqual(upTo(3));
});

test.each([
  ['no certificate', () => undefined, 'https', 'it wants a client certificate; set BROKER_CLIENT_CERT_FILE'],
  ["a stranger's certificate", () => makeCertificates().client, 'https', 'it does not accept the client certificate'],
  ['plain http', undefined, 'http', 'its port wants https'],
])("with %s, nginx's 400 leaves an error that names the cause", async (_, chooseCertificate, scheme, cause) => {
  const { broker, ehr, nginx } = await startBehindNginx(chooseCertificate);
  const id = await broker.register(nginx.url.replace('https', scheme));
  await broker.reaches(id, 'error');
  expect((await broker.read(id)).error).toContain(`The endpoint answered HTTP 400: ${cause}`);
  expect(ehr.requests).toEqual([]);
});

test('kept-alive connections that nginx closes cost no failed attempt', async () => {
  const { broker, ehr, nginx } = await startBehindNginx();
  await broker.subscribe(nginx);
  nginx.switchOn('drop');
  await broker.alerts(6);
  await ehr.event(6);
  expect(nginx.answered(444)).toBeGreaterThan(0);
  expect(ehr.attempts()).toEqual(upTo(6));
  expect(await broker.metric('deliveries_total', { outcome: 'failure' })).toBe(0);
});

test('while the receiver behind nginx is down alerts wait, and then arrive in order', async () => {
  const { broker, ehr, nginx } = await startBehindNginx();
  const id = await broker.subscribe(nginx);
  ehr.server.close().closeAllConnections();
  await broker.alerts(3);
  await expect.poll(() => nginx.answered(502)).toBeGreaterThan(3);
  expect(await broker.read(id)).toMatchObject({ status: 'active', error: expect.stringContaining('HTTP 502') });
  ehr.server.listen(ehr.port, '127.0.0.1');
  await ehr.event(3);
  expect(ehr.attempts()).toEqual(upTo(3));
});

test("after a spell in which nginx answers 400 to everything, all four alerts arrive with nobody's help", async () => {
  const { broker, ehr, nginx } = await startBehindNginx();
  const id = await broker.subscribe(nginx);
  nginx.switchOn('refuse');
  await broker.alerts(4);
  await expect.poll(() => broker.metric('dead_letters_total')).toBeGreaterThan(0);
  await expect.poll(() => nginx.answered(400)).toBeGreaterThan(20);
  expect([ehr.attempts(), (await broker.read(id)).error]).toEqual([[], expect.stringContaining('HTTP 400')]);

  nginx.switchOff('refuse');
  await expect.poll(() => ehr.attempts().toSorted()).toEqual(upTo(4));
  await expect.poll(async () => (await broker.read(id)).error).toBeUndefined();
});
