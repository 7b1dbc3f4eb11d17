import { expect, test } from 'vitest';
import { VERSION } from '../../src/config/package.js';
import { apiFor } from '../support/api.js';
import { runCommand, startBroker } from '../support/broker.js';
import { startRawServer, startWay, WAYS } from '../support/wire.js';

const OURS = `maia-broker/${VERSION}`;
const agentsIn = (head) => [...head.matchAll(/^user-agent: (.*)/gim)].map(([, value]) => value);

/** Answers with JSON that passes for a token and for a key set, after a 100 and 20 KB of cookies. */
function answerAnything(socket) {
  const body = JSON.stringify({ access_token: 'token', keys: [] });
  const fields = `Set-Cookie: ${'x'.repeat(20_000)}\r\nContent-Length: ${body.length}`;
  socket.write(`HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n${fields}\r\n\r\n${body}`);
}

test.each(WAYS)("a delivery names the broker, unless the subscriber's header replaces that: %s", async (way) => {
  const { ehr, proxy, send } = await startWay(way, answerAnything);
  await send({ headers: [['X-Note', 'User-Agent']] });
  await send({ headers: [['User-Agent', 'kis/1']] });
  expect(ehr.requests.map(({ head }) => agentsIn(head))).toEqual([[OURS], ['kis/1']]);
  if (proxy) expect(agentsIn(proxy.heads[0])).toEqual([OURS]);
});

test('the watcher, its login and the fetch of keys name the broker, and read sloppy answers', async () => {
  const { url, requests } = await startRawServer(answerAnything);
  const broker = await startBroker({
    BROKER_WATCH_URL: `${url}/fhir`,
    BROKER_WATCH_TOKEN_URL: `${url}/token`,
    BROKER_WATCH_CLIENT_ID: 'broker',
    BROKER_WATCH_CLIENT_SECRET: 'secret',
    BROKER_JWT_JWKS_URL: `${url}/keys`,
    BROKER_JWT_ISSUER: 'issuer',
    BROKER_JWT_AUDIENCE: 'broker',
  });
  const jwt = `${Buffer.from('{"alg":"RS256"}').toString('base64url')}.e30.AAAA`;
  // Keys that cannot be fetched would give 503.
  expect((await apiFor(broker.url, jwt).get('/fhir/Subscription')).status).toBe(401);
  const seen = () => new Set(requests.map(({ head }) => `${/\/hook\/(\w+)/.exec(head)[1]} ${agentsIn(head)}`));
  await expect.poll(seen).toEqual(new Set([`token ${OURS}`, `fhir ${OURS}`, `keys ${OURS}`]));
});

test('the command line names the broker', async () => {
  const { url, requests } = await startRawServer((socket) => socket.end('HTTP/1.1 403 Forbidden\r\n\r\n'));
  await runCommand(['token', 'list'], { BROKER_URL: url, BROKER_TOKEN: 'token' });
  expect(requests.map(({ head }) => agentsIn(head))).toEqual([[OURS]]);
});
