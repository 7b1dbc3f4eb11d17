// Reads a file that may be too large for memory, in the forms that `readTextFile` takes.
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import iconv from 'iconv-lite';
import { isGzip, markedEncoding } from '../fhir/text.js';
import { SetupError } from './setup-error.js';
import { fileProblem, LINE_END, refuseDocument } from './text-file.js';

async function* chunksOf(path: string): AsyncGenerator<Buffer> {
  let start = Buffer.alloc(0);
  for await (const chunk of createReadStream(path, { end: 3 })) if (Buffer.isBuffer(chunk)) start = Buffer.from(chunk);
  const file = createReadStream(path);
  // The pipeline hands any error to its last stream, and so to the loop.
  const bytes = isGzip(start) ? pipeline(file, createGunzip(), () => undefined) : file;
  for await (const chunk of bytes) if (Buffer.isBuffer(chunk)) yield chunk;
}

/** A CRLF that two chunks share gives an empty line. */
export async function* streamLines(path: string): AsyncGenerator<string> {
  let decoder: ReturnType<typeof iconv.getDecoder> | undefined;
  let open = '';
  try {
    for await (const chunk of chunksOf(path)) {
      if (!decoder) refuseDocument(chunk);
      decoder ??= iconv.getDecoder(markedEncoding(chunk) ?? 'utf-8');
      const [first = '', ...others] = decoder.write(chunk).split(LINE_END);
      const lines = [open + first, ...others];
      open = lines.pop() ?? '';
      yield* lines;
    }
  } catch (error) {
    throw new SetupError(`Cannot read ${path}: ${fileProblem(error)}.`);
  }
  yield open;
}
