// Runs a durable Redis beside the broker, so that one machine needs no other service.
import { spawn } from 'node:child_process';
import { mkdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import { createOnce } from '../../../config/data-folder.js';
import { messageOf, SetupError } from '../../../config/setup-error.js';
import { connect } from '../connect.js';
import type { RedisAddress } from '../address.js';
import { findRedisBinary, type RedisBinary } from './binary.js';
import { isListening, socketPathFor } from './socket.js';

const POLL_MS = 10;
const RESTART_PAUSE_MS = 500;

/** Redis listens before it loads its files, so a start that takes this long has died. */
const START_MS = 5000;

/** Marks the connection of each process that relies on this Redis. */
const KEEPER = 'maia-broker-keeper';

/** Every write is on disk before it is answered, and nothing is ever evicted. */
export const DURABLE = [
  '--appendonly',
  'yes',
  '--appendfsync',
  'always',
  '--maxmemory-policy',
  'noeviction',
  '--save',
  '',
];

async function launch({ command, env }: RedisBinary, folder: string, socket: string): Promise<void> {
  const options = ['--port', '0', '--unixsocket', socket, '--unixsocketperm', '700', '--logfile', 'redis.log'];
  // In a group of its own, Redis outlives a Ctrl-C until the broker has recorded what was in flight.
  const child = spawn(command, [...DURABLE, ...options, '--pidfile', 'redis.pid'], {
    cwd: folder,
    env,
    detached: true,
    stdio: 'ignore',
  });
  child.on('error', () => undefined).unref();
  while (!(await isListening(socket))) {
    if (child.pid === undefined || (child.exitCode ?? child.signalCode) !== null) {
      throw new SetupError(`The broker's own Redis (${command}) did not start; see ${join(folder, 'redis.log')}.`);
    }
    await sleep(POLL_MS);
  }
}

/** Adopts a running Redis or starts one. Two on the same files would ruin them, hence the lock. */
async function ensureRunning(folder: string, socket: string, announce: (message: string) => void): Promise<void> {
  const lock = join(folder, 'starting.lock');
  while (!(await isListening(socket))) {
    const binary = await findRedisBinary(announce);
    if (createOnce(lock, '')) {
      try {
        if (!(await isListening(socket))) await launch(binary, folder, socket);
      } finally {
        rmSync(lock, { force: true });
      }
      return;
    }
    const lockedAt = statSync(lock, { throwIfNoEntry: false })?.mtimeMs ?? Infinity;
    if (Date.now() - lockedAt > START_MS) rmSync(lock, { force: true });
    await sleep(POLL_MS);
  }
}

/** A durable Redis in the data folder. It is restarted if it dies, and stopped by the last process that uses it. */
export class OwnRedis {
  private restart: Promise<void> | undefined;

  private constructor(
    readonly address: RedisAddress & { path: string },
    private readonly keeper: Redis,
  ) {}

  static async start(dataFolder: string, announce: (message: string) => void): Promise<OwnRedis> {
    const folder = join(dataFolder, 'redis');
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const path = socketPathFor(folder);
    await ensureRunning(folder, path, announce);

    const own = new OwnRedis({ path }, await connect({ path, connectionName: KEEPER }));
    own.keeper.on('reconnecting', () => {
      own.restart ??= ensureRunning(folder, path, announce)
        .catch((error: unknown) => announce(messageOf(error)))
        .then(() => sleep(RESTART_PAUSE_MS))
        .finally(() => (own.restart = undefined));
    });
    return own;
  }

  async stop(): Promise<void> {
    this.keeper.removeAllListeners('reconnecting');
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
}
