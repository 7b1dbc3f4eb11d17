// Lays the process's variables over `.env`, and says aloud whatever in either will not count.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { type Assignment, BARE_KEY, type EnvFile, readEnvFile } from './env-file.js';
import { isSetting, meantSetting } from './setting-names.js';
import type { Environment } from './settings.js';
import { SetupError } from './setup-error.js';

export type Warn = (warning: string) => void;

export interface Sources {
  folder?: string;
  variables?: Environment;
}

export interface Gathered {
  environment: Environment;
  /** The lines of `.env` that count. */
  inForce: Assignment[];
  /** The first warning that concerns the encryption key. */
  droppedKey: string | undefined;
}

/** A warning, and whether it may be the reason why no encryption key is set. */
type Note = (warning: string, concernsKey: boolean) => void;

function isKeySetting(name: string): boolean {
  return name.startsWith('BROKER_SECRET_KEY');
}

function mayHoldKey(text: string): boolean {
  // What was appended to a UTF-16 file in another encoding reads as two letters to a character.
  const appended = Buffer.from(text, 'utf16le').toString('latin1');
  return BARE_KEY.test(text) || [text, appended].some((each) => /SECRET.?KEY/i.test(each));
}

function isOurs({ name, value }: Assignment): boolean {
  return isSetting(name) || meantSetting(name, value, true) !== undefined;
}

function noteUnknown(name: string, value: string, line: number | undefined, note: Note): void {
  const meant = meantSetting(name, value, line !== undefined);
  if (meant === undefined) return;
  const place = line === undefined ? '' : `.env, line ${line}: `;
  // Another program's SECRET_KEY may share the file.
  const isOurKey = isKeySetting(meant) && value !== '' && (!name.startsWith('SECRET_KEY') || BARE_KEY.test(value));
  note(`${place}${name} is not a setting, and is ignored. Did you mean ${meant}?`, isOurKey);
}

/** Notepad adds `.txt`, and the Explorer hides it. */
function noteMisnamedFiles(folder: string, note: Note): void {
  const hasEnv = existsSync(join(folder, '.env'));
  const misnamed = hasEnv ? /^\.env\.txt$/i : /^(\.env|\.?env\.txt)[ .]*$/i;
  let names: string[];
  try {
    names = readdirSync(folder).filter((name) => misnamed.test(name));
  } catch {
    // A folder may be usable without being listable.
    return;
  }
  for (const name of names) {
    const remedy = hasEnv ? 'move its lines into .env' : 'rename it to .env';
    note(`${name} is not read; ${remedy}.`, setsKey(join(folder, name)));
  }
}

function setsKey(path: string): boolean {
  try {
    const { assignments, unread } = readEnvFile(path);
    return (
      assignments.some(({ name, value }) => mayHoldKey(name) && value !== '') ||
      unread.some(({ text }) => mayHoldKey(text))
    );
  } catch {
    return true;
  }
}

/** The last line for each setting, except that a plain one outranks a foreign one, as it did in version 0.1. */
function linesInForce({ assignments, unread }: EnvFile, note: Note): Assignment[] {
  for (const { line, text } of unread) {
    note(
      `.env, line ${line} is not understood, and is ignored. Write NAME=value, or begin a comment with #.`,
      mayHoldKey(text),
    );
  }
  for (const { line, value } of assignments) {
    // So ends a file without a last line end, once something is appended to it.
    const swallowed = /(BROKER|REDIS)_[A-Z_]+(?==)/.exec(value)?.[0];
    if (swallowed === undefined || !isSetting(swallowed)) continue;
    note(
      `.env, line ${line}: ${swallowed} is part of another value; give it a line of its own.`,
      isKeySetting(swallowed),
    );
  }
  const inForce = new Map<string, Assignment>();
  for (const assignment of assignments.filter(isOurs)) {
    const { line, name, value, doubt } = assignment;
    noteUnknown(name, value, line, note);
    if (!isSetting(name)) continue;
    if (doubt !== undefined) note(`.env, line ${line}: ${name} ${doubt}.`, isKeySetting(name));
    const earlier = inForce.get(name);
    const winner = earlier && assignment.isForeign && !earlier.isForeign ? earlier : assignment;
    if (earlier && earlier.value !== value) {
      note(`.env sets ${name} in lines ${earlier.line} and ${line}; line ${winner.line} counts.`, isKeySetting(name));
    }
    inForce.set(name, winner);
  }
  return [...inForce.values()];
}

export function gatherEnvironment(warn: Warn, { folder = '.', variables = process.env }: Sources = {}): Gathered {
  let droppedKey: string | undefined;
  const note: Note = (warning, concernsKey) => {
    if (concernsKey) droppedKey ??= warning;
    warn(warning);
  };
  noteMisnamedFiles(folder, note);
  const inForce = linesInForce(readEnvFile(join(folder, '.env')), note).filter(({ line, name, value }) => {
    if (variables[name]?.trim() === '' && value !== '') {
      note(`.env, line ${line} is ignored, since the environment sets ${name} to nothing.`, isKeySetting(name));
    }
    return variables[name] === undefined;
  });
  for (const [name, value = ''] of Object.entries(variables)) noteUnknown(name, value, undefined, note);

  const guessed = inForce.find(({ isGuessed }) => isGuessed);
  if (guessed) {
    throw new SetupError(
      `.env, line ${guessed.line}: the value of ${guessed.name} is not valid UTF-8, and its letters cannot be guessed. Save the file as UTF-8, not as ANSI.`,
    );
  }
  const environment = { ...Object.fromEntries(inForce.map(({ name, value }) => [name, value])), ...variables };
  return { environment, inForce, droppedKey };
}
