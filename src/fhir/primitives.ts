// What each of R4's primitive types must look like. R4's own patterns allow 30 February, and that of base64 can take exponential time.
import { unpadded } from './padding.js';

export interface Primitive {
  kind: 'string' | 'number' | 'boolean';
  /** Of a number, `allows` gets the digits. */
  format?: { allows: (text: string) => boolean; description: string };
}

const MAX_INTEGER = 2 ** 31 - 1;
const DATE = /^(?!0000)(\d{4})(?:-(\d\d)(?:-(\d\d))?)?$/;
const CLOCK = String.raw`([01]\d|2[0-3]):[0-5]\d:([0-5]\d|60)(\.\d+)?`;
const TIME = new RegExp(`^${CLOCK}$`);
const AFTER_DATE = new RegExp(String.raw`^T${CLOCK}(Z|[+-]((0\d|1[0-3]):[0-5]\d|14:00))$`);
const DATE_LENGTH = 'YYYY-MM-DD'.length;

function isDate(text: string): boolean {
  const [, year, month = '01', day = '01'] = DATE.exec(text) ?? [];
  // A day that its month does not have rolls over into the next.
  return year !== undefined && new Date(`${year}-${month}-${day}`).getUTCDate() === Number(day);
}

export function isInstant(text: string): boolean {
  return isDate(text.slice(0, DATE_LENGTH)) && AFTER_DATE.test(text.slice(DATE_LENGTH));
}

function isBase64(text: string): boolean {
  const packed = text.replaceAll(/[ \t\r\n]/g, '');
  return packed.length % 4 === 0 && /^[A-Za-z0-9+/]+={0,2}$/.test(packed);
}

function isXhtml(text: string): boolean {
  const opening = text.slice(0, text.indexOf('>'));
  return /^\s*<(\w+:)?div\s/.test(opening) && opening.includes('http://www.w3.org/1999/xhtml');
}

function written(description: string, rule: RegExp | ((text: string) => boolean)): Primitive {
  return { kind: 'string', format: { description, allows: rule instanceof RegExp ? (text) => rule.test(text) : rule } };
}

function wholeFrom(least: number): Primitive {
  const allows = (digits: string): boolean =>
    /^-?\d+$/.test(digits) && Number(digits) >= least && Number(digits) <= MAX_INTEGER;
  return { kind: 'number', format: { allows, description: `a whole number from ${least} to ${MAX_INTEGER}` } };
}

const uri = written(
  'a URI, without spaces or invisible characters',
  (text) => unpadded(text) === text && !/\s/.test(text),
);

export const PRIMITIVES: ReadonlyMap<string, Primitive> = new Map(
  Object.entries<Primitive>({
    boolean: { kind: 'boolean' },
    decimal: { kind: 'number' },
    integer: wholeFrom(-MAX_INTEGER - 1),
    unsignedInt: wholeFrom(0),
    positiveInt: wholeFrom(1),
    string: { kind: 'string' },
    markdown: { kind: 'string' },
    code: written(
      'a code, without padding, invisible characters or doubled spaces',
      (text) => unpadded(text) === text && !/\s\s/.test(text),
    ),
    id: written('an id: 1 to 64 letters, digits, hyphens or dots', /^[A-Za-z0-9.-]{1,64}$/),
    uri,
    url: uri,
    canonical: uri,
    oid: written(
      'an OID in the form urn:oid:1.2.3',
      (text) => /^urn:oid:[0-2]\.[\d.]*\d$/.test(text) && !/\.(\.|0\d)/.test(text),
    ),
    uuid: written('urn:uuid: and a UUID in lower case', /^urn:uuid:[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/),
    base64Binary: written('base64', isBase64),
    date: written('a date that exists, as YYYY, YYYY-MM or YYYY-MM-DD', isDate),
    dateTime: written(
      'a dateTime that exists, as YYYY, YYYY-MM, YYYY-MM-DD or YYYY-MM-DDThh:mm:ss with a time zone',
      (text) => isDate(text) || isInstant(text),
    ),
    instant: written('an instant that exists, as YYYY-MM-DDThh:mm:ss with a time zone', isInstant),
    time: written('a time, as hh:mm:ss', TIME),
    xhtml: written('a div in the XHTML namespace', isXhtml),
  }),
);
