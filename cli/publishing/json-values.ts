// Cuts a text into the JSON objects that it lists: one, NDJSON, several in a row, or an array.
import { readJson } from '../../src/fhir/json.js';
import { placeOf } from '../../src/fhir/json-scan.js';
import { unreadable } from '../../src/fhir/outcome.js';

export interface Located {
  value: unknown;
  line: number;
  column: number;
}

/** Just after the object that opens at `start`. A string that runs past its line ends it early, for the parser to refuse. */
function endOfObject(text: string, start: number): number {
  let depth = 0;
  let isInString = false;
  for (let at = start; at < text.length; at += 1) {
    const char = text[at];
    if (isInString && char === '\n') return at;
    if (isInString && char === '\\') at += 1;
    else if (char === '"') isInString = !isInString;
    else if (!isInString && char === '{') depth += 1;
    else if (!isInString && char === '}') depth -= 1;
    if (depth === 0) return at + 1;
  }
  return text.length;
}

function parsed(json: string, line: number, column: number): unknown {
  try {
    return readJson(json);
  } catch {
    // Again with as much white space before it as the file has text, so that the message has the file's own line.
    return readJson('\n'.repeat(line - 1) + ' '.repeat(column - 1) + json);
  }
}

/** Each object is parsed by itself, so a long list meets none of the limits for one request. Lines end with LF. */
export function jsonValues(text: string): Located[] {
  const values: Located[] = [];
  const fault = (at: number): Error =>
    unreadable(`This is not valid JSON: there is a syntax error at ${placeOf(text, at)}.`);
  let openArrays = 0;
  let line = 1;
  let lineStart = 0;
  let objectEnd = 0;
  for (let at = 0; at < text.length; at += 1) {
    const char = text.charAt(at);
    if (char === '\n') [line, lineStart] = [line + 1, at + 1];
    if (at < objectEnd) continue;
    if (char === '{') {
      objectEnd = endOfObject(text, at);
      const column = at - lineStart + 1;
      values.push({ value: parsed(text.slice(at, objectEnd), line, column), line, column });
    } else if (char === '[') openArrays += 1;
    else if (char === ']' && openArrays > 0) openArrays -= 1;
    // RFC 7464 and `jq --seq` put a record separator before each value.
    else if (!/[\s,]/.test(char) && char !== '\x1e') throw fault(at);
  }
  if (openArrays > 0) throw unreadable('This is not valid JSON: the array is not closed, so the file may be cut off.');
  return values;
}
