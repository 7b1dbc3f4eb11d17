// Looks for a Redis that is running on a folder, whose files must then be left alone.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';

function runsIn(pid: string, folders: string[]): boolean {
  try {
    // A child that rewrites the file has another title, and touches only a temporary one.
    if (!/(redis|valkey)-server(\0| |$)/.test(readFileSync(`/proc/${pid}/cmdline`, 'latin1'))) return false;
    if (!/^(redis|valkey)-/.test(readFileSync(`/proc/${pid}/comm`, 'latin1'))) return false;
    // Inodes, since a Redis in a container knows the folder by another path.
    const { dev, ino } = statSync(`/proc/${pid}/cwd`);
    return folders.map((folder) => statSync(folder)).some((folder) => folder.dev === dev && folder.ino === ino);
  } catch {
    // It has just ended, or is another user's.
    return false;
  }
}

/** The id of a Redis whose `dir` is one of these. Only Linux tells, and only of processes that this one can see. */
export function findRunningRedis(...folders: string[]): number | undefined {
  const pids = existsSync('/proc') ? readdirSync('/proc').filter((name) => /^\d+$/.test(name)) : [];
  const pid = pids.find((each) => runsIn(each, folders));
  return pid === undefined ? undefined : Number(pid);
}
