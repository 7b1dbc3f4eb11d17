// Reads and writes JSON without changing a decimal, and picks values out of unchecked input.
import { LosslessNumber, parse as parseStrictly, stringify } from 'lossless-json';
import { type ExactNumber, NO_LIMITS, placeOf, scanning } from './json-scan.js';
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

function keepDigits(root: unknown, { path, digits }: ExactNumber): void {
  let holder = root;
  for (const [depth, step] of path.entries()) {
    if (typeof holder !== 'object' || holder === null) return;
    if (depth === path.length - 1) Reflect.set(holder, step, new LosslessNumber(digits));
    else holder = Reflect.get(holder, step);
  }
}

function parseExactly(text: string, numbers: ExactNumber[]): unknown {
  const value: unknown = JSON.parse(text);
  for (const number of numbers) keepDigits(value, number);
  return value;
}

/**
 * Reads JSON so that `writeJson` gives every number back as it was written. The parsing itself is V8's:
 * lossless-json builds strings a character at a time, which a 16 MiB Bundle cannot afford.
 */
export function* readingJson(text: string): Steps<unknown> {
  try {
    const numbers = yield* scanning(text);
    yield;
    return parseExactly(text, numbers);
  } catch (error) {
    throw error instanceof SyntaxError ? syntaxRefusal(text) : error;
  }
}

export function readJson(text: string): unknown {
  return atOnce(readingJson(text));
}

/** The same for what the broker has stored or put together, which may pass the limits that each part of it has met. */
export function readOwnJson(text: string): unknown {
  return parseExactly(text, atOnce(scanning(text, NO_LIMITS)));
}

function hasExactNumber(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return value instanceof LosslessNumber || Object.values(value).some(hasExactNumber);
}

/** Compact, and so always a single line. */
export function writeJson(value: object): string {
  return (hasExactNumber(value) ? stringify(value) : undefined) ?? JSON.stringify(value);
}

/** The same, with a pause after each entry of a Bundle. */
export function* writingJson(value: object): Steps<string> {
  const { entry, ...rest } = objectOf(value);
  if (rest.resourceType !== 'Bundle' || !Array.isArray(entry) || !entry.every(isObject)) return writeJson(value);
  const entries: string[] = [];
  for (const each of entry) {
    entries.push(writeJson(each));
    yield;
  }
  return `${writeJson(rest).slice(0, -1)},"entry":[${entries.join()}]}`;
}

/** Reads the broker's own JSON with ordinary numbers, as FHIRPath needs it. */
export function plainObject(text: string): JsonObject {
  return objectOf(JSON.parse(text));
}
