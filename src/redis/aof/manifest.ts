// Tells which files make up the append-only file of Redis 7 and later, also when their manifest is lost or torn.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { SetupError } from '../../config/setup-error.js';

export interface Part {
  name: string;
  sequence: number;
  /** The base, an increment to it, or history that is about to be deleted. */
  type: 'b' | 'i' | 'h';
}

export interface Manifest {
  path: string;
  /** In the order in which Redis loads them. */
  parts: Part[];
  /** What the file should say, if it does not. */
  rebuilt?: string;
}

const PART_NAME = /^(.+)\.(\d+)\.(base\.rdb|base\.aof|incr\.aof)$/;
const MANIFEST_NAME = /^(?!temp-)(.+)\.manifest$/;
const LINE = /^file "?(.+?)"? seq (\d+) type ([bih])( [ -~]*)?\r?\n$/;

export function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}

function parse(text: string): Part[] | undefined {
  const parts: Part[] = [];
  for (const line of text.split(/(?<=\n)/).filter((each) => !each.startsWith('#'))) {
    const [, name, sequence, type] = LINE.exec(line) ?? [];
    if (name === undefined || (type !== 'b' && type !== 'i' && type !== 'h')) return undefined;
    if (type !== 'h') parts.push({ name, sequence: Number(sequence), type });
  }
  return parts;
}

function partsOnDisk(names: string[], stem: string): Part[] {
  return names
    .flatMap((name): Part[] => {
      // Redis 7 takes over the single file of Redis 6 as its first base.
      if (name === stem) return [{ name, sequence: 1, type: 'b' }];
      const [, itsStem, sequence, suffix] = PART_NAME.exec(name) ?? [];
      return itsStem === stem ? [{ name, sequence: Number(sequence), type: suffix === 'incr.aof' ? 'i' : 'b' }] : [];
    })
    .sort((a, b) => a.sequence - b.sequence);
}

/** A manifest that is cut between two lines parses, and Redis would start without the newest writes. */
function lacksLines(listed: Part[], onDisk: Part[], folder: string): boolean {
  const last = listed.findLast(({ type }) => type === 'i');
  return onDisk.some(
    ({ name, sequence, type }) =>
      type === 'i' && (!last || sequence === last.sequence + 1) && sizeOf(join(folder, name)) > 0,
  );
}

/** An increment never has a lower number than its base, and Redis deletes old increments before their base. */
function deduce(onDisk: Part[]): Part[] | undefined {
  const bases = onDisk.filter(({ type }) => type === 'b');
  const base = bases.at(-1);
  if (!base) return undefined;
  const increments = onDisk.filter(({ type, sequence }) => type === 'i' && sequence >= base.sequence);
  const first = increments[0]?.sequence ?? 0;
  const hasGap = increments.some(({ sequence }, index) => sequence !== first + index);
  return hasGap || (bases.length > 1 && increments.length !== 1) ? undefined : [base, ...increments];
}

/** Nothing, if the folder holds no part of an append-only file. */
export function readManifest(folder: string): Manifest | undefined {
  const names = existsSync(folder) ? readdirSync(folder) : [];
  const stemBy = (pattern: RegExp): string | undefined => names.map((name) => pattern.exec(name)?.[1]).find(Boolean);
  const stem = stemBy(MANIFEST_NAME) ?? stemBy(PART_NAME);
  if (stem === undefined) return undefined;

  const path = join(folder, `${stem}.manifest`);
  const onDisk = partsOnDisk(names, stem);
  const listed = existsSync(path) ? parse(readFileSync(path, 'utf8')) : undefined;
  if (listed?.length && !lacksLines(listed, onDisk, folder)) return { path, parts: listed };

  const parts = deduce(onDisk);
  if (!parts) {
    throw new SetupError(
      `${path} is missing or damaged, and the files beside it do not show what it listed; move the folder away and restore a backup.`,
    );
  }
  const rebuilt = parts.map(({ name, sequence, type }) => `file ${name} seq ${sequence} type ${type}\n`).join('');
  return { path, parts, rebuilt };
}
