// Takes a secret out of what people put around it: quotes, blank lines, its name, or `Bearer`.
import { SetupError } from './setup-error.js';
import { readTextFile } from './text-file.js';

/** What a word processor makes of quotes, in English, German and French. */
export const SMART_QUOTES = '“”„‘’‚«»';

const QUOTED = new RegExp(`^(?:(["'\`])(.*)\\1|["${SMART_QUOTES}](.*)["${SMART_QUOTES}])$`, 's');

/** Also without the invisible characters that come along from a web page, and DOS's end-of-file mark. */
export function trimmed(text: string): string {
  const isVisible = (char: string): boolean => !/[\s\p{Format}\p{Control}]/u.test(char);
  const chars = text.split('');
  return text.slice(Math.max(chars.findIndex(isVisible), 0), chars.findLastIndex(isVisible) + 1);
}

/** Only one pair is taken off, so a secret that really has quotes can be written within a second pair. */
export function unquoted(text: string): string {
  const [, , straight, smart] = QUOTED.exec(trimmed(text)) ?? [];
  return trimmed(straight ?? smart ?? text);
}

export function bareToken(text: string): string {
  return unquoted(unquoted(text).replace(/^(Authorization:\s*)?Bearer\s+/i, ''));
}

/** The value in the file that stands for the setting `name`. Only a comma list may run over several lines. */
export function readSecretFile(path: string, name: string): string {
  const text = trimmed(readTextFile(path)).replace(new RegExp(`^(export )?${name} ?=`), '');
  if (/[^,\s]\s*[\r\n]\s*[^,\s]/.test(text)) {
    throw new SetupError(`${path} has several lines; it must hold only the value, without comments.`);
  }
  return /["'],\s*["']/.test(text) ? text : unquoted(text);
}
