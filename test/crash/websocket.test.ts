// The process that holds a socket, or Redis, goes away in the middle of a delivery.
import { expect, onTestFinished, test } from 'vitest';
import { Child } from '../../bench/support/child.js';
import { MAIN } from '../../bench/support/processes.js';
import { clientSettings, sharedSettings, spawnBroker, startBroker, tempFolder } from '../support/broker.js';
import { upTo } from '../support/samples.js';
import { bind, connect, hasBacklog, hasHealth, merge, register, summaryOf, tokenFor } from '../support/websocket.js';

/** A client at a process of its own has confirmed events 1 and 2, and has event 3 without confirming it. */
async function amidDelivery() {
  const { settings } = await sharedSettings();
  const [holder, other] = await Promise.all([
    spawnBroker(settings, 'api'),
    startBroker(settings, { role: 'api' }),
    startBroker(settings, { role: 'worker' }),
  ]);
  const [id, quiet] = [await register(other, { timeout: 60 }), await register(other, { timeout: 60 })];
  await other.ok('POST', `/admin/subscriptions/${quiet}/pause`);
  const first = await bind(holder, other, id, quiet);
  await merge(other, 2);
  await hasBacklog(other, id, 0);
  first.confirms = false;
  await merge(other, 6, 3);
  await first.event(3);
  return { holder, other, id, quiet, first };
}

test('after a SIGKILL of the holder its subscriptions show as unbound, and go on from the unconfirmed event', async () => {
  const { holder, other, id, quiet, first } = await amidDelivery();
  await holder.process.kill();
  await hasHealth(other, id, 'unbound');
  expect((await summaryOf(other, quiet)).cause).toContain('the process with the socket was out of reach');

  const second = await bind(other, other, id);
  await hasBacklog(other, id, 0);
  expect([first.numbers(), second.numbers(), (await other.read(id)).status]).toEqual([upTo(3), upTo(6, 3), 'active']);
});

test('a holder that was frozen sends and records nothing when it wakes, and closes its socket', async () => {
  const { holder, other, id, quiet, first } = await amidDelivery();
  holder.process.signal('SIGSTOP');
  first.socket.pong(first.pings.at(-1));
  const second = await bind(other, other, id);
  await second.event(6);
  await other.ok('POST', `/admin/subscriptions/${quiet}/resume`);
  const redis = other.redis();
  await expect.poll(() => redis.hget(`maia:1:{default}:subscription:${quiet}`, 'socket')).toBe('');

  holder.process.signal('SIGCONT');
  expect((await first.closed)[0]).toBe(1013);
  await merge(other, 7, 7);
  await second.event(7);
  expect(await holder.process.kill('SIGTERM')).toBe(0);
  expect([first.numbers(), second.numbers()]).toEqual([upTo(3), upTo(7, 3)]);
});

test('a revocation is answered only when the turn that could still send has ended', async () => {
  const { settings } = await sharedSettings();
  const [holder, other] = await Promise.all([spawnBroker(settings, 'api'), startBroker(settings)]);
  const kis = await other.as('subscriber', 'kis');
  const id = await register(kis, { timeout: 60 });
  const client = await bind(holder, kis, id);
  await kis.reaches(id, 'active');
  client.confirms = false;
  await merge(other, 2);
  await client.event(1);

  const redis = other.redis();
  const field = (name) => redis.hget(`maia:1:{default}:subscription:${id}`, name);
  const holderAtFirst = await field('lease');
  holder.process.signal('SIGSTOP');
  const holderAtAnswer = other.ok('DELETE', `/admin/tokens/${kis.tokenId}`).then(() => field('lease'));
  await expect.poll(() => field('ending')).toBe('revoked');
  client.socket.pong(client.pings.at(-1));
  holder.process.signal('SIGCONT');
  expect([holderAtFirst, await holderAtAnswer]).not.toEqual([holderAtFirst, holderAtFirst]);
  expect([(await client.closed)[0], client.numbers()]).toEqual([1008, [1]]);
});

test('a socket outlasts a restart of Redis, and a pong that never comes closes it without an error', async () => {
  const { redis, settings } = await sharedSettings();
  const [api] = await Promise.all(['api', 'worker'].map((role) => startBroker(settings, { role })));
  const id = await register(api, { timeout: 3 });
  const client = await bind(api, api, id);
  await api.reaches(id, 'active');
  await redis.kill();
  await redis.start();
  await expect.poll(async () => (await api.get('/readyz')).status).toBe(200);
  await merge(api, 2);
  await hasBacklog(api, id, 0);

  client.confirms = false;
  await merge(api, 3, 3);
  expect([(await client.closed)[0], client.numbers()]).toEqual([1008, upTo(3)]);
  await expect
    .poll(() => summaryOf(api, id))
    .toMatchObject({
      status: 'active',
      health: 'unbound',
      attempts: expect.arrayContaining([expect.objectContaining({ reason: 'no-pong' })]),
    });
});

test('listen --websocket binds again before its token ends, and stops when it gets no other', async () => {
  const broker = await startBroker();
  const id = await register(await broker.as('subscriber', 'kis'));
  const env = clientSettings(await broker.as('subscriber', 'kis', { expiresIn: '12s' }));
  const args = [MAIN, 'listen', '--websocket', id];
  const listener = new Child({ command: process.execPath, args, cwd: tempFolder(), env, ready: /handshake/ });
  onTestFinished(() => listener.kill());
  await listener.start();
  await expect.poll(() => listener.output).toContain('HTTP 401');
  expect(listener.output).toMatch(/^Connected[^\n]*\n[^\n]*handshake[^\n]*\n[^\n]*handshake/);
});

test('listen --websocket prints what arrives, outlasts a restart, and yields to another client', async () => {
  const broker = await startBroker();
  const listener = new Child({
    command: process.execPath,
    args: [MAIN, 'listen', '--websocket', '--subscribe'],
    cwd: tempFolder(),
    env: clientSettings(broker),
    ready: /handshake/,
  });
  onTestFinished(() => listener.kill());
  const [, id] = /Subscribed as \/fhir\/Subscription\/(\w+)/.exec((await listener.start()).output);
  await merge(broker, 1);
  await hasBacklog(broker, id, 0);
  await broker.stop();
  const again = await startBroker({ BROKER_DATA_DIR: broker.dataDir, PORT: new URL(broker.url).port });
  await again.ok('POST', `/fhir/Subscription/${id}/$resend`);
  await expect.poll(() => listener.output).toMatch(/event no\. 1.*Patient\/p1.*closed \(1001\).*handshake.*DUPLICATE/s);

  (await connect(again)).socket.send(`bind-with-token ${await tokenFor(again, id)}`);
  await expect.poll(() => listener.output).toContain('another socket took over');
  expect((await again.get(`/fhir/Subscription/${id}`)).status).toBe(410);
});
