// The guarantees, over a socket: numbered, in order, and kept until a pong confirms them.
import { expect, test } from 'vitest';
import { eventNumbers } from '../support/api.js';
import { startBroker } from '../support/broker.js';
import { parameter } from '../support/receiver.js';
import { upTo } from '../support/samples.js';
import { watchTransitions } from '../support/schedule-table.js';
import { bind, connect, hasBacklog, hasHealth, merge, register, summaryOf, tokenFor } from '../support/websocket.js';

test('events wait while nothing is bound, are shown as waiting, and come again unless their own pong came', async () => {
  const { unlisted } = watchTransitions();
  const broker = await startBroker({ BROKER_EVENT_RETENTION: '1ms', BROKER_RETRY_WINDOW: '1ms' });
  const id = await register(broker);
  const attempts = async () => (await broker.ok('GET', `/fhir/Subscription/${id}/$attempts`)).parameter ?? [];
  expect([(await summaryOf(broker, id)).health, (await broker.read(id)).error]).toEqual(['standby', undefined]);

  await merge(broker, 4);
  const why = 'No websocket has been bound yet.';
  const redis = broker.redis();
  await expect.poll(() => redis.zscore('maia:1:{default}:due', id)).toBe(null);
  expect(parameter(await broker.status(id), 'error').valueCodeableConcept.text).toContain(why);
  expect(await broker.ok('GET', '/admin/overview')).toMatchObject({
    missingAlerts: 1,
    unscheduled: { unbound: 4 },
    needAttention: [{ id, status: 'requested', health: 'unbound', endpoint: 'websocket', cause: why }],
  });
  const { alerts } = await broker.ok('POST', '/admin/alerts/search', { resource: 'Patient/p1' });
  expect(alerts).toMatchObject([{ deliveries: [{ state: 'waiting', cause: why }] }]);
  expect(await broker.metric('unscheduled_events', { reason: 'unbound' })).toBe(4);
  expect(parameter(await broker.ok('POST', `/fhir/Subscription/${id}/$test`), 'reason').valueCode).toBe('unbound');
  expect(await attempts()).toEqual([]);

  // It confirms the handshake and event 1, and answers event 2 with an old pong and an unasked one.
  const first = await connect(broker);
  first.socket.on('message', () => (first.confirms = first.messages.length <= 2));
  first.socket.send(`bind-with-token ${await tokenFor(broker, id)}`);
  await expect.poll(() => first.pings.length).toBe(3);
  first.socket.pong(first.pings[1]);
  first.socket.pong();
  first.socket.close();
  await hasHealth(broker, id, 'unbound');
  await expect
    .poll(async () => (await attempts())[0]?.part)
    .toContainEqual({ name: 'reason', valueCode: 'socket-closed' });
  expect([first.numbers(), await summaryOf(broker, id)]).toMatchObject([[1, 2], { status: 'active', backlog: 3 }]);

  const second = await bind(broker, broker, id);
  await hasHealth(broker, id, 'healthy');
  await hasBacklog(broker, id, 0);
  expect(second.messages.map(({ type, number }) => `${type} ${number}`)).toEqual([
    'handshake 4',
    ...upTo(4, 2).map((number) => `event-notification ${number}`),
  ]);
  expect([await broker.metric('retries_total'), await broker.metric('websockets', { state: 'bound' })]).toEqual([0, 1]);
  expect(broker.log()).toMatch(/"action":"binding-token".*"action":"bind".*"action":"unbind"/s);
  expect(unlisted).toEqual([]);
});

test('one socket carries JSON and XML, with pause, resend, $events, heartbeats and the end', async () => {
  const broker = await startBroker();
  const json = await register(broker, { content: 'full-resource' });
  const xml = await register(broker, { heartbeat: 1, channel: { payload: 'application/fhir+xml' } });
  await broker.ok('POST', `/admin/subscriptions/${json}/pause`);
  const client = await bind(broker, broker, json, xml);
  await merge(broker, 2, 1, { name: [{ family: 'Müller' }] });
  await client.event(2, xml);
  expect(client.numbers(json)).toEqual([]);
  await broker.ok('POST', `/admin/subscriptions/${json}/resume`);
  await hasBacklog(broker, json, 0);
  await broker.ok('POST', `/fhir/Subscription/${json}/$resend?eventsSinceNumber=2`);
  await expect.poll(() => client.numbers(json)).toEqual([1, 2, 2]);
  expect(eventNumbers(await broker.ok('GET', `/fhir/Subscription/${json}/$events`))).toEqual([1, 2]);
  expect(client.of('event-notification', json)[0].bundle.entry[1].resource.name).toEqual([{ family: 'Müller' }]);
  expect(client.messages.filter(({ id, text, isBinary }) => isBinary || text.startsWith('<') !== (id === xml))).toEqual(
    [],
  );

  for (let ms = 30; ; ms *= 4) {
    const resource = { ...(await broker.read(json)), end: new Date(Date.now() + ms).toISOString() };
    if ((await broker.put(resource)).status === 200) break;
  }
  await broker.reaches(json, 'off');
  const { headers } = await broker.get(`/fhir/Subscription/${json}/$get-ws-binding-token`);
  expect(headers.get('warning')).toContain('is off');
  await expect.poll(() => client.of('heartbeat', xml).at(-1)?.number).toBe(2);
  await broker.update(json, { status: 'requested', end: undefined });
  await client.handshakes(3);
});

test('a library that answers pings by itself keeps up with many subscriptions on one socket', async () => {
  const broker = await startBroker();
  const ids = await Promise.all(upTo(80).map(() => register(broker)));
  await merge(broker, 2);
  const client = await connect(broker, { autoPong: true });
  client.confirms = false;
  client.socket.send(`bind-with-token ${await tokenFor(broker)}`);
  await expect.poll(async () => (await broker.ok('GET', '/admin/overview')).backlog).toBe(0);
  expect(ids.map((id) => client.numbers(id))).toEqual(ids.map(() => [1, 2]));
});
