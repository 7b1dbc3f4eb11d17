// The configurations that the manual gives for nginx and systemd, taken from its pages and run.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Agent, fetch } from 'undici';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../bench/support/free-port.js';
import { MAIN } from '../../bench/support/processes.js';
import { packagePath } from '../../src/config/package.js';
import { apiFor } from '../support/api.js';
import { startBroker, startScene, tempFile, tempFolder } from '../support/broker.js';
import { makeCertificates } from '../support/certificates.js';
import { runNginx } from '../support/nginx.js';
import { parameter, startReceiver } from '../support/receiver.js';
import { evaluation } from '../support/samples.js';
import { connect, hasBacklog, merge, register } from '../support/websocket.js';

const blockIn = (page, language) =>
  new RegExp(`\`\`\`${language}\\n([^]*?)\`\`\``).exec(readFileSync(packagePath('docs', page), 'utf8'))[1];

/** Only the ports and the folder of the certificates differ from what the page says. */
const serverIn = (page, port, innerPort) =>
  blockIn(page, 'nginx')
    .replace('listen 443', `listen 127.0.0.1:${port}`)
    .replace(/(?<=proxy_pass http:\/\/127\.0\.0\.1:)\d+/, innerPort)
    .replaceAll('/etc/nginx/', '');

test('behind the TLS proxy a large alert arrives with public links, and the broker sees one that is too large', async () => {
  const [{ ca, server }, port, folder] = [makeCertificates(), await freePort(), tempFolder()];
  const publicUrl = `https://127.0.0.1:${port}`;
  const { broker, ehr } = await startScene({ settings: { BROKER_PUBLIC_URL: publicUrl } });
  const files = { 'broker.pem': server.cert, 'broker.key': server.key };
  await runNginx(serverIn('deploying.md', port, new URL(broker.url).port), files, folder);
  const dispatcher = new Agent({ connect: { ca: ca.cert } });
  onTestFinished(() => dispatcher.destroy());
  const accept = (id, bytes) =>
    fetch(`${publicUrl}/fhir/RiskAssessment/${id}`, {
      dispatcher,
      method: 'PUT',
      headers: { authorization: `Bearer ${broker.token}`, 'content-type': 'application/fhir+json' },
      body: JSON.stringify({ ...evaluation(id, 'accepted'), note: [{ text: 'x'.repeat(bytes) }] }),
    });

  const taken = await accept('large', 1_500_000);
  expect([taken.status, taken.headers.get('location')]).toEqual([201, expect.stringContaining(publicUrl)]);
  expect((await taken.json()).id).toBe('large');
  expect((await ehr.event(1)).bundle.entry[1].fullUrl).toBe(`${publicUrl}/fhir/RiskAssessment/large`);
  expect((await accept('too-large', 2_200_000)).status).toBe(413);
  expect((await broker.ok('GET', '/admin/refusals')).refusals).toMatchObject([{ ref: 'RiskAssessment/too-large' }]);
  expect((await fetch(`${publicUrl}/console/`, { dispatcher })).status).toBe(200);
  expect(readFileSync(join(folder, 'access.log'), 'utf8')).toBe('');
});

test('the TLS proxy carries a websocket, also under a path, and without its upgrade lines the broker says what is missing', async () => {
  const [{ ca, server }, port, barePort] = [makeCertificates(), await freePort(), await freePort()];
  const broker = await startBroker({ BROKER_PUBLIC_URL: `https://127.0.0.1:${port}/maia` });
  const files = { 'broker.pem': server.cert, 'broker.key': server.key };
  const proxyOn = (outerPort) => serverIn('deploying.md', outerPort, new URL(broker.url).port);
  await runNginx(proxyOn(port), files);
  await runNginx(proxyOn(barePort).replaceAll(/proxy_set_header.*/g, ''), files);

  const id = await register(broker);
  const grant = await broker.ok('GET', '/fhir/Subscription/$get-ws-binding-token');
  const client = await connect({ url: `https://127.0.0.1:${port}/maia` }, { ca: ca.cert });
  expect(client.socket.url).toBe(parameter(grant, 'websocket-url').valueUrl);
  client.socket.send(`bind-with-token ${parameter(grant, 'token').valueString}`);
  await merge(broker, 2);
  await hasBacklog(broker, id, 0);
  expect(client.numbers()).toEqual([1, 2]);
  await expect(connect({ url: `https://127.0.0.1:${barePort}` }, { ca: ca.cert })).rejects.toThrow('426');
});

test('the proxy in front of a receiver passes on whose certificate it has seen', async () => {
  const [{ ca, server, client }, port, ehr] = [makeCertificates(), await freePort(), await startReceiver()];
  const files = { 'kis.pem': server.cert, 'kis.key': server.key, 'klinikum-ca.pem': ca.cert };
  await runNginx(serverIn('network.md', port, ehr.port), files);
  const broker = await startBroker({
    BROKER_CA_FILE: ca.certFile,
    BROKER_CLIENT_CERT_FILE: client.certFile,
    BROKER_CLIENT_KEY_FILE: client.keyFile,
  });
  await broker.subscribe({ url: `https://127.0.0.1:${port}/hook` });
  expect(ehr.requests[0].headers['x-client']).toBe('CN=broker');
});

const UNIT = blockIn('deploying.md', 'ini');

test('systemd finds no fault in the unit, as it does in a misspelt one', () => {
  const findings = (unit) => {
    const path = tempFile('maia-broker.service', unit);
    return spawnSync('systemd-analyze', ['verify', path], { encoding: 'utf8' }).stderr;
  };
  expect(findings(UNIT)).toBe('');
  expect(findings(UNIT.replace('KillMode', 'KilMode'))).toContain('KilMode');
});

test("the unit's command serves with the page's settings, and on SIGTERM takes its Redis with it", async () => {
  const [cwd, bin, port] = [tempFolder(), tempFolder(), await freePort()];
  symlinkSync(MAIN, join(bin, 'maia-broker'));
  tempFile('.env', `${blockIn('deploying.md', 'dotenv')}PORT=${port}\n`, cwd);
  const [command, ...args] = /^ExecStart=(.+)$/m.exec(UNIT)[1].split(' ');
  const env = {
    ...Object.fromEntries([...UNIT.matchAll(/^Environment=(\w+)=(.+)$/gm)].map(([, name, value]) => [name, value])),
    PATH: `${bin}:${dirname(process.execPath)}:${process.env.PATH}`,
    HOME: process.env.HOME,
  };
  const service = spawn(command, args, { cwd, env, stdio: ['ignore', 'ignore', 'inherit'] });
  const exited = once(service, 'exit');
  const stop = () => {
    service.kill('SIGTERM');
    return exited;
  };
  onTestFinished(stop);

  const api = apiFor(`http://127.0.0.1:${port}`);
  await expect.poll(async () => (await api.get('/readyz')).status).toBe(200);
  expect((await api.get('/fhir/metadata')).body.implementation.url).toBe('https://broker.klinikum.example/fhir');
  expect(readdirSync(join(cwd, 'data', 'redis'))).toContain('redis.pid');
  expect(await stop()).toEqual([0, null]);
  await expect.poll(() => existsSync(join(cwd, 'data', 'redis', 'redis.pid'))).toBe(false);
});
