// An EHR that mostly works, now and then stumbles, and on request has a spell of failing. It notes all that it sees.
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { listen } from '../../src/api/server.js';
import { eventIn } from '../support/payloads.js';
import type { Arrival } from './ledger.js';

/** A dead letter is offered for the retry window only, which in this run is seven rejections. No spell outlasts that. */
const MOST_REJECTIONS = 6;

export class FlakyReceiver {
  url = '';
  readonly arrivals: Arrival[] = [];
  readonly taken = new Set<string>();
  /** While set, every request is refused in this way, handshakes too. */
  outage: '503' | 'reset' | undefined;
  /** How many of the coming requests are answered with 400. */
  rejectionsLeft = 0;
  handshakesRefused = 0;
  private readonly rejections = new Map<string, number>();
  private readonly lastOn = new WeakMap<Socket, Arrival>();

  private constructor(private readonly random: () => number) {}

  static async start(random: () => number): Promise<FlakyReceiver> {
    const receiver = new FlakyReceiver(random);
    const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
      // A request that is cut off before its end has delivered nothing.
      text(request).then(
        (body) => receiver.answer(body, request, response),
        () => undefined,
      );
    });
    server.on('connection', (socket) => {
      socket.on('close', () => {
        const last = receiver.lastOn.get(socket);
        if (last) last.droppedAt = Date.now();
      });
    });
    receiver.url = `http://127.0.0.1:${await listen(server, '127.0.0.1', 0, ['', ''])}/`;
    return receiver;
  }

  /** Outside a spell, of 1,000 events it answers 5 with 503, resets 2 and is slow on 5; of 10,000 it never answers 1. */
  private async answer(body: string, request: IncomingMessage, response: ServerResponse): Promise<unknown> {
    const arrival = this.note(body, request);
    if (this.outage) {
      if (!arrival) this.handshakesRefused += 1;
      return this.outage === '503' ? response.writeHead(503).end() : request.socket.resetAndDestroy();
    }
    if (this.rejects(arrival)) return response.writeHead(400).end();
    if (!arrival) return response.end();

    const luck = this.random() * 1000;
    if (luck < 0.1) return undefined;
    if (luck < 5.1) return response.writeHead(503).end();
    if (luck < 7.1) return request.socket.resetAndDestroy();
    if (luck < 12.1) await sleep(50);
    arrival.takenAt = Date.now();
    this.taken.add(arrival.focus);
    return response.end();
  }

  private note(body: string, { headers, socket }: IncomingMessage): Arrival | undefined {
    const event = eventIn(body);
    if (!event) return undefined;
    // A slice would keep the whole body alive.
    const focus = Buffer.from(event.focus).toString();
    const arrival = { ...event, focus, at: Date.now(), webhookId: String(headers['webhook-id']) };
    this.arrivals.push(arrival);
    this.lastOn.set(socket, arrival);
    return arrival;
  }

  private rejects(arrival: Arrival | undefined): boolean {
    const earlier = this.rejections.get(arrival?.focus ?? '') ?? 0;
    if (earlier >= MOST_REJECTIONS) this.rejectionsLeft = 0;
    if (this.rejectionsLeft === 0) return false;
    this.rejectionsLeft -= 1;
    if (arrival) {
      arrival.rejected = true;
      this.rejections.set(arrival.focus, earlier + 1);
    }
    return true;
  }
}
