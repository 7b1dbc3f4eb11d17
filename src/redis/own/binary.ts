// Finds a Redis to run, fetching the distribution's own if none is installed.
import { execFile } from 'node:child_process';
import {
  accessSync,
  constants,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { syncToDisk } from '../../config/data-folder.js';
import { SetupError } from '../../config/setup-error.js';
import { fileProblem } from '../../config/text-file.js';
import { isTooOld, OLDEST_REDIS, UPGRADE_ADVICE } from '../info.js';

const run = promisify(execFile);

/** Redis, and those of its libraries that a minimal system lacks. */
const PACKAGES = /^(redis-tools|libjemalloc\d|liblzf\d|libatomic\d|liblua5\.1-0|lua-cjson|lua-bitop|libssl3\S*)$/;

const SCRATCH = 'download-';
const ABANDONED_MS = 24 * 3_600_000;

export interface RedisBinary {
  command: string;
  env: NodeJS.ProcessEnv;
}

function onPath(name: string): string[] {
  return (process.env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, name))
    .filter((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

/** What `--version` prints, unless the program does not run. */
async function versionOf({ command, env }: RedisBinary): Promise<string | undefined> {
  const { stdout } = await run(command, ['--version'], { env }).catch(() => ({ stdout: '' }));
  return /\bv=(\d+(\.\d+)+)/.exec(stdout)?.[1];
}

function unpackedIn(root: string): RedisBinary {
  const libraries = join(root, 'usr/lib');
  const folders = existsSync(libraries) ? readdirSync(libraries).map((folder) => join(libraries, folder)) : [];
  return { command: join(root, 'usr/bin/redis-server'), env: { LD_LIBRARY_PATH: folders.join(delimiter) } };
}

async function isUsable(binary: RedisBinary): Promise<boolean> {
  const version = await versionOf(binary);
  return version !== undefined && !isTooOld(version);
}

/** Removes what fetches left that were killed or lost their power. */
function removeAbandonedDownloads(cache: string): void {
  for (const name of readdirSync(cache).filter((each) => each.startsWith(SCRATCH))) {
    const changedAt = statSync(join(cache, name), { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
    if (Math.abs(Date.now() - changedAt) > ABANDONED_MS) rmSync(join(cache, name), { recursive: true, force: true });
  }
}

/** Unpacks the distribution's packages into `target`. All of apt's state goes to a scratch folder, so no root is needed. */
async function unpackPackages(cache: string, target: string): Promise<void> {
  mkdirSync(cache, { recursive: true });
  removeAbandonedDownloads(cache);
  const scratch = mkdtempSync(join(cache, SCRATCH));
  try {
    for (const folder of ['lists/partial', 'cache/archives/partial'])
      mkdirSync(join(scratch, folder), { recursive: true });
    const options = [`Dir::State::Lists=${scratch}/lists`, `Dir::Cache=${scratch}/cache`, 'Debug::NoLocking=1'].flatMap(
      (option) => ['-o', option],
    );
    await run('apt-get', [...options, 'update']);
    const { stdout } = await run('apt-cache', [...options, 'depends', 'redis-tools']);
    const packages = [...new Set(stdout.split(/\s+/).filter((word) => PACKAGES.test(word)))];
    await run('apt-get', [...options, 'download', 'redis-server', ...packages], { cwd: scratch });
    for (const file of readdirSync(scratch).filter((name) => name.endsWith('.deb'))) {
      await run('dpkg', ['-x', file, 'root'], { cwd: scratch });
    }
    const root = join(scratch, 'root');
    // Or a power cut could leave the final name on files that are empty.
    for (const entry of readdirSync(root, { recursive: true, withFileTypes: true })) {
      if (!entry.isSymbolicLink()) syncToDisk(join(entry.parentPath, entry.name));
    }
    // Another process may have been faster.
    if (await isUsable(unpackedIn(target))) return;
    if (existsSync(target)) renameSync(target, join(scratch, 'unusable'));
    renameSync(root, target);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

function installAdvice(): string {
  const has = (name: string): boolean => onPath(name).length > 0;
  if (process.platform === 'darwin') return 'run `brew install redis`';
  if (has('apt-get')) return 'run `sudo apt-get install redis-server`';
  if (has('dnf')) return 'run `sudo dnf install valkey`';
  return has('apk') ? 'run `apk add redis`' : 'install Redis or Valkey';
}

async function explainUnusable(binary: RedisBinary): Promise<SetupError> {
  const version = await versionOf(binary);
  return new SetupError(
    version === undefined
      ? `${binary.command} does not run (try it with --version); install Redis anew, or set REDIS_URL.`
      : `${binary.command} is Redis ${version}, but the broker needs ${OLDEST_REDIS} or later; ${UPGRADE_ADVICE}, or set REDIS_URL to a newer one.`,
  );
}

/** A Redis or Valkey from the PATH or else, on Debian and Ubuntu, the distribution's own, kept in the user's cache. */
export async function findRedisBinary(announce: (message: string) => void): Promise<RedisBinary> {
  const installed = ['redis-server', 'valkey-server'].flatMap(onPath).map((command) => ({ command, env: {} }));
  for (const binary of installed) if (await isUsable(binary)) return binary;
  if (installed[0]) throw await explainUnusable(installed[0]);

  const cache = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'maia-broker');
  const root = join(cache, 'redis');
  if (await isUsable(unpackedIn(root))) return unpackedIn(root);

  let obstacle = '';
  if (onPath('apt-get').length > 0) {
    announce(`No Redis is installed; unpacking the distribution's packages into ${root}.`);
    await unpackPackages(cache, root).catch((error: unknown) => {
      if (error instanceof Error && 'errno' in error) obstacle = ` into ${cache} (${fileProblem(error)})`;
    });
  }
  const fetched = unpackedIn(root);
  if (await isUsable(fetched)) return fetched;
  if ((await versionOf(fetched)) !== undefined) throw await explainUnusable(fetched);
  throw new SetupError(
    `No Redis is installed and none could be fetched${obstacle}: ${installAdvice()}, or set REDIS_URL.`,
  );
}
