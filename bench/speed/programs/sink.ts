// The receiver of every measurement. It counts each delivery and checks its order, per endpoint.
import { createServer, type ServerResponse } from 'node:http';
import { eventIn } from '../../support/payloads.js';
import { acceptedAt, microseconds, type SinkReport } from '../wire.js';

/** The status entry, which says all that is checked, lies within this. */
const HEAD_BYTES = 1500;

function freshTally(): SinkReport & { lastNumber: Map<string, number>; lastHeard: Map<string, number> } {
  return {
    events: 0,
    handshakes: 0,
    hanging: 0,
    outOfOrder: 0,
    lastAt: 0,
    latencies: [],
    heartbeatGaps: [],
    lastNumber: new Map(),
    lastHeard: new Map(),
  };
}
let tally = freshTally();

function note(endpoint: string, head: string, response: ServerResponse): void {
  const now = microseconds();
  const event = eventIn(head);
  if (event && endpoint.startsWith('/hanging')) {
    tally.hanging += 1;
    return;
  }
  if (event) {
    if (event.number !== (tally.lastNumber.get(endpoint) ?? 0) + 1) tally.outOfOrder += 1;
    tally.lastNumber.set(endpoint, event.number);
    tally.latencies.push(now - acceptedAt(event.focus));
    tally.events += 1;
    tally.lastAt = now;
  } else {
    if (head.includes('"handshake"')) tally.handshakes += 1;
    else tally.heartbeatGaps.push(now - (tally.lastHeard.get(endpoint) ?? now));
    tally.lastHeard.set(endpoint, now);
  }
  response.end();
}

createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
  const { method, url = '' } = request;
  if (method === 'DELETE') tally = freshTally();
  if (method !== 'POST') {
    const { latencies, heartbeatGaps, ...counts } = tally;
    response.end(JSON.stringify(url === '/all' ? tally : { ...counts, latencies: [], heartbeatGaps: [] }));
    return;
  }
  let head = '';
  request.on('data', (chunk: Buffer) => {
    if (head.length < HEAD_BYTES) head += chunk.toString('latin1', 0, HEAD_BYTES);
  });
  request.on('end', () => note(url, head, response));
}).listen({ port: Number(process.env.PORT), host: '127.0.0.1', backlog: 4096 }, () => console.log('ready'));
