// A pass over JSON text that enforces the limits and notes where the numbers whose written form matters and a Bundle's entries are.
import { MAX_JSON_CONTAINERS, MAX_JSON_DEPTH, MAX_JSON_KEYS } from './limits.js';
import { quoted, tooLarge, unreadable } from './outcome.js';
import type { Steps } from './steps.js';

export type JsonPath = (string | number)[];

/** A number that JavaScript would write differently, such as `0.700`. */
interface ExactNumber {
  digits: string;
  path: JsonPath;
}

/** Where an object in the array `entry` stands in the text. */
interface EntrySpan {
  index: number;
  start: number;
  end: number;
}

export interface Scan {
  numbers: ExactNumber[];
  entries: EntrySpan[];
}

/** Each exact number costs a path and an object; no real Bundle comes near this many. */
const MAX_EXACT_NUMBERS = 100_000;
const LIMITS = {
  depth: MAX_JSON_DEPTH,
  containers: MAX_JSON_CONTAINERS,
  keys: MAX_JSON_KEYS,
  numbers: MAX_EXACT_NUMBERS,
};
export const NO_LIMITS = { depth: Infinity, containers: Infinity, keys: Infinity, numbers: Infinity };
const STEP_CHARACTERS = 65_536;
const NUMBER = /-?\d[\d.eE+-]*/y;

export function placeOf(text: string, position: number): string {
  let line = 1;
  let lineStart = 0;
  for (let at = text.indexOf('\n'); at !== -1 && at < position; at = text.indexOf('\n', at + 1)) {
    line += 1;
    lineStart = at + 1;
  }
  return `line ${line}, column ${position - lineStart + 1}`;
}

function closingQuote(text: string, opening: number): number {
  for (let quote = text.indexOf('"', opening + 1); quote !== -1; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0;
    while (text[quote - 1 - backslashes] === '\\') backslashes += 1;
    if (backslashes % 2 === 0) return quote;
  }
  return text.length;
}

/**
 * Finds what `JSON.parse` hides: excess depth, duplicate keys and the written form of numbers.
 * It leaves the syntax to `JSON.parse`, and passes over whatever it does not know.
 */
export function* scanning(text: string, limits = LIMITS): Steps<Scan> {
  const numbers: ExactNumber[] = [];
  const entries: EntrySpan[] = [];
  let entryStart = 0;
  const path: JsonPath = [];
  const keysSeen: (Set<string> | undefined)[] = [];
  let containers = 0;
  let expectsKey = false;
  let pauseAt = STEP_CHARACTERS;

  for (let at = 0; at < text.length; at += 1) {
    if (at >= pauseAt) {
      pauseAt = at + STEP_CHARACTERS;
      yield;
    }
    const char = text.charAt(at);
    const level = path.length - 1;
    if (char === '"') {
      const end = closingQuote(text, at);
      if (expectsKey) {
        const written = text.slice(at + 1, end);
        const key = written.includes('\\') ? String(JSON.parse(`"${written}"`)) : written;
        if (keysSeen[level]?.has(key)) {
          throw unreadable(`The JSON has a duplicate key, ${quoted(key)}, at ${placeOf(text, at)}. Keep one.`);
        }
        if ((keysSeen[level]?.add(key).size ?? 0) > limits.keys)
          throw tooLarge(`An object has over ${MAX_JSON_KEYS} keys.`);
        path[level] = key;
        expectsKey = false;
      }
      at = end;
    } else if (char === '{' || char === '[') {
      if (level === 1) entryStart = at;
      expectsKey = char === '{';
      keysSeen.push(expectsKey ? new Set() : undefined);
      if (path.push(0) > limits.depth) throw unreadable(`The JSON is nested deeper than ${MAX_JSON_DEPTH} levels.`);
      containers += 1;
      if (containers > limits.containers) throw tooLarge(`The JSON has over ${MAX_JSON_CONTAINERS} objects.`);
    } else if (char === '}' || char === ']') {
      keysSeen.pop();
      path.pop();
      const index = level === 2 && char === '}' && path[0] === 'entry' ? path[1] : undefined;
      if (typeof index === 'number') entries.push({ index, start: entryStart, end: at + 1 });
      expectsKey = false;
    } else if (char === ',') {
      expectsKey = keysSeen[level] !== undefined;
      if (!expectsKey) path[level] = Number(path[level]) + 1;
    } else if (char === '-' || (char >= '0' && char <= '9')) {
      NUMBER.lastIndex = at;
      const digits = NUMBER.exec(text)?.[0] ?? char;
      if (String(Number(digits)) !== digits && numbers.push({ digits, path: [...path] }) > limits.numbers) {
        throw tooLarge(`The JSON has over ${MAX_EXACT_NUMBERS} decimals.`);
      }
      at += digits.length - 1;
    }
  }
  return { numbers, entries };
}
