import { connect, createServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { onTestFinished } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { RestHook } from '../../src/delivery/channels/rest-hook/rest-hook.js';
import { Outbound } from '../../src/network/outbound.js';
import { makeCertificates } from './certificates.js';
import { serve } from './receiver.js';

/** The broker's outbound side alone, without a store. `send` makes one attempt and returns its verdict. */
export function startSender(settings = {}) {
  const loopback = async () => [{ address: '127.0.0.1', family: 4 }];
  const outbound = new Outbound(parseSettings(settings), 'http://127.0.0.1', loopback);
  onTestFinished(() => outbound.close());
  const channel = new RestHook(outbound);
  const send = (endpoint, { headers = [], timeoutMs = 20_000, body = Buffer.from('{}') } = {}) =>
    channel.send(
      { definition: { endpoint, headers, secrets: [], timeoutMs } },
      { id: 'message', mediaType: 'application/fhir+json', body },
    ).verdict;
  return { outbound, send };
}

/**
 * A server that answers each whole request with `answer(socket, request)`, which writes the bytes itself.
 * A request has its `head`, and its `turn` on its connection, from 1.
 */
export async function startRawServer(answer, tls) {
  const raw = { answer, requests: [], sockets: new Set() };
  const server = (tls ? createTlsServer(tls) : createServer()).on(tls ? 'secureConnection' : 'connection', (socket) => {
    let [received, turn] = ['', 0];
    socket.setNoDelay().on('error', () => {});
    socket.on('data', (chunk) => {
      received += chunk.toString('latin1');
      const [head, body] = received.split('\r\n\r\n');
      if (body === undefined || body.length < Number(/content-length: (\d+)/i.exec(head)?.[1] ?? 0)) return;
      received = '';
      raw.requests.push({ head, turn: (turn += 1) });
      raw.answer(socket, raw.requests.at(-1));
    });
  });
  server.on('connection', (socket) => raw.sockets.add(socket.on('close', () => raw.sockets.delete(socket))));
  /** Resets every connection, beneath TLS. */
  raw.resetAll = () => raw.sockets.forEach((socket) => socket.resetAndDestroy());
  onTestFinished(() => raw.sockets.forEach((socket) => socket.destroy()));
  raw.url = `${tls ? 'https' : 'http'}://127.0.0.1:${await serve(server)}/hook`;
  return raw;
}

/** A proxy that passes bytes on unchanged, to loopback only. `heads` has the first request of each connection. */
export async function startRawProxy({ tls, login } = {}) {
  const heads = [];
  const server = (tls ? createTlsServer(tls) : createServer()).on(tls ? 'secureConnection' : 'connection', (socket) => {
    socket.setNoDelay().on('error', () => {});
    socket.once('data', (first) => {
      const [head] = first.toString().split('\r\n\r\n');
      heads.push(head);
      if (login && !head.includes(`Basic ${Buffer.from(login).toString('base64')}`))
        return socket.end('HTTP/1.1 407 Proxy Authentication Required\r\nContent-Length: 2\r\n\r\nno');
      const target = connect({ host: '127.0.0.1', port: Number(/:(\d+)/.exec(head)[1]), noDelay: true });
      if (head.startsWith('CONNECT')) socket.write('HTTP/1.1 200 OK\r\n\r\n');
      else target.write(first);
      socket.pipe(target.on('error', () => socket.destroy())).pipe(socket);
      socket.on('close', () => target.destroy());
    });
  });
  return { heads, url: `${tls ? 'https' : 'http'}://127.0.0.1:${await serve(server)}` };
}

export const WAYS = ['http', 'https', 'http by proxy', 'https by proxy', 'http by TLS proxy', 'https by TLS proxy'];

/** A raw server and a sender that reaches it in one of the `WAYS`. */
export async function startWay(way, answer) {
  const { ca, server } = /https|TLS/.test(way) ? makeCertificates() : {};
  const ehr = await startRawServer(answer, way.startsWith('https') ? server : undefined);
  const proxy = way.endsWith('proxy') ? await startRawProxy({ tls: way.includes('TLS') && server }) : undefined;
  const { outbound, send } = startSender({ BROKER_CA_FILE: ca?.certFile, BROKER_PROXY_URL: proxy?.url });
  return { ehr, proxy, outbound, send: (options) => send(ehr.url, options) };
}
