// Decodes bytes by their mark or their declared charset, and refuses where it would have to guess.
import { isAscii, isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { quoted, unreadable, unsupportedMedia } from './outcome.js';

/** UTF-32 comes first, since its little-endian mark begins like that of UTF-16. */
const BYTE_ORDER_MARKS = [
  ['utf-32le', 'fffe0000'],
  ['utf-32be', '0000feff'],
  ['utf-8', 'efbbbf'],
  ['utf-16le', 'fffe'],
  ['utf-16be', 'feff'],
] as const;

/** JSON starts with an ASCII character, so a zero in the first two bytes gives UTF-16 away. */
export function markedEncoding(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 4);
  const marked = BYTE_ORDER_MARKS.find(([, mark]) => start.startsWith(mark));
  if (marked) return marked[0];
  if (bytes[0] === 0) return 'utf-16be';
  return bytes[1] === 0 ? 'utf-16le' : undefined;
}

function decodeUtf8(bytes: Buffer): string {
  if (isUtf8(bytes)) return new TextDecoder().decode(bytes);
  const line = bytes.toString().split('\uFFFD', 1).join().split('\n').length;
  throw unreadable(
    `The text is not valid UTF-8 (line ${line}). Save it as UTF-8, or declare its charset, such as charset=windows-1252.`,
  );
}

function decodeAs(encoding: string, bytes: Buffer): string {
  // Senders that say ISO-8859-1 mean windows-1252, which adds only printable characters to it.
  const actual = /^(iso.?8859.?1|latin.?1)$/.test(encoding) ? 'windows-1252' : encoding;
  if (!/^(utf|iso|windows|cp|ibm|latin|us-ascii|mac)/.test(actual) || !iconv.encodingExists(actual)) {
    throw unsupportedMedia(`The charset ${quoted(encoding)} is unknown. Use UTF-8, UTF-16 or windows-1252.`);
  }
  const text = iconv.decode(bytes, actual);
  const damaged = actual.startsWith('utf')
    ? bytes.length % 2 === 1 || /\p{Surrogate}/u.test(text)
    : text.includes('\uFFFD');
  if (damaged) throw unreadable(`The text is not valid ${encoding}. Send it as UTF-8.`);
  return text;
}

/** The one place where bytes become text. What the bytes mark outranks what is declared; nothing is guessed. */
export function decodeText(bytes: Buffer, declaredCharset = 'utf-8'): string {
  const marked = markedEncoding(bytes);
  const encoding = marked ?? declaredCharset.trim().toLowerCase();
  if (/^utf.?8$/.test(encoding)) return decodeUtf8(bytes);
  if (marked === undefined && isUtf8(bytes)) {
    if (isAscii(bytes) && encoding.startsWith('utf')) return bytes.toString();
    if (!isAscii(bytes)) {
      throw unreadable(`The charset is declared as ${quoted(encoding)}, but the text is UTF-8. Declare charset=utf-8.`);
    }
  }
  return decodeAs(encoding, bytes);
}

export function isGzip(bytes: Buffer): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}
