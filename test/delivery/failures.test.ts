import { createServer } from 'node:net';
import { expect, test } from 'vitest';
import { freePort } from '../../bench/support/free-port.js';
import { DELIVERY_SLOTS } from '../../src/delivery/turn-pool.js';
import { startBroker, startScene } from '../support/broker.js';
import { never, onEvents, parameter, serve, startReceiver } from '../support/receiver.js';
import { upTo } from '../support/samples.js';

test('after an outage of many retries, every event arrives in order, under one webhook-id each', async () => {
  const { broker, ehr, id } = await startScene({ answer: onEvents(() => 503) });
  await broker.alerts(5);
  await expect.poll(() => ehr.attempts().length).toBeGreaterThan(25);
  expect(await broker.read(id)).toMatchObject({
    status: 'active',
    error: expect.stringMatching(/^The endpoint answered HTTP 503\. The broker retries event no\. 1 (now|at 20.*Z)\.$/),
  });
  expect(new Set(ehr.attempts())).toEqual(new Set([1]));

  ehr.answer = () => 200;
  await ehr.event(5);
  expect(ehr.numbers()).toEqual(upTo(5));
  expect(new Set(ehr.of('event-notification').map(({ headers }) => headers['webhook-id'])).size).toBe(5);
  expect((await broker.read(id)).error).toBeUndefined();
  await expect
    .poll(() => broker.metric('deliveries_total', { type: 'event-notification', outcome: 'success' }))
    .toBe(5);
  expect(await broker.metric('deliveries_total', { outcome: 'failure' })).toBe(ehr.attempts().length - 5);
  expect(await broker.metric('accept_to_delivery_seconds_count')).toBe(5);
});

test('any 2xx is one POST, whatever its body', async () => {
  const answers = [
    (response) => response.end(),
    (response) => response.end('{}'),
    (response) => response.end('<html>Fehler</html>'),
    (response) => response.writeHead(202).end(),
    (response) => response.writeHead(204).end(),
    (response) => response.write('a body that never ends'),
    (response) => response.write('a body that breaks off', () => response.destroy()),
    (response) => response.writeEarlyHints({ link: '</a>; rel=preload' }, () => response.end()),
  ];
  const { broker, ehr } = await startScene({
    answer: onEvents(({ number }, response) => (number > answers.length ? 200 : void answers[number - 1](response))),
  });
  await broker.alerts(answers.length + 1);
  await ehr.event(answers.length + 1);
  expect(ehr.attempts()).toEqual(upTo(answers.length + 1));
});

test('refusal, reset, timeout, garbage and a failed look-up are each retried under their own reason', async () => {
  let resolves = true;
  const resolver = async () =>
    resolves ? [{ address: '127.0.0.1', family: 4 }] : Promise.reject(new Error('ENOTFOUND'));
  const broker = await startBroker({}, { resolver });
  const hangUp = (_, response) => void response.setHeader('connection', 'close').end();
  const ehr = await startReceiver(hangUp, { port: await freePort() });
  await broker.seed();
  const id = await broker.subscribe({ url: ehr.url.replace('127.0.0.1', 'localhost') }, { timeout: 1 });
  const failsWith = async (reason, code) => {
    await expect.poll(() => broker.metric('delivery_failures_total', { reason })).toBeGreaterThan(1);
    expect(parameter(await broker.status(id), 'error').valueCodeableConcept.coding[0].code).toBe(code);
  };

  resolves = false;
  await broker.alert('a');
  await failsWith('dns', 'dns-resolution-error');
  ehr.server.close();
  resolves = true;
  await failsWith('refused', 'no-response');
  ehr.answer = ({ socket }) => void socket.resetAndDestroy();
  ehr.server.listen(ehr.port, '127.0.0.1');
  await failsWith('reset', 'no-response');
  ehr.answer = ({ socket }) => void socket.end('not HTTP at all');
  await failsWith('protocol', 'no-response');
  ehr.answer = never;
  await failsWith('timeout', 'no-response');
  ehr.answer = () => 200;
  await ehr.event(1);
});

test('the timeout covers a TLS handshake that never ends', async () => {
  const broker = await startBroker();
  const port = await serve(createServer((socket) => socket.on('error', () => {})));
  const id = await broker.register(`https://127.0.0.1:${port}/`, { timeout: 1 });
  await broker.reaches(id, 'error');
  expect((await broker.read(id)).error).toMatch(/within the timeout/);
});

test('a redirect is a failure, and is not followed', async () => {
  const target = await startReceiver();
  const { broker, ehr, id } = await startScene({
    answer: onEvents((_, response) => void response.writeHead(307, { location: target.url }).end()),
  });
  await broker.alert('a');
  await expect.poll(() => ehr.attempts().length).toBeGreaterThan(1);
  expect([(await broker.read(id)).error, target.connections]).toEqual([
    expect.stringMatching(/307; redirects are not followed/),
    0,
  ]);
});

test('Retry-After outranks the schedule, even when more events come', async () => {
  const { broker, ehr } = await startScene();
  ehr.answer = (_, response) => {
    ehr.answer = () => 200;
    response.writeHead(429, { 'retry-after': '1' }).end();
  };
  await broker.alerts(3);
  await ehr.event(3);
  const [refused, retried] = ehr.of('event-notification');
  expect(retried.at - refused.at).toBeGreaterThanOrEqual(1000);
});

test('more hanging receivers than worker slots, each with a backlog, do not hold up a healthy one', async () => {
  const broker = await startBroker();
  const [hanging, healthy] = await Promise.all([startReceiver(onEvents(never)), startReceiver()]);
  await broker.seed();
  const count = 3 * DELIVERY_SLOTS;
  await Promise.all(upTo(count).map(() => broker.register(hanging.url, { timeout: 60 })));
  await broker.subscribe(healthy);
  await broker.alerts(5);
  await healthy.event(5);
  await expect.poll(() => hanging.attempts()).toEqual(Array(count).fill(1));
  // None of the hanging requests has timed out, so the healthy receiver did not wait for one.
  expect(await broker.metric('deliveries_total', { outcome: 'failure' })).toBe(0);
  hanging.server.close().closeAllConnections();
});

test('1,000 sends to a receiver with large answers leave few sockets open', async () => {
  const large = Buffer.alloc(300_000);
  let mostSockets = 0;
  const { broker, ehr } = await startScene();
  ehr.answer = (_, response) => {
    mostSockets = Math.max(mostSockets, ehr.openSockets);
    response.end(large);
  };
  await broker.alertsAtOnce(1000);
  await expect.poll(() => ehr.attempts().length).toBe(1000);
  expect(mostSockets).toBeLessThan(10);
});
