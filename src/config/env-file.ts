// The syntax of `.env`. Node's parser and dotenv drop what they do not understand; this one accounts for every line.
import { statSync } from 'node:fs';
import { SMART_QUOTES, trimmed } from './secret-text.js';
import { type Line, readLines } from './text-file.js';

export interface Assignment {
  line: number;
  name: string;
  value: string;
  /** Written for another program, as `set A=b` or `A: b`. Version 0.1 passed over such lines. */
  isForeign: boolean;
  /** The value has letters beyond ASCII in an unknown code page. */
  isGuessed: boolean;
  /** Why the value may not be the one that was meant. It never repeats the value. */
  doubt?: string;
}

export interface EnvFile {
  assignments: Assignment[];
  /** Their text may be a secret. */
  unread: { line: number; text: string }[];
}

type Value = Pick<Assignment, 'value' | 'doubt'> & { furtherLines?: number };

const COMMENT = /^(#|;|\/\/|::|rem(\s|$))/i;
const ASSIGNMENT = /^(?:export\s+)?([a-z_][\w.-]*)\s*=(.*)$/is;
const FOREIGN_ASSIGNMENTS = [
  /^set\s+"([a-z_]\w*)=(.*)"$/is,
  /^(?:set\s+|\$env:)([a-z_]\w*)\s*=(.*)$/is,
  // With spaces outside quotes it is more likely a remark.
  /^([a-z_]\w*)\s*:(\s+(?:["'].*|\S+(?:\s+#.*)?))$/is,
];

/** A key on a line of its own would otherwise pass for a name without a value. */
export const BARE_KEY = /^["']?[\w+/-]{43}=["']?$/;

function expansionDoubt(value: string): string | undefined {
  return /\$[{(]|^\$[A-Z_]+$|^%[A-Z_]+%$/.test(value)
    ? 'is taken as it stands: variables and commands in it are not expanded'
    : undefined;
}

function unquotedValue(written: string): Value {
  const [before = '', ...comment] = written.split('#');
  const value = trimmed(before);
  const isCut = comment.length > 0 && !/\s$/.test(before);
  return {
    value,
    doubt: isCut
      ? 'ends at the #, which begins a comment; put the value in single quotes, or a space before the comment'
      : expansionDoubt(value),
  };
}

/** `\n` is a line break, except in what is plainly a Windows path. */
function unescaped(value: string): string {
  return /^[a-z]:\\|\\[^n]/i.test(value) ? value : value.replaceAll('\\n', '\n');
}

/** A quoted value may run over lines, but not into the next setting: there, its closing quote was forgotten. */
function quotedValue(written: string, following: string[]): Value {
  const opening = written.charAt(0);
  const marks = SMART_QUOTES.includes(opening) ? `["${SMART_QUOTES}]` : opening;
  // An editor may have turned only the last quote into a smart one.
  const closings = [new RegExp(marks), ...(opening === '"' ? [new RegExp(`[${SMART_QUOTES}]$`)] : [])];
  const next = following.findIndex((line) => /^((export|set) +"?|\$env:)?([a-z]+_\w+|PORT|HOST) *[=:]/i.test(line));
  const inner = [written.slice(1), ...following.slice(0, next === -1 ? undefined : next)];
  for (const [furtherLines, line] of inner.entries()) {
    const end = closings.map((closing) => line.search(closing)).find((at) => at !== -1);
    if (end === undefined) continue;
    const value = [...inner.slice(0, furtherLines), line.slice(0, end)].join('\n');
    const doubt = /^[\s;]*(#|$)/.test(line.slice(end + 1))
      ? undefined
      : 'ends at its second quote, and what follows is ignored; use the other kind of quotes around the value';
    return opening === '"'
      ? { value: unescaped(value), furtherLines, doubt: doubt ?? expansionDoubt(value) }
      : { value, furtherLines, doubt };
  }
  return { value: written, doubt: 'has a quote that is never closed, and so counts as part of the value' };
}

function parseEnvLines(lines: Line[]): EnvFile {
  const file: EnvFile = { assignments: [], unread: [] };
  const texts = lines.map(({ text }) => trimmed(text));
  for (let index = 0; index < texts.length; index += 1) {
    const text = texts[index] ?? '';
    const line = index + 1;
    if (text === '' || COMMENT.test(text)) continue;
    const plain = BARE_KEY.test(text) ? null : ASSIGNMENT.exec(text);
    const [, name, written = ''] = plain ?? FOREIGN_ASSIGNMENTS.map((form) => form.exec(text)).find(Boolean) ?? [];
    if (name === undefined) {
      file.unread.push({ line, text });
      continue;
    }
    const isQuoted = new RegExp(`^["'\`${SMART_QUOTES}]`).test(trimmed(written));
    const read = isQuoted ? quotedValue(trimmed(written), texts.slice(line)) : unquotedValue(written);
    const { value, doubt, furtherLines = 0 } = read;
    const isAnsi = lines.slice(index, line + furtherLines).some((each) => each.isAnsi);
    const isGuessed = isAnsi && /\P{ASCII}/u.test(value);
    file.assignments.push({ line, name, value, doubt, isForeign: plain === null, isGuessed });
    index += furtherLines;
  }
  return file;
}

/** A folder of this name is usually Python's, and holds no settings. */
export function readEnvFile(path: string): EnvFile {
  const isThere = statSync(path, { throwIfNoEntry: false })?.isDirectory() === false;
  return parseEnvLines(isThere ? readLines(path) : []);
}
