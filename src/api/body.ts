// Reads a request's body into JSON within the size limits, whatever its format, compression and charset.
import type { IncomingMessage } from 'node:http';
import { promisify } from 'node:util';
import { brotliDecompress, gunzip, inflate } from 'node:zlib';
import { parse as parseMediaType } from 'content-type';
import { codeOf } from '../config/setup-error.js';
import { FHIR_JSON, FHIR_XML, type Format, isR4 } from '../fhir/backport.js';
import { type JsonObject, readingJson, readJson } from '../fhir/json.js';
import { MAX_RESOURCE_BYTES, MIB } from '../fhir/limits.js';
import { quoted, type Refusal, tooLarge, unreadable, unsupportedMedia } from '../fhir/outcome.js';
import { pausing } from '../fhir/steps.js';
import { decodeText, isGzip } from '../fhir/text.js';
import { looksLikeXml } from '../fhir/xml/decode.js';
import { readXmlInTurns } from '../fhir/xml/read.js';
import { formatOf } from './negotiation.js';

export const FORM = 'application/x-www-form-urlencoded';

/** Each value of a search is held against each subscription, so a form may not be much longer than a URL. */
const MAX_FORM_BYTES = 32 * 1024;

const INFLATERS = new Map([
  ['gzip', promisify(gunzip)],
  ['x-gzip', promisify(gunzip)],
  ['deflate', promisify(inflate)],
  ['br', promisify(brotliDecompress)],
]);

function overLimit(maxBytes: number): Refusal {
  const limit = maxBytes < MIB ? `${maxBytes / 1024} KiB` : `${maxBytes / MIB} MiB`;
  return tooLarge(`The body is larger than ${limit}, counted after inflating.`);
}

/** Refuses as soon as the limit is passed. What else arrives is thrown away, so that the client can read the refusal. */
function collect(request: IncomingMessage, maxBytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const keep = (chunk: Buffer): void => {
      chunks.push(chunk);
      size += chunk.length;
      if (size <= maxBytes) return;
      request.off('data', keep);
      chunks.length = 0;
      reject(overLimit(maxBytes));
    };
    const brokeOff = (): void => reject(unreadable('The request broke off before its body was complete.'));
    if (request.destroyed) brokeOff();
    request
      .on('data', keep)
      .on('error', brokeOff)
      .on('end', () => resolve(Buffer.concat(chunks)));
  });
}

async function inflated(bytes: Buffer, declared: string | undefined, maxBytes: number): Promise<Buffer> {
  const encoding = isGzip(bytes) ? 'gzip' : (declared?.trim().toLowerCase() ?? '');
  if (encoding === '' || encoding === 'identity') return bytes;
  const inflater = INFLATERS.get(encoding);
  if (!inflater) throw unsupportedMedia(`The Content-Encoding ${quoted(encoding)} is not supported; use gzip or none.`);
  try {
    return await inflater(bytes, { maxOutputLength: maxBytes });
  } catch (error) {
    if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE') throw overLimit(maxBytes);
    throw unreadable(`The body is not valid ${encoding}.`);
  }
}

interface Declared {
  /** Nothing without a Content-Type. */
  format: Format | undefined;
  charset: string | undefined;
}

function declaredBy(contentType: string, takesXml: boolean): Declared {
  const { type, parameters } = parseMediaType(contentType);
  const format = formatOf(type);
  const advice = `Send FHIR JSON with "Content-Type: ${FHIR_JSON}"${takesXml ? `, or XML with ${FHIR_XML}` : ''}.`;
  if (type === FORM) {
    throw unsupportedMedia(`The Content-Type is ${type}, which curl sends unless told otherwise. ${advice}`);
  }
  if (format === FHIR_XML && !takesXml) throw unsupportedMedia('XML is taken only under /fhir. Send JSON.');
  if (type !== '' && !format) throw unsupportedMedia(`The Content-Type ${quoted(type)} is not supported. ${advice}`);
  if (!isR4(parameters.fhirversion)) throw unsupportedMedia('Only fhirVersion=4.0 is supported.');
  return { format, charset: parameters.charset };
}

/** One request's body. It is read when it is first asked for, and routes see it as JSON whichever format it came in. */
export class RequestBody {
  /** What the answer must say about the XML that was read. */
  readonly warnings: string[] = [];
  private reading: Promise<unknown> | undefined;

  constructor(
    private readonly request: IncomingMessage,
    private readonly takesXml: boolean,
  ) {}

  readonly json = (maxBytes = MAX_RESOURCE_BYTES): Promise<unknown> => (this.reading ??= this.read(maxBytes));

  /** For a route that takes none: the body's JSON, whatever type it claims; or else its text. */
  async idle(): Promise<unknown> {
    const bytes = await collect(this.request, MAX_RESOURCE_BYTES);
    const text = bytes.toString().trim();
    try {
      if (this.takesXml && looksLikeXml(bytes)) return await this.fromXml(bytes, undefined, MAX_RESOURCE_BYTES);
      return text === '' ? undefined : readJson(text);
    } catch {
      return text;
    }
  }

  /** The parameters of a search by POST. */
  async form(): Promise<URLSearchParams> {
    const { headers } = this.request;
    const sent = await collect(this.request, MAX_FORM_BYTES);
    if (sent.length === 0) return new URLSearchParams();
    const { type, parameters } = parseMediaType(headers['content-type'] ?? '');
    if (type !== FORM) throw unsupportedMedia(`A search by POST takes a form. Send "Content-Type: ${FORM}".`);
    const text = decodeText(
      await inflated(sent, headers['content-encoding'], MAX_FORM_BYTES),
      parameters.charset,
    ).trim();
    // It would pass for one unknown parameter, and the search would find everything.
    if (/^[{[<]/.test(text)) throw unreadable('The body is no form. Write it as in a URL: status=active&_count=10.');
    return new URLSearchParams(text);
  }

  private async read(maxBytes: number): Promise<unknown> {
    const { headers } = this.request;
    if (Number(headers['content-length']) > maxBytes) throw overLimit(maxBytes);
    const sent = await collect(this.request, maxBytes);
    if (sent.length === 0) return undefined;
    const { format, charset } = declaredBy(headers['content-type'] ?? '', this.takesXml);
    const bytes = await inflated(sent, headers['content-encoding'], maxBytes);
    const isXml = this.takesXml && looksLikeXml(bytes);
    if (isXml && format === FHIR_JSON)
      throw unsupportedMedia(`This is XML, but the Content-Type says JSON. Send "Content-Type: ${FHIR_XML}".`);
    if (format === FHIR_XML && /^\s*[[{]/.test(bytes.toString('latin1', 0, 100)))
      throw unsupportedMedia(`This is JSON, but the Content-Type says XML. Send "Content-Type: ${FHIR_JSON}".`);
    if (isXml || format === FHIR_XML) return this.fromXml(bytes, charset, maxBytes);
    return pausing(readingJson(decodeText(bytes, charset)));
  }

  private async fromXml(bytes: Buffer, charset: string | undefined, maxBytes: number): Promise<JsonObject> {
    const { resource, warnings } = await readXmlInTurns(bytes, charset, maxBytes);
    this.warnings.push(...warnings.map(({ message }) => message));
    return resource;
  }
}
