// Runs a durable Redis beside the broker, so that one machine needs no other service.
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import { makeFolder } from '../../config/data-folder.js';
import { messageOf } from '../../config/setup-error.js';
import { connect } from '../connect.js';
import type { RedisAddress } from '../address.js';
import { parseInfo } from '../info.js';
import { type Announcer, cannotRun, ensureRunning, hasEnded } from './launch.js';
import { chooseMemoryLimit } from './memory-limit.js';
import { isListening, socketPathFor } from './socket.js';
import { causeOfExit, folderTrouble, fullDisk, LOG_FILE } from './trouble.js';

const RESTART_PAUSE_MS = 500;

/** A Redis that cannot start is tried less and less often, since each try reads all its files. */
const LONGEST_PAUSE_MS = 4000;
const REPEAT_WARNING_MS = 60_000;

/** Marks the connection of each process that relies on this Redis. */
const KEEPER = 'maia-broker-keeper';

/** A durable Redis in the data folder. It is restarted if it dies, and stopped by the last process that uses it. */
export class OwnRedis {
  readonly address: RedisAddress & { path: string };
  private restart: Promise<void> | undefined;
  private pauseMs = RESTART_PAUSE_MS;
  private readonly stopping = new AbortController();
  /** Why it last ended or failed to start, as a sentence. */
  private trouble: string | undefined;
  private readonly warnedAt = new Map<string, number>();

  private constructor(
    private readonly folder: string,
    path: string,
    private readonly keeper: Redis,
    private readonly log: Announcer,
    private child: ChildProcess | undefined,
  ) {
    this.address = { path, whyAway: () => this.whyAway() };
    keeper.on('reconnecting', () => {
      this.restart ??= this.startAgain().finally(() => (this.restart = undefined));
    });
  }

  static async start(dataFolder: string, log: Announcer): Promise<OwnRedis> {
    const folder = join(dataFolder, 'redis');
    try {
      makeFolder(folder);
    } catch (error) {
      throw cannotRun(folderTrouble(dataFolder, error));
    }
    const path = socketPathFor(folder);
    const child = await ensureRunning(folder, path, log);
    const keeper = await connect({ path, connectionName: KEEPER }).catch(async () => {
      const cause = fullDisk(folder) ?? (await causeOfExit(folder, child?.signalCode ?? null));
      throw cannotRun(cause ?? `it does not answer on ${path}; see ${join(folder, LOG_FILE)}`);
    });
    return new OwnRedis(folder, path, keeper, log, child);
  }

  /** Sets `maxmemory` now and after each restart, whichever process has started Redis. */
  async limitMemory(setting: number | undefined): Promise<void> {
    const apply = async (): Promise<void> => {
      const used = Number(parseInfo(await this.keeper.info('memory')).get('used_memory'));
      const { bytes, warning } = chooseMemoryLimit(this.folder, setting, used);
      await this.keeper.config('SET', 'maxmemory', bytes);
      if (warning !== undefined) this.log.warn(warning);
    };
    // It fails only if Redis is away again, and then there will be another `ready`.
    const tryToApply = (): Promise<void> => apply().catch(() => undefined);
    this.keeper.on('ready', () => void tryToApply());
    await tryToApply();
  }

  async stop(): Promise<void> {
    this.keeper.removeAllListeners('reconnecting');
    this.stopping.abort();
    await this.restart;
    // Giving up the name first means that of two processes stopping together, at least one sees no other.
    const othersRemain = await this.keeper
      .client('SETNAME', '')
      .then(async () => String(await this.keeper.client('LIST')).includes(`name=${KEEPER} `))
      .catch(() => true);
    // A Redis that obeys never answers.
    if (!othersRemain) await this.keeper.shutdown().catch(() => undefined);
    this.keeper.disconnect();
  }

  private whyAway(): string | undefined {
    const full = fullDisk(this.folder);
    const sentence = full === undefined ? this.trouble : cannotRun(full).message;
    return sentence?.replace(/^The /, 'the ').replace(/\.$/, '');
  }

  private async startAgain(): Promise<void> {
    // Only the connection may have been lost, or another process was faster.
    if (await isListening(this.address.path)) return;
    if (this.pauseMs === RESTART_PAUSE_MS) await this.reportEnd();
    try {
      this.child = await ensureRunning(this.folder, this.address.path, this.log);
      this.pauseMs = RESTART_PAUSE_MS;
      // Not cut short by a stop, which needs the keeper to have reconnected.
      await sleep(RESTART_PAUSE_MS);
      if (this.keeper.status === 'ready') this.trouble = undefined;
    } catch (error) {
      this.report(messageOf(error));
      this.pauseMs = Math.min(this.pauseMs * 2, LONGEST_PAUSE_MS);
      await sleep(this.pauseMs, undefined, { signal: this.stopping.signal }).catch(() => undefined);
    }
  }

  private async reportEnd(): Promise<void> {
    const { child } = this;
    this.child = undefined;
    // Its sockets close a moment before its signal is known.
    if (child && !hasEnded(child)) await Promise.race([once(child, 'exit'), sleep(RESTART_PAUSE_MS)]);
    const cause = await causeOfExit(this.folder, child?.signalCode ?? null);
    this.report(`The broker's own Redis has ended${cause === undefined ? '' : `: ${cause}`}.`);
  }

  private report(trouble: string): void {
    this.trouble = trouble;
    const now = performance.now();
    if (now - (this.warnedAt.get(trouble) ?? -Infinity) < REPEAT_WARNING_MS) return;
    this.warnedAt.set(trouble, now);
    this.log.warn(trouble);
  }
}
