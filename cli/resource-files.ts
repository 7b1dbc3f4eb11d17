// Turns files and folders into resources, each with the place that a message should name.
import { isUtf8 } from 'node:buffer';
import { readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { readingJson } from '../src/config/json-file.js';
import { messageOf, SetupError } from '../src/config/setup-error.js';
import { fileProblem, readTextOrBytes } from '../src/config/text-file.js';
import { isObject, type JsonObject } from '../src/fhir/json.js';
import { markedEncoding } from '../src/fhir/text.js';
import { looksLikeXml, mentionsFhir } from '../src/fhir/xml/decode.js';
import { readXml } from '../src/fhir/xml/read.js';
import { printable } from './output.js';
import { jsonValues } from './publishing/json-values.js';

export interface Found {
  /** The file, with the line if it holds several resources. */
  place: string;
  resource: JsonObject;
}

/** Notes something that is not sent. */
export type Skip = (place: string, reason: string) => void;

const RESOURCE_FILE = /\.(json|ndjson|jsonl|xml)(\.txt)?(\.gz)?$/i;
const ANSI_ADVICE = 'Save it as UTF-8, or name its charset, such as --charset windows-1252';

/** `2.json` comes before `10.json`, on every machine. */
const BY_NAME = new Intl.Collator('en', { numeric: true });

export function asResource(value: unknown, place: string): JsonObject {
  if (isObject(value) && typeof value.resourceType === 'string') return value;
  throw new SetupError(`${place}: This is no FHIR resource; it has no resourceType.`);
}

function parseResources(text: string, path: string): Found[] {
  let values;
  try {
    values = readingJson(text, jsonValues);
  } catch (error) {
    const line = /at line (\d+),/.exec(messageOf(error))?.[1];
    throw new SetupError(`${path}${line === undefined ? '' : `:${line}`}: ${messageOf(error)}`);
  }
  return values.map(({ value, line, column }, index) => {
    const sharesLine = [values[index - 1]?.line, values[index + 1]?.line].includes(line);
    const place = values.length === 1 ? path : `${path}:${line}${sharesLine ? `:${column}` : ''}`;
    return { place, resource: asResource(value, place) };
  });
}

/** As with JSON, `charset` is only for a file that is neither UTF-8 nor UTF-16. */
function parseXmlResource(bytes: Buffer, path: string, charset: string | undefined): Found {
  try {
    const isUnicode = isUtf8(bytes) || markedEncoding(bytes) !== undefined;
    const { resource, warnings } = readXml(bytes, isUnicode ? undefined : charset);
    for (const { message } of warnings) console.error(printable(`${path}: warning: ${message}`));
    return { place: path, resource };
  } catch (error) {
    throw new SetupError(`${path}: ${messageOf(error)}`);
  }
}

/** A folder may hold XML that is not FHIR, and a bulk export's empty file for a type of which it found nothing. */
function resourcesIn(path: string, charset: string | undefined, isInFolder: boolean): Found[] {
  const content = readTextOrBytes(path, { charset, advice: ANSI_ADVICE }, looksLikeXml);
  if (typeof content === 'string') return isInFolder && content.trim() === '' ? [] : parseResources(content, path);
  const isOtherXml = isInFolder && /\.xml\b/i.test(basename(path)) && !mentionsFhir(content);
  return isOtherXml ? [] : [parseXmlResource(content, path, charset)];
}

export function readOneResource(path: string): JsonObject {
  const [only, ...others] = resourcesIn(path, undefined, false);
  if (only && others.length === 0) return only.resource;
  throw new SetupError(`${path}: This must hold exactly one resource.`);
}

function filesIn(folder: string, skip: Skip, visited: Set<string>): string[] {
  const real = realpathSync(folder);
  if (visited.has(real)) {
    skip(folder, 'It links to a folder that has been read already.');
    return [];
  }
  visited.add(real);
  return readdirSync(folder)
    .sort(BY_NAME.compare)
    .flatMap((name) => {
      const path = join(folder, name);
      if (name.startsWith('.') || name === '__MACOSX') skip(path, 'It is hidden.');
      else if (isFolder(path)) return filesIn(path, skip, visited);
      else if (RESOURCE_FILE.test(name)) return path;
      else skip(path, 'Its name does not end in .json, .ndjson, .jsonl or .xml.');
      return [];
    });
}

function isFolder(path: string): boolean {
  return path !== '-' && statSync(path, { throwIfNoEntry: false })?.isDirectory() === true;
}

/** The files under a folder, or nothing for a path that is no folder. */
function listing(path: string, skip: Skip): string[] | undefined {
  try {
    return isFolder(path) ? filesIn(path, skip, new Set()) : undefined;
  } catch (error) {
    const where = error instanceof Error && 'path' in error ? String(error.path) : path;
    throw new SetupError(`Cannot read ${where}: ${fileProblem(error)}.`);
  }
}

/** The resources in a file, or in the files under a folder in the order of their names. */
export function readResources(path: string, charset: string | undefined, skip: Skip): Found[] {
  const files = listing(path, skip);
  if (files?.length === 0) throw new SetupError(`${path} holds no file that ends in .json, .ndjson, .jsonl or .xml.`);
  return (files ?? [path]).flatMap((file) => {
    const found = resourcesIn(file, charset, files !== undefined);
    if (found.length === 0) skip(file, 'It holds no resource.');
    return found;
  });
}
