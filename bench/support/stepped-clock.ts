// A wall clock that a test can step under running processes, as an administrator or NTP steps a machine's.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packagePath } from '../../src/config/package.js';

export interface SteppedClock {
  /** A process that is started with these variables follows this clock. */
  env: NodeJS.ProcessEnv;
  setAhead: (seconds: number) => void;
}

/** Nothing where it cannot be built: it needs Linux and a C compiler. */
export function buildSteppedClock(parentFolder: string): SteppedClock | undefined {
  const folder = mkdtempSync(join(parentFolder, 'clock-'));
  const [library, offsetFile] = [join(folder, 'clock.so'), join(folder, 'offset')];
  const source = packagePath('bench', 'support', 'stepped-clock.c');
  if (spawnSync('cc', ['-shared', '-fPIC', '-o', library, source]).status !== 0) return undefined;
  writeFileSync(offsetFile, Int32Array.of(0));
  return {
    env: { LD_PRELOAD: library, CLOCK_OFFSET_FILE: offsetFile },
    // In place, since the processes have the file mapped.
    setAhead: (seconds) => writeFileSync(offsetFile, Int32Array.of(seconds), { flag: 'r+' }),
  };
}
