// Reads the files that people hand the broker, and says in plain words why one cannot be read.
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { decodeText, isGzip } from '../fhir/text.js';
import { codeOf, messageOf, SetupError } from './setup-error.js';

const FILE_PROBLEMS = new Map([
  ['ENOENT', 'there is no such file or folder'],
  ['EACCES', 'permission is denied'],
  ['EISDIR', 'it is a folder'],
  ['ENOTDIR', 'a part of the path is not a folder'],
  ['EEXIST', 'a file is in the way'],
  ['ENOSPC', 'the disk is full'],
  ['EROFS', 'the file system is read-only'],
]);

export function fileProblem(error: unknown): string {
  return FILE_PROBLEMS.get(codeOf(error) ?? '') ?? messageOf(error).replace(/\.$/, '');
}

/** Reads a file as people save it: with a byte-order mark, in UTF-16, or gzipped. */
export function readTextFile(path: string, charset?: string): string {
  try {
    const bytes = readFileSync(path === '-' ? 0 : path);
    return decodeText(isGzip(bytes) ? gunzipSync(bytes) : bytes, charset);
  } catch (error) {
    throw new SetupError(`Cannot read ${path}: ${fileProblem(error)}.`);
  }
}
