// Looks for a running Redis, whose files must be left alone. Only Linux tells, and only of processes that this one can see.
import { existsSync, lstatSync, readdirSync, readFileSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { basename } from 'node:path';

const SERVER_TITLE = /(redis|valkey)[\w.]*-server(\0| |$)/;

/** A child that saves or rewrites inherits the open file, but writes only to a temporary one. */
const CHILD_TITLE = /^(redis|valkey)-(aof|rdb)-/;

/** The link to a descriptor has this permission if the file is open for writing. */
const WRITABLE = 0o200;

/** A process may end, or close a file, at any moment, and may be another user's. */
function unlessHidden(look: () => boolean): boolean {
  try {
    return look();
  } catch {
    return false;
  }
}

/** By inode, since links, and a Redis in a container, know it by another path. */
function isOneOf(path: string, others: string[]): boolean {
  const { dev, ino } = statSync(path);
  return others.map((other) => statSync(other)).some((other) => other.dev === dev && other.ino === ino);
}

function findProcess(matches: (folder: string, title: string) => boolean): number | undefined {
  const pids = existsSync('/proc') ? readdirSync('/proc').filter((name) => /^\d+$/.test(name)) : [];
  const pid = pids.find((each) =>
    unlessHidden(() => matches(`/proc/${each}`, readFileSync(`/proc/${each}/cmdline`, 'latin1'))),
  );
  return pid === undefined ? undefined : Number(pid);
}

/** The id of a process that is named like Redis, and whose `dir` is one of these. */
export function findRunningRedis(...folders: string[]): number | undefined {
  return findProcess(
    (proc, title) =>
      SERVER_TITLE.test(title) &&
      /^(redis|valkey)/.test(readFileSync(`${proc}/comm`, 'latin1')) &&
      isOneOf(`${proc}/cwd`, folders),
  );
}

/** The id of a process, whatever its name, that has one of these files open for writing. */
export function findWriter(paths: string[]): number | undefined {
  const files = paths.filter((path) => existsSync(path)).map((path) => realpathSync(path));
  const names = files.map((file) => basename(file));
  // The name first, since a look at somebody's file on a dead network share would hang.
  const writesOne = (link: string): boolean =>
    names.includes(basename(readlinkSync(link))) && (lstatSync(link).mode & WRITABLE) !== 0 && isOneOf(link, files);
  // A process that is ending loses its title before its files.
  return findProcess(
    (proc, title) =>
      title !== '' &&
      !CHILD_TITLE.test(title) &&
      readdirSync(`${proc}/fd`).some((descriptor) => unlessHidden(() => writesOne(`${proc}/fd/${descriptor}`))),
  );
}
