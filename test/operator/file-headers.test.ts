// Holds the source to the rule that each file opens by saying what it is for.
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';

const FOLDERS = ['cli', 'console', 'src', 'workers', 'bench', 'scripts'];

const wordsOf = (text) => text.toLowerCase().match(/[a-z]+/g) ?? [];

/** Whether the opening comment has at least three words that the file's name lacks. */
function saysWhatItIsFor(path) {
  const code = readFileSync(packagePath(path), 'utf8').replace(/^#!.*\n/, '');
  const [, comment = ''] = (path.endsWith('.lua') ? /^-- (?!include |args:)(.+)/ : /^\/\/ (.+)/).exec(code) ?? [];
  const name = wordsOf(basename(path));
  return wordsOf(comment).filter((word) => !name.includes(word)).length >= 3;
}

test.each(FOLDERS)('every source file in %s opens with a comment that says more than its name', (folder) => {
  const files = readdirSync(packagePath(folder), { recursive: true })
    .filter((path) => /\.(tsx?|js|lua)$/.test(path))
    .map((path) => join(folder, path));
  expect(files).not.toEqual([]);
  expect(files.filter((path) => !saysWhatItIsFor(path))).toEqual([]);
});
