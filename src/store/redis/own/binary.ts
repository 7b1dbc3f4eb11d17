// Finds a Redis to run, fetching the distribution's own if none is installed.
import { execFile } from 'node:child_process';
import { accessSync, constants, existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { SetupError } from '../../../config/setup-error.js';

const run = promisify(execFile);

/** Redis, and those of its libraries that a minimal system lacks. */
const PACKAGES = /^(redis-tools|libjemalloc\d|liblzf\d|libatomic\d|liblua5\.1-0|lua-cjson|lua-bitop|libssl3\S*)$/;

export interface RedisBinary {
  command: string;
  env: NodeJS.ProcessEnv;
}

function onPath(name: string): string | undefined {
  return (process.env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, name))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

/** Unpacks the distribution's packages into `target`. All of apt's state goes to a scratch folder, so no root is needed. */
async function unpackPackages(cache: string, target: string): Promise<void> {
  const scratch = mkdtempSync(join(cache, 'download-'));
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
    renameSync(join(scratch, 'root'), target);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

function installAdvice(): string {
  if (process.platform === 'darwin') return 'run `brew install redis`';
  if (onPath('apt-get')) return 'run `sudo apt-get install redis-server`';
  if (onPath('dnf')) return 'run `sudo dnf install valkey`';
  return onPath('apk') ? 'run `apk add redis`' : 'install Redis or Valkey';
}

/** A Redis or Valkey from the PATH or else, on Debian and Ubuntu, the distribution's own, kept in the user's cache. */
export async function findRedisBinary(announce: (message: string) => void): Promise<RedisBinary> {
  const installed = onPath('redis-server') ?? onPath('valkey-server');
  if (installed !== undefined) return { command: installed, env: {} };

  const cache = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'maia-broker');
  const root = join(cache, 'redis');
  if (!existsSync(root) && onPath('apt-get')) {
    announce(`No Redis is installed; unpacking the distribution's packages into ${root}.`);
    try {
      mkdirSync(cache, { recursive: true });
      await unpackPackages(cache, root);
    } catch {
      // Either another process was faster, or the advice below applies.
    }
  }
  if (!existsSync(root))
    throw new SetupError(`No Redis is installed and none could be fetched: ${installAdvice()}, or set REDIS_URL.`);
  const libraries = readdirSync(join(root, 'usr/lib')).map((folder) => join(root, 'usr/lib', folder));
  return { command: join(root, 'usr/bin/redis-server'), env: { LD_LIBRARY_PATH: libraries.join(delimiter) } };
}
