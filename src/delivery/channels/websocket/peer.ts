// One websocket on the wire: it learns from pongs what the client has read, and holds the client to its limits.
import { randomBytes } from 'node:crypto';
import { WebSocket } from 'ws';
import { operationOutcome, problem } from '../../../fhir/outcome.js';
import { type Farewell, farewellFor, REFUSALS } from './farewells.js';
import { LIMITS } from './limits.js';

export type Confirmation = 'confirmed' | 'closed' | 'silent';

export interface PeerListener {
  onMessage: (text: string) => void;
  /** Called once, when either side begins to close. `reason` is a farewell's, or `closed` or `protocol` for the client's doing. */
  onLeaving: (reason: string) => void;
}

export class Peer {
  readonly closed: Promise<void>;
  /** By the payload of their pings, oldest first. */
  private readonly unconfirmed = new Map<string, (outcome: Confirmation) => void>();
  private hasLeft = false;
  private second = { endsAt: 0, frames: 0 };
  private cutOff: NodeJS.Timeout | undefined;

  constructor(
    private readonly socket: WebSocket,
    private readonly listener: PeerListener,
  ) {
    socket.on('message', (data: Buffer) => {
      if (this.admitFrame()) listener.onMessage(data.toString());
    });
    socket.on('ping', () => this.admitFrame());
    socket.on('pong', (data) => this.onPong(data.toString()));
    // `ws` has sent the close frame that fits, such as 1009 for a message that is too large.
    socket.on('error', () => this.leave('protocol'));
    this.closed = new Promise((resolve) => {
      socket.on('close', () => {
        this.leave('closed');
        clearTimeout(this.cutOff);
        for (const settle of this.unconfirmed.values()) settle('closed');
        resolve();
      });
    });
  }

  get isOpen(): boolean {
    return !this.hasLeft && this.socket.readyState === WebSocket.OPEN;
  }

  get isCongested(): boolean {
    return this.socket.bufferedAmount >= LIMITS.bufferedBytes;
  }

  send(body: Buffer | string, timeoutMs: number): Promise<Confirmation> {
    if (this.isOpen) this.socket.send(body, { binary: false });
    return this.ping(timeoutMs);
  }

  /** Notices a dead client, and keeps proxies from closing a quiet socket. A message under way does both, by its own timeout. */
  keepAlive(): void {
    if (this.unconfirmed.size === 0) void this.ping(LIMITS.pongMs);
  }

  /**
   * Frames keep their order, so the pong shows that the client has read all that went before the ping. Its payload is
   * random: a client may send pongs unasked, and those prove nothing.
   */
  private ping(timeoutMs: number): Promise<Confirmation> {
    if (!this.isOpen) return Promise.resolve('closed');
    return new Promise((resolve) => {
      const payload = randomBytes(12).toString('base64');
      const settle = (outcome: Confirmation): void => {
        clearTimeout(timer);
        this.unconfirmed.delete(payload);
        resolve(outcome);
      };
      const timer = setTimeout(() => {
        this.close(farewellFor('silent'));
        settle('silent');
      }, timeoutMs);
      this.unconfirmed.set(payload, settle);
      this.socket.ping(payload);
    });
  }

  /** For a socket that stays open. */
  tell(farewells: Farewell[]): void {
    if (this.isCongested) this.close(REFUSALS.flood);
    if (!this.isOpen) return;
    this.socket.send(JSON.stringify(operationOutcome(farewells.map(({ issue, text }) => problem(issue, text)))));
  }

  close({ code, text, reason }: Farewell): void {
    if (this.hasLeft) return;
    this.socket.close(code, text);
    this.leave(reason);
  }

  /** Like `close`, but does not wait for the client. */
  drop(farewell: Farewell): void {
    this.close(farewell);
    this.socket.terminate();
  }

  private leave(reason: string): void {
    if (this.hasLeft) return;
    this.hasLeft = true;
    this.cutOff = setTimeout(() => this.socket.terminate(), LIMITS.closingMs);
    this.listener.onLeaving(reason);
  }

  /** RFC 6455 lets a client answer only the latest of several pings. */
  private onPong(payload: string): void {
    if (!this.unconfirmed.has(payload)) return void this.admitFrame();
    for (const [each, settle] of this.unconfirmed) {
      settle('confirmed');
      if (each === payload) return;
    }
  }

  private admitFrame(): boolean {
    const now = performance.now();
    if (now >= this.second.endsAt) this.second = { endsAt: now + 1000, frames: 0 };
    if ((this.second.frames += 1) > LIMITS.framesPerSecond) this.close(REFUSALS.flood);
    return this.isOpen;
  }
}
