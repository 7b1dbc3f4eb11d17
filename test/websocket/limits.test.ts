// What a client or a stranger can cost is bounded, and nothing is lost at a bound.
import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { SocketHost } from '../../src/delivery/channels/websocket/host.js';
import { LIMITS } from '../../src/delivery/channels/websocket/limits.js';
import { Places } from '../../src/delivery/channels/websocket/places.js';
import { MAX_GRANTS_PER_OWNER } from '../../src/store/bindings/grants.js';
import { startBroker } from '../support/broker.js';
import { upTo } from '../support/samples.js';
import { bind, connect, hasBacklog, limit, merge, register, tokenFor } from '../support/websocket.js';

test('of too many waiting sockets, the oldest of the busiest address goes', () => {
  limit({ waitingSockets: 3 });
  const places = new Places();
  const evicted = ['ward', 'noisy', 'noisy', 'noisy', 'lab'].map((address, index) => places.enter(index + 1, address));
  expect(evicted).toEqual([undefined, undefined, undefined, 2, 3]);
});

test('sockets are bounded in number, in their time without a bind, and in what they send', async () => {
  const broker = await startBroker();
  const [kis, lab] = [await broker.as('subscriber', 'kis'), await broker.as('subscriber', 'lab')];
  const closeAfter = async (act) => {
    const { socket, closed } = await connect(broker);
    act(socket);
    return (await closed).join(' ');
  };
  const binding = async (owner) => {
    const token = await tokenFor(owner, await register(owner));
    return (socket) => socket.send(`bind-with-token ${token}`);
  };
  expect(await closeAfter((socket) => socket.send('x'.repeat(LIMITS.messageBytes + 1)))).toMatch(/^1009/);
  expect(await closeAfter((socket) => socket.send('{"type":'))).toMatch(/^1008 The only message/);
  expect(await closeAfter((socket) => upTo(2 * LIMITS.framesPerSecond + 1).forEach(() => socket.pong()))).toMatch(
    /^1008 Too many/,
  );

  limit({ waitingSockets: 2, boundSockets: 2, boundSocketsPerOwner: 1 });
  const strangers = [await connect(broker), await connect(broker)];
  const client = await bind(broker, kis, await register(kis));
  expect((await strangers[0].closed)[0]).toBe(1013);
  expect(await closeAfter(await binding(kis))).toMatch(/^1013 There are too many bound/);
  await bind(broker, lab, await register(lab));
  expect(await closeAfter(await binding(broker))).toMatch(/^1013 There are too many bound/);

  limit({ waitingMs: 20 });
  expect(await closeAfter(() => {})).toMatch(/^1008 No "bind-with-token TOKEN" has come/);
  await merge(broker, 1);
  await client.event(1);
  expect(await broker.metric('websockets_closed_total', { reason: 'full' })).toBe(2);

  const oldest = await tokenFor(lab);
  await broker.redis().rpush('maia:1:transient:grants:default:lab', upTo(MAX_GRANTS_PER_OWNER - 2));
  for (const owner of [lab, lab]) await tokenFor(owner);
  limit({ waitingMs: 60_000 });
  expect(await closeAfter((socket) => socket.send(`bind-with-token ${oldest}`))).toMatch(
    /^1008 The binding token is unknown/,
  );
});

test("a slow reader's events wait in the store, and a dead one is noticed", async () => {
  const broker = await startBroker();
  const ids = await Promise.all(upTo(10).map(() => register(broker, { content: 'full-resource', timeout: 60 })));
  const slow = await bind(broker, broker, ...ids);
  for (const id of ids) await broker.reaches(id, 'active');
  const { send } = WebSocket.prototype;
  const buffered = [];
  const postponement = vi.spyOn(SocketHost.prototype, 'postponement');
  const sending = vi.spyOn(WebSocket.prototype, 'send').mockImplementation(function (...message) {
    buffered.push(this.bufferedAmount);
    send.apply(this, message);
  });
  onTestFinished(() => [postponement, sending].forEach((spy) => spy.mockRestore()));
  slow.socket.pause();
  await merge(broker, 1, 1, { name: upTo(15).map(() => ({ text: 'x'.repeat(100_000) })) });
  await expect.poll(() => postponement.mock.results.some(({ value }) => value > 0)).toBe(true);
  slow.socket.resume();
  for (const id of ids) await hasBacklog(broker, id, 0);
  expect(slow.numbers()).toEqual(Array(ids.length).fill(1));
  expect(Math.max(...buffered)).toBeLessThan(LIMITS.bufferedBytes);

  const id = await register(broker);
  limit({ pingEveryMs: 20 });
  const dead = await bind(broker, broker, id);
  dead.confirms = false;
  limit({ pongMs: 20 });
  expect(await dead.closed).toEqual([1008, expect.stringContaining('stopped answering pings')]);
});
