// Changes Redis's files so that a power cut during the repair loses nothing: first the copy, then one atomic step.
import { createReadStream, existsSync } from 'node:fs';
import { mkdir, open, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { syncToDisk } from '../../config/data-folder.js';

interface Range {
  from: number;
  to: number;
}

type Content = Iterable<string> | AsyncIterable<Buffer>;

async function* bytesOf(path: string, ranges: Range[]): AsyncGenerator<Buffer> {
  for (const { from, to } of ranges) if (to > from) yield* createReadStream(path, { start: from, end: to - 1 });
}

/** Writes a file whole or not at all. It gets the owner of its folder, since root may be repairing for Redis's user. */
export async function replaceFile(path: string, content: Content): Promise<void> {
  const draft = `${path}.repairing`;
  const file = await open(draft, 'w', 0o600);
  try {
    for await (const chunk of content) await file.appendFile(chunk);
    const { uid, gid } = await stat(existsSync(path) ? path : dirname(path));
    if (process.getuid?.() === 0) await file.chown(uid, gid);
    await file.sync();
    await rename(draft, path);
    syncToDisk(dirname(path));
  } finally {
    await file.close();
    await rm(draft, { force: true });
  }
}

/** Returns where the copy is. */
export async function keepCopy(path: string, range: Range, folder: string): Promise<string> {
  if (await mkdir(folder, { recursive: true, mode: 0o700 })) syncToDisk(dirname(folder));
  const time = new Date().toISOString().replaceAll(/[-:.]/g, '');
  const copy = join(folder, `${time}-${basename(path)}-at-${range.from}.cut`);
  await replaceFile(copy, bytesOf(path, [range]));
  return copy;
}

/** The ranges are in order. */
export async function removeRanges(path: string, ranges: Range[]): Promise<void> {
  const [first] = ranges;
  if (!first) return;
  const { size } = await stat(path);
  if (first.to < size) {
    const kept = [{ to: 0 }, ...ranges].map(({ to }, index) => ({ from: to, to: ranges[index]?.from ?? size }));
    return replaceFile(path, bytesOf(path, kept));
  }
  const file = await open(path, 'r+');
  try {
    await file.truncate(first.from);
    await file.sync();
  } finally {
    await file.close();
  }
}
