// Reads the files that people hand the broker, and says in plain words why one cannot be read.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import { decodeText, isGzip, markedEncoding } from '../fhir/text.js';
import { codeOf, messageOf, SetupError } from './setup-error.js';

const FILE_PROBLEMS = new Map([
  ['ENOENT', 'there is no such file or folder'],
  ['EACCES', 'permission is denied'],
  ['EISDIR', 'it is a folder'],
  ['ENOTDIR', 'a part of the path is not a folder'],
  ['EEXIST', 'a file is in the way'],
  ['ENOSPC', 'the disk is full'],
  ['ELOOP', 'its links go round in a circle'],
  ['Z_BUF_ERROR', 'its gzip data is cut off'],
  ['Z_DATA_ERROR', 'its gzip data is damaged'],
  ['EROFS', 'the file system is read-only'],
]);

export function fileProblem(error: unknown): string {
  return FILE_PROBLEMS.get(codeOf(error) ?? '') ?? messageOf(error).replace(/\.$/, '');
}

export const LINE_END = /\r\n|\r|\n/;

/** What a file is that was saved from a word processor or packed, by its first bytes in hex. */
const NOT_TEXT = new Map([
  ['504b0304', 'a ZIP archive or a Word document'],
  ['7b5c7274', 'rich text (RTF)'],
  ['25504446', 'a PDF document'],
]);

export function refuseDocument(start: Buffer): void {
  const kind = NOT_TEXT.get(start.toString('hex', 0, 4));
  if (kind !== undefined) throw new Error(`it is ${kind}; unpack it, or save it as plain text`);
}

function reading<T>(path: string, interpret: (bytes: Buffer) => T): T {
  try {
    const stored = readFileSync(path === '-' ? 0 : path);
    const bytes = isGzip(stored) ? gunzipSync(stored) : stored;
    refuseDocument(bytes);
    return interpret(bytes);
  } catch (error) {
    throw new SetupError(`Cannot read ${path}: ${fileProblem(error)}.`);
  }
}

export interface Line {
  text: string;
  /** It is not UTF-8, so any letter beyond ASCII is a guess at its code page. */
  isAnsi: boolean;
}

function linesOf(bytes: Buffer): Line[] {
  if (![undefined, 'utf-8'].includes(markedEncoding(bytes))) {
    return decodeText(bytes)
      .split(LINE_END)
      .map((text) => ({ text, isAnsi: false }));
  }
  // Windows PowerShell's `>>` appends UTF-16 to any file. Without its mark and its zeros, that is ANSI.
  const lines = bytes.toString('latin1').replaceAll('\0', '').replaceAll('\xff\xfe', '').split(LINE_END);
  return lines.map((line) => {
    const own = Buffer.from(line, 'latin1');
    const isAnsi = !isUtf8(own);
    return { text: isAnsi ? iconv.decode(own, 'windows-1252') : own.toString(), isAnsi };
  });
}

/** For a file in which an unknown code page may do no harm, as in a comment. `isBinary` picks those to leave alone. */
export function readLinesOrBytes(path: string, isBinary: (bytes: Buffer) => boolean): Line[] | Buffer {
  return reading(path, (bytes) => (isBinary(bytes) ? bytes : linesOf(bytes)));
}

export function readLines(path: string): Line[] {
  return reading(path, linesOf);
}

/** What to do with a file that is neither UTF-8 nor UTF-16: read it in a charset, or refuse it with some advice. */
export interface Legacy {
  charset?: string;
  advice?: string;
}

function textOf(bytes: Buffer, { charset, advice = 'Save it as UTF-8' }: Legacy): string {
  const marked = markedEncoding(bytes);
  if (isUtf8(bytes) || ![undefined, 'utf-8'].includes(marked)) return decodeText(bytes);
  if (charset !== undefined) return decodeText(bytes, charset);
  const line = bytes
    .toString('latin1')
    .split(LINE_END)
    .findIndex((each) => !isUtf8(Buffer.from(each, 'latin1')));
  throw new Error(`it is not valid UTF-8 (line ${line + 1}), but perhaps what Windows calls ANSI. ${advice}`);
}

/** Reads a file as people save it: with a byte-order mark, in UTF-16, or gzipped. */
export function readTextFile(path: string): string {
  return reading(path, (bytes) => textOf(bytes, {}));
}

/** The same, for a file that may be of a kind which tells its own encoding. `isSelfDescribing` picks those to leave alone. */
export function readTextOrBytes(
  path: string,
  legacy: Legacy,
  isSelfDescribing: (bytes: Buffer) => boolean,
): string | Buffer {
  return reading(path, (bytes) => (isSelfDescribing(bytes) ? bytes : textOf(bytes, legacy)));
}

/** Puts the setting's name before whatever is wrong with the file that it names. */
export function blamingSetting<T>(name: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof SetupError ? new SetupError(`${name}: ${error.message}`) : error;
  }
}
