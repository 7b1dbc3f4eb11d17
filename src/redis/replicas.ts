// Holds an acknowledgement back until enough replicas have the write.
import type { Redis } from 'ioredis';
import { tenantPrefix, transientKey } from './keys.js';
import { script } from './script.js';
import { StoreUnavailable } from './unavailable.js';

const MARK = script(import.meta.url, 'replica-mark.lua');

const WAIT_MS = 1000;

/**
 * Waits until replicas hold all that the primary has. WAIT counts only its own connection's writes and blocks
 * that connection, so this one writes a mark of its own: replication is ordered, and the mark covers what came before.
 */
export class Replicas {
  private running: Promise<unknown> = Promise.resolve();
  private next: Promise<string> | undefined;

  constructor(
    private readonly redis: Redis,
    private readonly required: number,
  ) {}

  /** `socket` carried the write. If it is gone or leads elsewhere, the mark may be on a primary that lacks the write. */
  async confirm(socket: Redis['stream']): Promise<void> {
    // A mark that is already on its way may precede the caller's write, so callers share the one after it.
    this.next ??= this.running.then(() => {
      const round = this.mark();
      this.running = round.catch(() => undefined);
      this.next = undefined;
      return round;
    });
    const primary = await this.next;
    if (socket.destroyed || peerOf(socket) !== primary) throw new StoreUnavailable('the primary has changed');
  }

  close(): void {
    this.redis.disconnect();
  }

  private async mark(): Promise<string> {
    const primary = peerOf(this.redis.stream);
    const [, holding] = await Promise.all([
      // By its source, since a second try after NOSCRIPT would come behind the WAIT.
      this.redis.eval(MARK.source, 1, tenantPrefix(''), JSON.stringify({ key: transientKey('mark'), forMs: WAIT_MS })),
      this.redis.wait(this.required, WAIT_MS),
    ]);
    if (holding < this.required)
      throw new StoreUnavailable(`${holding} of ${this.required} required replicas answered`);
    return primary;
  }
}

function peerOf(socket: Redis['stream']): string {
  return `${socket.remoteAddress}:${socket.remotePort}`;
}
