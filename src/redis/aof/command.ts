// Reads one command of an append-only file, more strictly than Redis, which overlooks zeros in it.
import { FORMAT_KEY, ROOT } from '../keys.js';
import type { FileWindow } from './file-window.js';

export interface Command {
  /** In upper case; `#` for an annotation, such as a timestamp. */
  name: string;
  /** The beginning of the first argument: a key, or the number of a database. */
  subject: string;
  start: number;
  end: number;
}

const CR = 0x0d;
const LF = 0x0a;
const DIGIT_ZERO = 0x30;
const MAX_DIGITS = 12;
const WORD_BYTES = 40;
const MAX_ANNOTATION_BYTES = 1024;

/** What a block that never reached the disk reads as. The broker stores only text; other users of a Redis may not. */
const HOLE = Buffer.alloc(8);

function endsLine(file: FileWindow, offset: number): boolean {
  return file.byteAt(offset) === CR && file.byteAt(offset + 1) === LF;
}

/** A line such as `*3` or `$12`. */
function readCount(file: FileWindow, start: number, mark: '*' | '$'): { count: number; end: number } | undefined {
  if (file.byteAt(start) !== mark.charCodeAt(0)) return undefined;
  let count = 0;
  for (let offset = start + 1; offset <= start + MAX_DIGITS; offset += 1) {
    const digit = (file.byteAt(offset) ?? 0) - DIGIT_ZERO;
    if (digit < 0 || digit > 9) return undefined;
    count = count * 10 + digit;
    if (endsLine(file, offset + 1)) return { count, end: offset + 3 };
  }
  return undefined;
}

function readAnnotation(file: FileWindow, start: number): Command | undefined {
  const [line] = /^#[ -~]*\r?\n/.exec(file.text(start, MAX_ANNOTATION_BYTES)) ?? [];
  return line === undefined ? undefined : { name: '#', subject: '', start, end: start + line.length };
}

function isBrokerKey(key: string): boolean {
  return key.startsWith(ROOT) || key === FORMAT_KEY;
}

/** Follows the lengths that a command declares. If it breaks off, `end` is as far as they reach, even beyond the file. */
function readFrame(file: FileWindow, start: number): { words: string[]; end: number; isWhole: boolean } | undefined {
  const heading = readCount(file, start, '*');
  if (!heading) return undefined;

  const words: string[] = [];
  let { end } = heading;
  for (let index = 0; index < heading.count; index += 1) {
    const length = readCount(file, end, '$');
    if (!length) return { words, end, isWhole: false };
    if (index < 2) words.push(file.text(length.end, Math.min(length.count, WORD_BYTES)));
    end = length.end + length.count + 2;
    if (!endsLine(file, end - 2)) return { words, end, isWhole: false };
  }
  return { words, end, isWhole: true };
}

/** The command that starts here, unless it is incomplete or damaged. */
export function readCommand(file: FileWindow, start: number): Command | undefined {
  const frame = readFrame(file, start);
  if (!frame) return readAnnotation(file, start);

  const { words, end, isWhole } = frame;
  const [name = '', subject = ''] = words;
  if (!isWhole || !/^[!-~]+$/.test(name) || (isBrokerKey(subject) && file.includes(HOLE, start, end))) return undefined;
  return { name: name.toUpperCase(), subject, start, end };
}

/**
 * Where to look for later writes, after the unreadable command that starts here. Another application's value may look
 * like commands, and is skipped. But if a key of the broker's lies in it, a damaged length may be hiding real ones.
 */
export function afterUnreadable(file: FileWindow, start: number): number {
  const frame = readFrame(file, start);
  if (!frame || frame.words.length < 2) return start + 1;
  const end = Math.min(frame.end, file.size);
  return file.includes(Buffer.from(ROOT), start, end) ? start + 1 : end;
}
