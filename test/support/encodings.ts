import { gzipSync } from 'node:zlib';

const utf16 = (text) => Buffer.from(text, 'utf16le');

/** Ways of saving a text that the bytes themselves give away. */
export const SELF_EVIDENT = {
  'a byte-order mark': (text) => Buffer.from(`\uFEFF${text}`),
  'UTF-16 LE': (text) => utf16(`\uFEFF${text}`),
  'UTF-16 BE': (text) => utf16(`\uFEFF${text}`).swap16(),
  'UTF-16 without a mark': utf16,
  CRLF: (text) => Buffer.from(text.replaceAll('\n', '\r\n')),
  gzip: (text) => gzipSync(text),
};

export const windows1252 = (text) => Buffer.from(text.replaceAll('€', '\x80').replaceAll('–', '\x96'), 'latin1');
