// Decodes XML's bytes, of which up to three things tell the encoding: a mark, a charset, and the XML declaration.
import { type Finding, quoted, Refusal, unreadable, warning } from '../outcome.js';
import { decodeText, markedEncoding } from '../text.js';
import { FHIR_NAMESPACE } from './tree.js';

/** Enough for a declaration in UTF-32. */
const START_BYTES = 1024;

/** The first characters, as far as they are ASCII, in any encoding that the broker reads. */
function startOf(bytes: Buffer, length = START_BYTES): string {
  return bytes
    .toString('latin1', 0, length)
    .replaceAll('\0', '')
    .replace(/^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)/, '');
}

export function looksLikeXml(bytes: Buffer): boolean {
  return /^\s*</.test(startOf(bytes));
}

export function mentionsFhir(bytes: Buffer): boolean {
  return startOf(bytes, bytes.length).includes(FHIR_NAMESPACE);
}

/** The same for the spellings of one encoding, and for those that the broker reads alike. */
function familyOf(encoding: string): string {
  const name = encoding.toLowerCase().replaceAll(/[^a-z\d]|[lb]e$/g, '');
  return ['iso88591', 'latin1', 'cp1252'].includes(name) ? 'windows1252' : name;
}

function attempt(bytes: Buffer, encoding: string): string | Refusal {
  try {
    return decodeText(bytes, encoding);
  } catch (error) {
    if (error instanceof Refusal) return error;
    throw error;
  }
}

export interface DecodedXml {
  text: string;
  warnings: Finding[];
}

/**
 * Tools that convert a file leave its declaration as it was, so a contradiction is only a warning while the bytes can
 * be read in just one way.
 */
export function decodeXml(bytes: Buffer, charset: string | undefined): DecodedXml {
  const declared = /^<\?xml\s[^>]*?\bencoding\s*=\s*["']([\w.-]+)["']/.exec(startOf(bytes))?.[1];
  // Without a mark or a zero in front, the text is not in the UTF-16 that .NET declares for any string.
  const evident = markedEncoding(bytes) ?? (/^utf.?(16|32)/i.test(declared ?? '') && !charset ? 'utf-8' : undefined);
  const claims = Object.entries({
    'the bytes say': evident,
    'the charset says': charset,
    'the declaration says': declared,
  });
  const made = claims.flatMap(([witness, encoding]) => (encoding === undefined ? [] : { witness, encoding }));
  if (new Set(made.map(({ encoding }) => familyOf(encoding))).size <= 1)
    return { text: decodeText(bytes, made[0]?.encoding), warnings: [] };

  const contradiction = `The encodings contradict each other: ${made.map(({ witness, encoding }) => `${witness} ${quoted(encoding)}`).join(', ')}.`;
  const readings = made.map(({ encoding }) => attempt(bytes, encoding)).filter((each) => typeof each === 'string');
  const [text, rival] = new Set(readings.filter((each) => each.trimStart().startsWith('<')));
  if (text === undefined || rival !== undefined)
    throw unreadable(`${contradiction} Send it as UTF-8, and declare that.`);
  return { text, warnings: [warning('structure', `${contradiction} It was read in the only way that fits.`)] };
}
