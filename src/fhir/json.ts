// Reads and writes JSON without changing a decimal, and picks values out of unchecked input.
import { LosslessNumber, parse as parseStrictly, stringify } from 'lossless-json';
import { type JsonPath, NO_LIMITS, placeOf, type Scan, scanning } from './json-scan.js';
import { MAX_RESOURCE_BYTES } from './limits.js';
import { type Refusal, unreadable, unsupportedMedia } from './outcome.js';
import { atOnce, type Steps } from './steps.js';

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof LosslessNumber);
}

/** Lenient readers for unchecked JSON: an element of the wrong kind reads as absent. */
export function objectOf(value: unknown): JsonObject {
  return isObject(value) ? value : {};
}

export function objectsOf(value: unknown): JsonObject[] {
  return Array.isArray(value) ? value.filter(isObject) : [];
}

export function textOf(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

function syntaxRefusal(text: string): Refusal {
  if (text.trim() === '') return unreadable('The body is empty; expected FHIR JSON.');
  if (text.trimStart().startsWith('<')) return unsupportedMedia('This is XML, where JSON is expected.');
  // V8's message quotes the text, which may be a patient's data, and often gives no position.
  let position: string | undefined;
  try {
    if (text.length <= MAX_RESOURCE_BYTES) parseStrictly(text);
  } catch (error) {
    position = /position (\d+)$/.exec(String(error))?.[1];
  }
  const place = position === undefined ? '' : ` at ${placeOf(text, Number(position))}`;
  return unreadable(`This is not valid JSON: there is a syntax error${place}.`);
}

function put(root: unknown, path: JsonPath, value: unknown): void {
  let holder = root;
  for (const [depth, step] of path.entries()) {
    if (typeof holder !== 'object' || holder === null) return;
    if (depth === path.length - 1) Reflect.set(holder, step, value);
    else holder = Reflect.get(holder, step);
  }
}

/** A Bundle's entries are parsed one by one, and the rest with an empty object in the place of each. */
function* parsingExactly(text: string, { numbers, entries }: Scan): Steps<unknown> {
  const gaps = entries.map(({ start }, at) => text.slice(entries[at - 1]?.end, start));
  const value: unknown = JSON.parse([...gaps, text.slice(entries.at(-1)?.end)].join('{}'));
  for (const { index, start, end } of entries) {
    put(value, ['entry', index], JSON.parse(text.slice(start, end)));
    yield;
  }
  for (const { path, digits } of numbers) put(value, path, new LosslessNumber(digits));
  return value;
}

function* reading(text: string, limits?: typeof NO_LIMITS): Steps<unknown> {
  return yield* parsingExactly(text, yield* scanning(text, limits));
}

/**
 * Reads JSON so that `writeJson` gives every number back as it was written. The parsing itself is V8's:
 * lossless-json builds strings a character at a time, which a 16 MiB Bundle cannot afford.
 */
export function* readingJson(text: string): Steps<unknown> {
  try {
    return yield* reading(text);
  } catch (error) {
    throw error instanceof SyntaxError ? syntaxRefusal(text) : error;
  }
}

export function readJson(text: string): unknown {
  return atOnce(readingJson(text));
}

/** The same for what the broker has stored or put together, which may pass the limits that each part of it has met. */
export function readOwnJson(text: string): unknown {
  return atOnce(reading(text, NO_LIMITS));
}

function hasExactNumber(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return value instanceof LosslessNumber || Object.values(value).some(hasExactNumber);
}

/** Compact, and so always a single line. */
export function writeJson(value: object): string {
  return (hasExactNumber(value) ? stringify(value) : undefined) ?? JSON.stringify(value);
}

/** The same, with a pause after each entry of a Bundle. That comes as bytes, since encoding it is half of the work. */
export function* writingJson(value: object): Steps<string | Buffer> {
  const { entry, ...rest } = objectOf(value);
  if (rest.resourceType !== 'Bundle' || !Array.isArray(entry) || !entry.every(isObject)) return writeJson(value);
  const parts = [Buffer.from(`${writeJson(rest).slice(0, -1)},"entry":[`)];
  for (const [index, each] of entry.entries()) {
    parts.push(Buffer.from(index === 0 ? writeJson(each) : `,${writeJson(each)}`));
    yield;
  }
  return Buffer.concat([...parts, Buffer.from(']}')]);
}

/** Reads the broker's own JSON with ordinary numbers, as FHIRPath needs it. */
export function plainObject(text: string): JsonObject {
  return objectOf(JSON.parse(text));
}
