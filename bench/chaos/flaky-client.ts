// An EHR on a websocket that now and then drops its socket, withholds a pong, or binds again. It notes all that it sees.
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import type { Client } from '../../cli/client.js';
import { objectsOf, textOf } from '../../src/fhir/json.js';
import { eventIn } from '../support/payloads.js';
import type { Arrival } from './ledger.js';

const LONGEST_ABSENCE_MS = 500;

export class FlakyClient {
  readonly arrivals: Arrival[] = [];
  readonly taken = new Set<string>();
  sockets = 0;

  constructor(
    private readonly id: string,
    private readonly apis: Client[],
    private readonly random: () => number,
  ) {}

  /** Takes its token from one API process and its socket from another, for as long as the run lasts. */
  async keepBinding(): Promise<never> {
    for (;;) {
      const answer = await this.anyApi()
        ?.send('GET', `/fhir/Subscription/${this.id}/$get-ws-binding-token`)
        .catch(() => undefined);
      const token = textOf(objectsOf(answer?.parameter)[0]?.valueString);
      if (token !== undefined) await this.listen(`bind-with-token ${token}`);
      await sleep(this.random() * LONGEST_ABSENCE_MS);
    }
  }

  private anyApi(): Client | undefined {
    return this.apis[Math.floor(this.random() * this.apis.length)];
  }

  /**
   * Of 1,000 events it drops the socket before the pong of 5 and after that of 5, binds again at 5, and answers 1 with
   * a pong that was not asked for. Only an event whose own pong it has sent counts as taken.
   */
  private listen(bind: string): Promise<void> {
    const socket = new WebSocket(`${this.anyApi()?.url.replace(/^http/, 'ws')}/fhir/ws`, { autoPong: false });
    let last: Arrival | undefined;
    let unconfirmed: Arrival | undefined;
    socket.on('open', () => {
      this.sockets += 1;
      socket.send(bind);
    });
    socket.on('message', (body: Buffer) => {
      if (socket.readyState !== WebSocket.OPEN) return;
      unconfirmed = this.note(body.toString());
      last = unconfirmed ?? last;
    });
    socket.on('ping', (payload) => {
      const luck = unconfirmed ? this.random() * 1000 : Infinity;
      if (luck < 1) socket.pong();
      else if (luck < 6) socket.terminate();
      else {
        if (unconfirmed) this.take(unconfirmed);
        if (luck < 11) socket.send(bind);
        socket.pong(payload);
        if (luck >= 11 && luck < 16) socket.terminate();
      }
      unconfirmed = undefined;
    });
    socket.on('error', () => undefined);
    return new Promise((resolve) => {
      socket.on('close', () => {
        if (last) last.droppedAt = Date.now();
        resolve();
      });
    });
  }

  private take(arrival: Arrival): void {
    arrival.takenAt = Date.now();
    this.taken.add(arrival.focus);
  }

  private note(body: string): Arrival | undefined {
    const event = eventIn(body);
    if (!event) return undefined;
    // A slice would keep the whole body alive. A socket has no webhook-id, so the number stands for it.
    const focus = Buffer.from(event.focus).toString();
    const arrival = { ...event, focus, at: Date.now(), webhookId: String(event.number) };
    this.arrivals.push(arrival);
    return arrival;
  }
}
