// Notices when the store has gone back in time: after a failover, a restart without all its data, or a flush.
//
// Each process follows every write that it acknowledges with a mark, a rising number under a key of its own. Redis
// loses writes only from some point on, so a store that lacks an acknowledged write also lacks the mark behind it.
// No other process writes that key, so their later writes cannot hide the gap.
import { randomUUID } from 'node:crypto';
import { transientKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { script } from '../../redis/script.js';
import { describeLoss, Losses } from './losses.js';
import { type Mark, MarkFile } from './mark-file.js';

const MARK = script(import.meta.url, 'mark.lua');
const LOOK_EVERY_MS = 1000;

/** Marks expire, since each start of a process leaves one. They are looked for during half of that time. */
const KEPT_MS = 730 * 86_400_000;

/** A mark that the store had confirmed, and the lower one, or 0, that it held afterwards. */
interface Gap {
  expected: Mark;
  found: number;
}

function keyOf(process: string): string {
  return transientKey('progress', process);
}

export class Witness {
  private readonly process = randomUUID();
  private readonly losses: Losses;
  private readonly file: MarkFile;
  private sent = 0;
  private restoredAt = 0;
  /** It begins as the mark of the process that ran before. */
  private confirmed: Mark | undefined;
  /** Found, but not yet recorded. The file keeps its older mark meanwhile, so that a crash forgets nothing. */
  private gap: Gap | undefined;
  private looking: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly connection: Connection,
    dataFolder: string,
    private readonly warn: (message: string) => void,
  ) {
    this.losses = new Losses(connection);
    this.file = new MarkFile(dataFolder, warn);
  }

  async start(): Promise<void> {
    this.confirmed = this.file.open();
    this.connection.followWritesWith(() => this.mark());
    this.lookSoon();
    await this.looking;
    this.connection.onReconnect(() => this.lookSoon());
    this.timer = setInterval(() => this.lookSoon(), LOOK_EVERY_MS).unref();
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    await this.file.close();
  }

  /** Returns what to call once the replicas have the mark too, since a failover may lose it harmlessly until then. */
  private async mark(): Promise<() => void> {
    const { process, restoredAt, confirmed: expected } = this;
    const at = (this.sent = Math.max(this.sent + 1, Date.now() * 1000));
    const args = { key: keyOf(process), mark: String(at), keptMs: KEPT_MS };
    const found = Number(await this.connection.run(MARK, '', args));
    if (expected?.process === process) this.compare(expected, found);
    return () => {
      if (this.confirmed?.process === process && this.confirmed.at > at) return;
      this.confirmed = { process, at, restoredAt };
      if (!this.gap) this.file.save(this.confirmed);
    };
  }

  private compare(expected: Mark, found: number): void {
    if (found < expected.at && Date.now() - expected.at / 1000 < KEPT_MS / 2) this.gap ??= { expected, found };
  }

  /** A look that fails has met a Redis that is away, and the next one makes up for it. */
  private lookSoon(): void {
    this.looking ??= this.look()
      .catch(() => undefined)
      .finally(() => (this.looking = undefined));
  }

  private async look(): Promise<void> {
    const expected = this.confirmed;
    if (expected)
      this.compare(expected, Number(await this.connection.call((redis) => redis.get(keyOf(expected.process)))));
    this.restoredAt = await this.losses.restoredAt();
    const { gap } = this;
    if (gap) {
      // A restore goes back in time on purpose, and has said so itself.
      if (this.restoredAt <= gap.expected.restoredAt) {
        const from = gap.found === 0 ? undefined : Math.floor(gap.found / 1000);
        const until = Math.ceil(gap.expected.at / 1000);
        this.warn(describeLoss(await this.losses.record({ kind: 'rollback', from, until })));
      }
      // This leaves a new mark, which takes the place of the lost one.
      await this.connection.durably((redis) => redis.ping());
      this.gap = undefined;
      if (this.confirmed) this.file.save(this.confirmed);
    }
    const evicted = await this.losses.recordEvictions();
    if (evicted) this.warn(describeLoss(evicted));
  }
}
