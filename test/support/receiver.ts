import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { readXml } from '../../src/fhir/xml/read.js';

export const parameter = (parameters, name) => parameters.parameter.find((each) => each.name === name);

/** Serves on loopback until the test ends. */
export async function serve(server, port = 0) {
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    server.closeAllConnections?.();
  });
  return server.address().port;
}

/** A promise that the test settles when it chooses. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return Object.assign(opened, { open });
}

export const never = () => new Promise(() => {});

/** An answer that takes handshakes and heartbeats, and leaves events to `answer`. */
export const onEvents = (answer) => (request, response) =>
  request.type === 'event-notification' ? answer(request, response) : 200;

/** An EHR's webhook. `answer` returns a status, or nothing if it has dealt with the response itself. */
export async function startReceiver(answer = () => 200, { tls, port } = {}) {
  let inFlight = 0;
  const receiver = {
    answer,
    requests: [],
    mostInFlight: 0,
    connections: 0,
    openSockets: 0,
    of: (type) => receiver.requests.filter((request) => request.type === type),
    attempts: () => receiver.of('event-notification').map(({ number }) => number),
    events: () => receiver.of('event-notification').filter(({ status }) => status >= 200 && status < 300),
    numbers: () => receiver.events().map(({ number }) => number),
    foci: () => receiver.events().map(({ bundle }) => bundle.entry[1].request.url.split('/')[1]),
    /** Waits until the event with this number has been taken. */
    async event(number) {
      await expect.poll(receiver.numbers).toContain(number);
      return receiver.events().findLast((event) => event.number === number);
    },
  };

  const handle = async (incoming, response) => {
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    receiver.mostInFlight = Math.max(receiver.mostInFlight, (inFlight += 1));
    const bundle = incoming.headers['content-type']?.includes('xml')
      ? readXml(body).resource
      : JSON.parse(body.toString());
    const parameters = bundle.entry[0].resource;
    const request = {
      at: Date.now(),
      url: incoming.url,
      headers: incoming.headers,
      socket: incoming.socket,
      text: body.toString(),
      bundle,
      parameters,
      type: parameter(parameters, 'type').valueCode,
      number: Number(parameter(parameters, 'events-since-subscription-start').valueString),
    };
    receiver.requests.push(request);
    request.status = await Promise.race([
      receiver.answer(request, response),
      once(response, 'close').then(() => undefined),
    ]);
    inFlight -= 1;
    if (request.status !== undefined) response.writeHead(request.status).end();
  };

  const server = tls ? createTlsServer(tls, handle) : createServer(handle);
  server.on('connection', (socket) => {
    receiver.connections += 1;
    receiver.openSockets += 1;
    socket.on('close', () => (receiver.openSockets -= 1));
  });
  receiver.server = server;
  receiver.port = await serve(server, port);
  receiver.url = `${tls ? 'https' : 'http'}://127.0.0.1:${receiver.port}/hook`;
  return receiver;
}
