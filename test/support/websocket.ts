import { once } from 'node:events';
import { expect, onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import { websocketSubscription } from '../../cli/samples.js';
import { LIMITS } from '../../src/delivery/channels/websocket/limits.js';
import { readXml } from '../../src/fhir/xml/read.js';
import { parameter } from './receiver.js';
import { BP, MERGE_TOPIC, survivor } from './samples.js';

export function socketSubscription({ topic = MERGE_TOPIC, heartbeat, timeout, content, channel, ...elements } = {}) {
  const resource = { ...websocketSubscription(topic, 'Follow merges'), ...elements };
  const timing = Object.entries({ 'backport-heartbeat-period': heartbeat, 'backport-timeout': timeout })
    .filter(([, value]) => value !== undefined)
    .map(([name, valueUnsignedInt]) => ({ url: BP + name, valueUnsignedInt }));
  if (content) resource.channel._payload.extension[0].valueCode = content;
  Object.assign(resource.channel, timing.length > 0 && { extension: timing }, channel);
  return resource;
}

export const register = async (owner, options) =>
  (await owner.ok('POST', '/fhir/Subscription', socketSubscription(options))).id;

export async function tokenFor(owner, ...ids) {
  const query = new URLSearchParams(ids.map((id) => ['id', id]));
  return parameter(await owner.ok('GET', `/fhir/Subscription/$get-ws-binding-token?${query}`), 'token').valueString;
}

/** Raises the events with these numbers, for a subscription that has had those before them. */
export async function merge(publisher, to, from = 1, elements = {}) {
  for (let number = from; number <= to; number += 1) await publisher.store(survivor(`p${number}`, ['old'], elements));
}

export const summaryOf = (operator, id) => operator.ok('GET', `/admin/subscriptions/${id}`);

export const hasHealth = (operator, id, health) =>
  expect.poll(async () => (await summaryOf(operator, id)).health).toBe(health);

export const hasBacklog = (operator, id, count) =>
  expect.poll(async () => (await summaryOf(operator, id)).backlog).toBe(count);

/** Changes limits of the brokers in this process, until the test ends. */
export function limit(limits) {
  for (const [name, value] of Object.entries(limits)) {
    const spy = vi.spyOn(LIMITS, name, 'get').mockReturnValue(value);
    onTestFinished(() => spy.mockRestore());
  }
}

/** A client's socket at the broker. While `confirms` is false, it keeps the pings and answers none. */
export async function connect({ url }, options = {}) {
  const socket = new WebSocket(`${url.replace(/^http/, 'ws')}/fhir/ws`, { autoPong: false, ...options });
  onTestFinished(() => socket.terminate());
  const client = {
    socket,
    confirms: true,
    pings: [],
    messages: [],
    /** The issues of the OperationOutcomes that have come. */
    issues: [],
    closed: new Promise((resolve) => socket.on('close', (code, reason) => resolve([code, reason.toString()]))),
    of: (type, id) => client.messages.filter((each) => each.type === type && (id ?? each.id) === each.id),
    numbers: (id) => client.of('event-notification', id).map(({ number }) => number),
    event: (number, id) => expect.poll(() => client.numbers(id)).toContain(number),
    handshakes: (count) => expect.poll(() => client.of('handshake').length).toBe(count),
  };
  socket.on('error', () => {});
  socket.on('ping', (data) => {
    client.pings.push(data);
    if (client.confirms) socket.pong(data);
  });
  socket.on('message', (data, isBinary) => {
    const text = data.toString();
    const bundle = text.startsWith('<') ? readXml(data).resource : JSON.parse(text);
    if (bundle.issue) return client.issues.push(...bundle.issue);
    const named = (name) => parameter(bundle.entry[0].resource, name);
    client.messages.push({
      text,
      bundle,
      isBinary,
      id: named('subscription').valueReference.reference.split('/').at(-1),
      type: named('type').valueCode,
      number: Number(named('events-since-subscription-start').valueString),
    });
  });
  await once(socket, 'open');
  return client;
}

/** A socket that has had the handshakes of these subscriptions. */
export async function bind(broker, owner, ...ids) {
  const client = await connect(broker);
  client.socket.send(`bind-with-token ${await tokenFor(owner, ...ids)}`);
  await client.handshakes(ids.length);
  await expect.poll(() => client.pings.length).toBeGreaterThan(0);
  return client;
}
