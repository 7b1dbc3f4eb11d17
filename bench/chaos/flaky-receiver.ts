// An EHR for the chaos run that fails now and then by seeded luck, and notes every arrival for the ledger.
import { createServer } from 'node:http';
import type { Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { listen } from '../../src/api/server.js';
import { eventIn } from '../support/payloads.js';
import type { Arrival } from './ledger.js';

export interface FlakyReceiver {
  url: string;
  arrivals: Arrival[];
  taken: Set<string>;
}

/** Of 1,000 events it answers 5 with 503, resets 2 and is slow on 5; of 10,000 it never answers 1. */
export async function startFlakyReceiver(random: () => number): Promise<FlakyReceiver> {
  const arrivals: Arrival[] = [];
  const taken = new Set<string>();
  const lastOn = new WeakMap<Socket, Arrival>();
  const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    const answer = async (body: string): Promise<unknown> => {
      const event = eventIn(body);
      if (!event) return response.end();
      // A slice would keep the whole body alive.
      const arrival: Arrival = {
        ...event,
        focus: Buffer.from(event.focus).toString(),
        at: Date.now(),
        webhookId: String(request.headers['webhook-id']),
      };
      arrivals.push(arrival);
      lastOn.set(request.socket, arrival);
      const luck = random() * 1000;
      if (luck < 0.1) return undefined;
      if (luck < 5.1) return response.writeHead(503).end();
      if (luck < 7.1) return request.socket.resetAndDestroy();
      if (luck < 12.1) await sleep(50);
      arrival.takenAt = Date.now();
      taken.add(arrival.focus);
      return response.end();
    };
    // A request that is cut off before its end has delivered nothing.
    text(request).then(answer, () => undefined);
  });
  server.on('connection', (socket) => {
    socket.on('close', () => {
      const last = lastOn.get(socket);
      if (last) last.droppedAt = Date.now();
    });
  });
  return { url: `http://127.0.0.1:${await listen(server, '127.0.0.1', 0, ['', ''])}/`, arrivals, taken };
}
