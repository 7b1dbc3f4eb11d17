// One websocket on the wire: it learns from pongs what the client has read, and holds the client to its limits.
import { randomBytes } from 'node:crypto';
import { WebSocket } from 'ws';
import { operationOutcome, problem } from '../../../fhir/outcome.js';
import { type Farewell, farewellFor, REFUSALS } from './farewells.js';
import { LIMITS } from './limits.js';

/** Libraries take a burst of pings for an attack, so the messages beyond this many share the next ping. */
const MAX_OPEN_PINGS = 8;

export type Confirmation = 'confirmed' | 'closed' | 'silent';
type Settle = (outcome: Confirmation) => void;

export interface PeerListener {
  onMessage: (text: string) => void;
  /** Called once, when either side begins to close. `reason` is a farewell's, or `closed` or `protocol` for the client's doing. */
  onLeaving: (reason: string) => void;
}

export class Peer {
  readonly closed: Promise<void>;
  /** Who waits for each ping's pong, by its payload and oldest first; and who waits for a ping to be sent. */
  private readonly pings = new Map<string, Settle[]>();
  private readonly unpinged: Settle[] = [];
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
        for (const settle of [...this.pings.values(), this.unpinged].flat()) settle('closed');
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
    return this.confirm(timeoutMs);
  }

  /** Notices a dead client, and keeps proxies from closing a quiet socket. A message under way does both, by its own timeout. */
  keepAlive(): void {
    if (this.pings.size === 0) void this.confirm(LIMITS.pongMs);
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

  private confirm(timeoutMs: number): Promise<Confirmation> {
    if (!this.isOpen) return Promise.resolve('closed');
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        this.close(farewellFor('silent'));
        resolve('silent');
      }, timeoutMs);
      this.unpinged.push((outcome) => {
        clearTimeout(timer);
        resolve(outcome);
      });
      this.ping();
    });
  }

  /**
   * Frames keep their order, so the pong shows that the client has read all that went before the ping. Its payload is
   * random: a client may send pongs unasked, and those prove nothing.
   */
  private ping(): void {
    if (!this.isOpen || this.unpinged.length === 0 || this.pings.size >= MAX_OPEN_PINGS) return;
    const payload = randomBytes(12).toString('base64');
    this.pings.set(payload, this.unpinged.splice(0));
    this.socket.ping(payload);
  }

  /** RFC 6455 lets a client answer only the latest of several pings. */
  private onPong(payload: string): void {
    if (!this.pings.has(payload)) return void this.admitFrame();
    for (const [each, waiting] of this.pings) {
      this.pings.delete(each);
      for (const settle of waiting) settle('confirmed');
      if (each === payload) break;
    }
    this.ping();
  }

  private admitFrame(): boolean {
    const now = performance.now();
    if (now >= this.second.endsAt) this.second = { endsAt: now + 1000, frames: 0 };
    if ((this.second.frames += 1) > LIMITS.framesPerSecond) this.close(REFUSALS.flood);
    return this.isOpen;
  }
}
