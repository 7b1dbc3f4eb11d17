// JSON as editors save it, with comments and trailing commas, which a request may not have.
import stripJsonComments from 'strip-json-comments';
import { Refusal } from '../fhir/outcome.js';
import { SMART_QUOTES } from './secret-text.js';

/** Slips that a position alone does not explain, by the character that stands there. */
const SLIPS: [RegExp, string][] = [
  [new RegExp(`[${SMART_QUOTES}]`), 'JSON needs straight double quotes, not typographic ones.'],
  [/'/, 'JSON needs double quotes, not single ones.'],
  [/[\u00A0\p{Format}]/u, 'There is a no-break space or an invisible character; delete it.'],
  [/\\/, 'Write each backslash in a string twice.'],
];

/**
 * Has `read` try the text as it is, and then without comments. Lines and columns stay the same, and any fault is
 * thrown in words that fit a file.
 */
export function readingJson<T>(saved: string, read: (text: string) => T): T {
  if (saved.trim() === '') throw new Error('The file is empty.');
  // A mark in the middle comes from joining files, and Ctrl-Z at the end from `copy`.
  const joined = saved.replaceAll(/\r\n?/g, '\n').replaceAll(/(?<=^|\})\uFEFF/gm, ' ');
  const text = joined.endsWith('\x1a') ? joined.slice(0, -1) : joined;
  try {
    return read(text);
  } catch {
    try {
      return read(stripJsonComments(text, { trailingCommas: true }));
    } catch (error) {
      throw error instanceof Refusal ? new Error(`${error.message} ${slipAt(text, error.message)}`.trim()) : error;
    }
  }
}

function slipAt(text: string, message: string): string {
  const [, line = 0, column = 0] = /syntax error at line (\d+), column (\d+)/.exec(message) ?? [];
  const char = text.split('\n')[Number(line) - 1]?.charAt(Number(column) - 1) ?? '';
  return SLIPS.find(([slip]) => slip.test(char))?.[1] ?? '';
}
