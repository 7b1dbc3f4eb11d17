// Mends what a power cut leaves of a stopped Redis's files, so that each write is wholly there or wholly absent.
import { existsSync, readdirSync, realpathSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { SetupError } from '../../config/setup-error.js';
import { fileProblem } from '../../config/text-file.js';
import { globalKey } from '../keys.js';
import { keepCopy, removeRanges, replaceFile } from './edit.js';
import { FileWindow } from './file-window.js';
import { type Manifest, readManifest, sizeOf } from './manifest.js';
import { findRunningRedis, findWriter } from './running.js';
import { beginsWithSnapshot, findSnapshotEnd, looksLikeWholeSnapshot } from './snapshot.js';
import { type Cut, survey } from './survey.js';

const PARTS_FOLDER = 'appendonlydir';
const SINGLE_FILE = 'appendonly.aof';
const COPIES_FOLDER = 'aof-repairs';

/** Of a rewrite, or a repair, that broke off. Nothing refers to them, and each may be as large as the data. */
const LEFTOVER = /^temp-rewriteaof-(bg-)?\d+\.aof$|^temp-.+\.manifest$|\.(aof|manifest)\.repairing$/;

const AFTER_LOSS =
  'have the publisher repeat what it sent last, and check that no revoked token (`maia-broker token list`) or deleted subscription is back';

export interface RepairOptions {
  /** Give up all that follows damage in the middle, rather than refuse. */
  acceptLoss?: boolean;
}

interface Layout {
  /** Redis's `dir`. */
  home: string;
  /** In the order in which Redis loads them. */
  files: string[];
  manifest?: Manifest;
}

const REVOCATION = new RegExp(`HDEL\\r\\n\\$\\d+\\r\\n${globalKey('tokens')}\\r\\n`);
const TOKEN_ID = /^\$\d+\r\n([\w-]+)\r\n/;
const MAX_ID_BYTES = 100;

/**
 * Finds the revocations in what a repair removes, since each of them makes a token valid again.
 * Returns the ids of the tokens, as far as they can still be read.
 */
function revokedIn(path: string, { from, to }: Cut): Promise<string[]> {
  return FileWindow.over(path, async (file) => {
    const ids: string[] = [];
    let offset = await file.search(REVOCATION, from, to);
    while (offset !== undefined) {
      const [, id] = TOKEN_ID.exec(file.text(offset, MAX_ID_BYTES)) ?? [];
      if (id !== undefined) ids.push(id);
      offset = await file.search(REVOCATION, offset, to);
    }
    return ids;
  });
}

/** `target` is Redis's `dir` or, where `appenddirname` or `appendfilename` is not the usual, that folder or file. */
function findLayout(target: string): Layout {
  if (!statSync(target).isDirectory()) {
    const isOneOfSeveral = readManifest(dirname(target)) !== undefined;
    return isOneOfSeveral ? findLayout(dirname(target)) : { home: dirname(target), files: [target] };
  }
  const manifest = readManifest(join(target, PARTS_FOLDER)) ?? readManifest(target);
  if (!manifest) return { home: target, files: [join(target, SINGLE_FILE)].filter((path) => existsSync(path)) };

  const folder = dirname(manifest.path);
  const home = dirname(folder);
  // Redis 7 lists the single file of Redis 6 first, and moves it afterwards.
  const files = manifest.parts.map(({ name }) =>
    !existsSync(join(folder, name)) && existsSync(join(home, name)) ? join(home, name) : join(folder, name),
  );
  return { home, files, manifest };
}

function beyondRepair(path: string, fault: string): SetupError {
  return new SetupError(`${path} ${fault}, which cannot be mended; move Redis's folder away and restore a backup.`);
}

function needsConsent(path: string, fault: string): SetupError {
  const target = basename(dirname(path)) === PARTS_FOLDER ? dirname(dirname(path)) : dirname(path);
  return new SetupError(
    `${path} ${fault}; restore a backup, or give up all writes from there on with \`maia-broker repair-aof --accept-loss ${target}\`.`,
  );
}

/** A base is synced before it gets its name, so no power cut tears it. */
function isBase(path: string): boolean {
  return /\.base\.(rdb|aof)$/.test(path);
}

function surveyFile(path: string): Promise<Cut[]> {
  return FileWindow.over(path, async (file) => {
    if (isBase(path) && path.endsWith('.rdb')) {
      if (looksLikeWholeSnapshot(file)) return [];
      throw beyondRepair(path, 'is not a whole snapshot');
    }
    const start = beginsWithSnapshot(file) ? await findSnapshotEnd(file) : 0;
    if (start === undefined) throw beyondRepair(path, 'begins with a damaged snapshot');
    const cuts = await survey(file, start);
    if (isBase(path) && cuts[0]) throw beyondRepair(path, `is damaged after byte ${cuts[0].from}`);
    return cuts;
  });
}

/** The cuts for each file, or `missing`. It throws before anything has been changed. */
async function plan({ files }: Layout, { acceptLoss }: RepairOptions): Promise<Map<string, Cut[] | 'missing'>> {
  const steps = new Map<string, Cut[] | 'missing'>();
  let isRestLost = false;
  for (const [index, path] of files.entries()) {
    const isNewest = files.slice(index + 1).every((later) => sizeOf(later) === 0);
    let fault: string | undefined;
    if (!existsSync(path)) {
      if (!path.endsWith('.incr.aof')) throw beyondRepair(path, 'is missing');
      // A rewrite that had only just begun may have listed a further increment whose folder entry was never synced.
      if (!isNewest || !files[index - 1]?.endsWith('.incr.aof')) fault = 'is missing';
      steps.set(path, 'missing');
    } else if (isRestLost) {
      steps.set(path, sizeOf(path) === 0 ? [] : [{ from: 0, to: sizeOf(path), kind: 'damage' }]);
    } else {
      const cuts = await surveyFile(path);
      const last = cuts.at(-1);
      if (last?.kind === 'tail' && !isNewest) last.kind = 'damage';
      if (last?.kind === 'damage') fault = `is damaged after byte ${last.from}, and later writes follow`;
      steps.set(path, cuts);
    }
    if (fault !== undefined && !acceptLoss) throw needsConsent(path, fault);
    isRestLost ||= fault !== undefined;
  }
  return steps;
}

function describe(path: string, { from, to, kind }: Cut, copy: string): string {
  const removed = `removed ${to - from} bytes at byte ${from}, and kept them as ${copy}`;
  return {
    tail: `${path} ended in an unfinished write, as after a power cut, or in damage that looks the same; ${removed}. If it was damage, acknowledged writes may be gone: ${AFTER_LOSS}.`,
    half: `${path} held half a write from an earlier power cut, with whole writes after it, which stay; ${removed}.`,
    opening: `${path} held half a write that an earlier start of Redis had already loaded. Event numbers may rest on it, so it stays; check that the alert accepted just before that power cut has arrived everywhere. To close it, ${removed}.`,
    damage: `Gave up acknowledged writes in ${path}; ${removed}. Now ${AFTER_LOSS}.`,
  }[kind];
}

function describeUndone(tokenId: string): string {
  return `What was removed held the revocation of token ${tokenId}, which may be valid again; run \`maia-broker token revoke ${tokenId}\`.`;
}

/** A Redis that is still loading writes to no file yet, and is known by its folder. */
function requireStopped({ home, files, manifest }: Layout): void {
  const realHome = manifest ? dirname(realpathSync(dirname(manifest.path))) : home;
  const pid = findRunningRedis(home, realHome) ?? findWriter(files);
  if (pid !== undefined) throw new SetupError(`A Redis (process ${pid}) is running on ${home}; stop it first.`);
}

function removeLeftovers(folder: string): string[] {
  const paths = readdirSync(folder)
    .filter((name) => LEFTOVER.test(name))
    .map((name) => join(folder, name));
  for (const path of paths) rmSync(path);
  return paths.map((path) => `Deleted ${path}, which an interrupted rewrite had left.`);
}

async function repair(layout: Layout, options: RepairOptions, report: (sentence: string) => void): Promise<void> {
  const { home, manifest } = layout;
  requireStopped(layout);

  const steps = await plan(layout, options);
  const copies = join(home, COPIES_FOLDER);
  [home, ...(manifest ? [dirname(manifest.path)] : [])]
    .flatMap(removeLeftovers)
    .forEach((sentence) => report(sentence));
  if (manifest?.rebuilt !== undefined) {
    const size = sizeOf(manifest.path);
    if (size > 0) await keepCopy(manifest.path, { from: 0, to: size }, copies);
    await replaceFile(manifest.path, [manifest.rebuilt]);
    report(`${manifest.path} was missing or incomplete; wrote it anew from the files beside it.`);
  }
  // Newest first: if the repair breaks off, what is left must not look whole with a gap in it.
  for (const [path, cuts] of [...steps].reverse()) {
    if (cuts === 'missing') {
      await replaceFile(path, []);
      report(`${path} was missing; made an empty one. If it was deleted, its writes are lost: ${AFTER_LOSS}.`);
      continue;
    }
    const sentences: string[] = [];
    for (const cut of cuts) {
      sentences.push(describe(path, cut, await keepCopy(path, cut, copies)));
      sentences.push(...(await revokedIn(path, cut)).map(describeUndone));
    }
    await removeRanges(path, cuts);
    sentences.forEach((sentence) => report(sentence));
  }
}

/**
 * Repairs the append-only file in a stopped Redis's folder, and reports each change in a sentence.
 * Returns the files that it has checked; there are none before Redis's first start.
 */
export async function repairAppendOnlyFile(
  target: string,
  report: (sentence: string) => void,
  options: RepairOptions = {},
): Promise<string[]> {
  try {
    const layout = findLayout(resolve(target));
    await repair(layout, options, report);
    return layout.files;
  } catch (error) {
    if (!(error instanceof Error && 'errno' in error)) throw error;
    throw new SetupError(`Cannot check and repair Redis's files in ${target}: ${fileProblem(error)}.`);
  }
}
