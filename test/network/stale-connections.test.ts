import { request } from 'undici';
import { describe, expect, test } from 'vitest';
import { startScene } from '../support/broker.js';
import { startWay, WAYS } from '../support/wire.js';

const OK = 'HTTP/1.1 200 OK\r\nKeep-Alive: timeout=600\r\nContent-Length: 0\r\n\r\n';
const take = (socket) => socket.write(OK);
const turns = (ehr) => ehr.requests.splice(0).map(({ turn }) => turn);

/** Leaves this many idle connections in the pool. */
async function warmUp({ ehr, send }, count = 1) {
  const waiting = [];
  ehr.answer = (socket) => waiting.push(socket) === count && waiting.forEach(take);
  await Promise.all(Array.from({ length: count }, () => send()));
  // undici frees a connection one turn of the event loop after its answer.
  await new Promise(setImmediate);
  ehr.requests.length = 0;
}

describe.each(WAYS)('%s', (way) => {
  test('a request whose reused connection is closed or reset goes again, on a new one', async () => {
    const wire = await startWay(way);
    for (const fail of [(socket) => socket.end(), (socket) => socket.destroy(), wire.ehr.resetAll]) {
      await warmUp(wire, 3);
      wire.ehr.answer = (socket, { turn }) => (turn === 1 ? take(socket) : fail(socket));
      expect(await wire.send()).toMatchObject({ kind: 'taken' });
      expect(turns(wire.ehr).map((turn) => turn > 1)).toEqual([true, false]);
    }
  });

  test('a reset that the broker has not yet seen costs nothing, whatever the size of the request', async () => {
    const wire = await startWay(way);
    for (const size of [2, 2_000_000]) {
      await warmUp(wire);
      wire.ehr.answer = take;
      wire.ehr.resetAll();
      expect(await wire.send({ body: Buffer.alloc(size) })).toMatchObject({ kind: 'taken' });
      expect(turns(wire.ehr)).toEqual([1]);
    }
  });

  test('an endpoint that stays dead costs one request for each attempt', async () => {
    const wire = await startWay(way);
    await warmUp(wire);
    wire.ehr.answer = (socket) => socket.destroy();
    for (const expected of [[2, 1], [1], [1]]) {
      expect(await wire.send()).toMatchObject({ kind: 'failed', cause: { reason: 'reset' } });
      expect(turns(wire.ehr)).toEqual(expected);
    }
  });
});

test.each([
  ['a timeout', () => {}, 'timeout'],
  ['a part of a status line', (socket) => socket.end('HTTP/1.'), 'protocol'],
  ['an interim answer', (socket) => socket.end('HTTP/1.1 100 Continue\r\n\r\n'), 'protocol'],
  ['a broken body', (socket) => socket.end('HTTP/1.1 503 No\r\nContent-Length: 9\r\n\r\nx'), 'server-error'],
])('a request does not go again after %s', async (_, answer, reason) => {
  const wire = await startWay('http');
  await warmUp(wire);
  wire.ehr.answer = answer;
  expect(await wire.send(reason === 'timeout' ? { timeoutMs: 1000 } : {})).toMatchObject({ cause: { reason } });
  await expect.poll(() => wire.ehr.sockets.size).toBe(0);
  expect(turns(wire.ehr)).toEqual([2]);
});

test('the timeout ends the second try too', async () => {
  const wire = await startWay('http');
  await warmUp(wire);
  wire.ehr.answer = (socket, { turn }) => turn > 1 && socket.end();
  expect(await wire.send({ timeoutMs: 500 })).toMatchObject({ cause: { reason: 'timeout' } });
  await expect.poll(() => wire.ehr.sockets.size).toBe(0);
});

test("the watcher's and the identity provider's requests go again too", async () => {
  const { ehr, outbound } = await startWay('http', (socket, { turn }) => (turn === 1 ? take(socket) : socket.end()));
  for (const expected of [[1], [2, 1]]) {
    const { body } = await request(ehr.url, { dispatcher: outbound.toTrusted(new URL(ehr.url)) });
    await body.dump();
    await new Promise(setImmediate);
    expect(turns(ehr)).toEqual(expected);
  }
});

test('an idle connection is closed although the server offers ten minutes', async () => {
  const wires = await Promise.all(['http', 'http by proxy', 'https by proxy'].map((way) => startWay(way, take)));
  for (const { ehr, send } of wires) expect([(await send()).kind, ehr.sockets.size]).toEqual(['taken', 1]);
  await expect.poll(() => wires.map(({ ehr }) => ehr.sockets.size)).toEqual([0, 0, 0]);
});

test('a receiver that drops every reused connection causes no failed attempt', async () => {
  const used = new WeakSet();
  const answer = ({ socket }) => (used.has(socket) ? void socket.resetAndDestroy() : used.add(socket) && 200);
  const { broker, ehr } = await startScene({ answer });
  await broker.alerts(5);
  await ehr.event(5);
  expect(ehr.numbers()).toEqual([1, 2, 3, 4, 5]);
  expect(ehr.attempts().length).toBeGreaterThan(5);
  expect(await broker.metric('deliveries_total', { outcome: 'failure' })).toBe(0);
});
