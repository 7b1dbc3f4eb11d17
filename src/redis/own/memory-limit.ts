// Chooses the `maxmemory` of the broker's own Redis, without which it would grow until the kernel kills it.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { MIB } from '../../fhir/limits.js';

/** The other half is for the broker, the system, and the pages that Redis copies while it rewrites its file. */
const SHARE = 0.5;

/** The total varies a little from boot to boot. */
const STEP = 32 * MIB;

/** A store that fills more of the default than this would soon meet the high-water mark. */
const CROWDED = 0.75;
const HEADROOM = 1.5;

export interface MemoryLimit {
  /** 0 for none. */
  bytes: number;
  warning?: string;
}

/** Half of the machine's memory, or of the container's. */
function defaultMemoryLimit(): number {
  const available = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return Math.max(1, Math.round((available * SHARE) / STEP)) * STEP;
}

/** The note holds the default at the time, and the limit that was chosen for it. */
function notedLimit(note: string, usual: number): number | undefined {
  try {
    const [, itsDefault, limit] = /^(\d+) (\d+)\n$/.exec(readFileSync(note, 'utf8')) ?? [];
    return Number(itsDefault) === usual ? Number(limit) : undefined;
  } catch {
    return undefined;
  }
}

function inMegabytes(bytes: number): string {
  return `${Math.round(bytes / MIB)} MB`;
}

/**
 * A store that has outgrown the default before it ever had that limit gets a higher one, and keeps taking writes.
 * That is decided once and noted in the folder, or else each restart of a full store would raise the limit again.
 */
export function chooseMemoryLimit(folder: string, setting: number | undefined, used: number): MemoryLimit {
  const note = join(folder, 'memory-limit');
  if (setting !== undefined) {
    rmSync(note, { force: true });
    return { bytes: setting };
  }
  const usual = defaultMemoryLimit();
  let bytes = notedLimit(note, usual);
  if (bytes === undefined) {
    bytes = used > usual * CROWDED ? Math.ceil(used * HEADROOM) : usual;
    try {
      writeFileSync(note, `${usual} ${bytes}\n`);
    } catch {
      // The disk is full; the next start decides anew.
    }
  }
  if (bytes === usual) return { bytes };
  return {
    bytes,
    warning: `The store (${inMegabytes(used)}) was too large for the default limit of ${inMegabytes(usual)}, half of the memory, so Redis may use ${inMegabytes(bytes)}; add memory, shorten the retention, or set BROKER_REDIS_MAXMEMORY.`,
  };
}
