// Brings the broker's own Redis up: adopts one that runs, or else repairs its files and starts it.
import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync, rmSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { syncToDisk } from '../../config/data-folder.js';
import { codeOf, SetupError } from '../../config/setup-error.js';
import { repairAppendOnlyFile } from '../aof/repair.js';
import { findRunningRedis } from '../aof/running.js';
import { connect } from '../connect.js';
import { findRedisBinary, type RedisBinary } from './binary.js';
import { isListening } from './socket.js';
import { causeOfExit, folderTrouble, LOG_FILE, requireRoom } from './trouble.js';

const POLL_MS = 10;

/** How long a Redis may exist without listening, because it is just starting or stopping. */
const TRANSITION_MS = 5000;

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

export interface Announcer {
  info: (message: string) => void;
  warn: (message: string) => void;
}

const LOCK_POLL_MS = 10;
const TOUCH_MS = 250;

/** A lock that is not touched for this long has lost its holder. Its date is never judged, since the clock may step. */
const ABANDONED_MS = 4000;

function tryToCreate(path: string): boolean {
  try {
    closeSync(openSync(path, 'wx', 0o600));
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  }
}

async function acquire(path: string): Promise<void> {
  let seen = { touchedAt: NaN, since: 0 };
  while (!tryToCreate(path)) {
    const touchedAt = statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? NaN;
    if (touchedAt !== seen.touchedAt) seen = { touchedAt, since: performance.now() };
    else if (performance.now() - seen.since > ABANDONED_MS) rmSync(path, { force: true });
    await sleep(LOCK_POLL_MS);
  }
}

/** Lets one process at a time repair Redis's files and start it: two on the same files would ruin them. */
async function withStartLock<T>(folder: string, work: () => Promise<T>): Promise<T> {
  const path = join(folder, 'starting.lock');
  await acquire(path);
  const timer = setInterval(() => {
    try {
      utimesSync(path, new Date(), new Date());
    } catch {
      // The folder is gone or unusable, which the work itself will report.
    }
  }, TOUCH_MS);
  try {
    return await work();
  } finally {
    clearInterval(timer);
    rmSync(path, { force: true });
  }
}

export function cannotRun(cause: string): SetupError {
  return new SetupError(`The broker's own Redis cannot run: ${cause}.`);
}

export function hasEnded(child: ChildProcess): boolean {
  return child.pid === undefined || (child.exitCode ?? child.signalCode) !== null;
}

/** Redis listens before it loads its files, and may still find that it cannot read them. */
async function hasLoaded(socket: string): Promise<boolean> {
  try {
    (await connect({ path: socket })).disconnect();
    return true;
  } catch {
    return false;
  }
}

async function launch({ command, env }: RedisBinary, folder: string, socket: string): Promise<ChildProcess> {
  const options = ['--port', '0', '--unixsocket', socket, '--unixsocketperm', '700', '--logfile', LOG_FILE];
  // In a group of its own, Redis outlives a Ctrl-C until the broker has recorded what was in flight.
  const child = spawn(command, [...DURABLE, ...options, '--pidfile', 'redis.pid'], {
    cwd: folder,
    env,
    detached: true,
    stdio: 'ignore',
  });
  child.on('error', () => undefined).unref();
  while (!hasEnded(child)) {
    if ((await isListening(socket)) && (await hasLoaded(socket))) return child;
    await sleep(POLL_MS);
  }
  const cause = await causeOfExit(folder, child.signalCode);
  throw cannotRun(cause ?? `${command} ended at once; see ${join(folder, LOG_FILE)}, and that it can be written`);
}

/** Whether a Redis answers. One that exists and never does has lost its socket, and no second may join it. */
async function isRunning(folder: string, socket: string): Promise<boolean> {
  const patienceEnds = performance.now() + TRANSITION_MS;
  while (!(await isListening(socket))) {
    const pid = findRunningRedis(folder);
    if (pid === undefined) return false;
    if (performance.now() > patienceEnds) {
      throw cannotRun(`one is running on ${folder} but does not answer on ${socket}; end it with \`kill ${pid}\``);
    }
    await sleep(POLL_MS * 5);
  }
  return true;
}

/** Returns the process, if this call has started it. */
export async function ensureRunning(folder: string, socket: string, log: Announcer): Promise<ChildProcess | undefined> {
  if (await isListening(socket)) return undefined;
  const binary = await findRedisBinary((message) => log.info(message));
  try {
    return await withStartLock(folder, async () => {
      if (await isRunning(folder, socket)) return undefined;
      await repairAppendOnlyFile(folder, (sentence) => log.warn(sentence));
      requireRoom(folder);
      const child = await launch(binary, folder, socket);
      // Redis syncs its files and their folder, but not that folder's own entry.
      syncToDisk(folder);
      return child;
    });
  } catch (error) {
    throw error instanceof Error && 'errno' in error ? cannotRun(folderTrouble(folder, error)) : error;
  }
}
