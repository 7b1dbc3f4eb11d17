// Reads a request's body into JSON within the size limits, whatever its format, compression and charset.
import type { IncomingMessage } from 'node:http';
import { promisify } from 'node:util';
import { brotliDecompress, gunzip, inflate } from 'node:zlib';
import { parse as parseMediaType } from 'content-type';
import { codeOf } from '../config/setup-error.js';
import { FHIR_JSON, FHIR_XML, type Format, isR4 } from '../fhir/backport.js';
import { type JsonObject, objectOf, readingJson, readJson, writeJson } from '../fhir/json.js';
import { MAX_RESOURCE_BYTES, MIB } from '../fhir/limits.js';
import { quoted, Refusal, tooLarge, unreadable, unsupportedMedia } from '../fhir/outcome.js';
import { pausing } from '../fhir/steps.js';
import { decodeText, isGzip } from '../fhir/text.js';
import { looksLikeXml } from '../fhir/xml/decode.js';
import { readXmlInTurns } from '../fhir/xml/read.js';
import { binaryWith } from './binary-content.js';
import { formatOf, isFhirType } from './negotiation.js';

export const FORM = 'application/x-www-form-urlencoded';

/** Each value of a search is held against each subscription, so a form may not be much longer than a URL. */
const MAX_FORM_BYTES = 32 * 1024;

/** Tells a Binary resource that cannot be read from content that only happens to be JSON or XML. */
const NAMES_BINARY = /"resourceType"\s*:\s*"Binary"|<(\w+:)?Binary\s[^<>]{0,500}hl7\.org\/fhir/;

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
  const encoding = declared?.trim().toLowerCase() ?? '';
  if (bytes.length === 0 || encoding === '' || encoding === 'identity') return bytes;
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
  /** What the answer must say about the body that was read. */
  readonly warnings: string[] = [];
  private reading: Promise<unknown> | undefined;

  constructor(
    private readonly request: IncomingMessage,
    private readonly takesXml: boolean,
    /** At a Binary's URL, a body that is no Binary resource is the content of one. */
    private readonly takesContent: boolean,
  ) {}

  readonly json = (maxBytes = MAX_RESOURCE_BYTES): Promise<unknown> =>
    (this.reading ??= this.takesContent ? this.readBinary(maxBytes) : this.read(maxBytes));

  /** For a route that takes none: the body's JSON, whatever type it claims; or else its text. */
  async idle(): Promise<unknown> {
    const bytes = await this.bytes(MAX_RESOURCE_BYTES);
    try {
      if (this.takesXml && looksLikeXml(bytes)) return await this.fromXml(bytes, undefined, MAX_RESOURCE_BYTES);
      const text = decodeText(bytes).trim();
      return text === '' ? undefined : readJson(text);
    } catch {
      return bytes.toString();
    }
  }

  /** The parameters of a search by POST. */
  async form(): Promise<URLSearchParams> {
    const { headers } = this.request;
    const bytes = await this.bytes(MAX_FORM_BYTES);
    if (bytes.length === 0) return new URLSearchParams();
    const { type, parameters } = parseMediaType(headers['content-type'] ?? '');
    // HAPI's client loses the Content-Type of a form when it gzips the request.
    if (type !== FORM && type !== '')
      throw unsupportedMedia(`A search by POST takes a form. Send "Content-Type: ${FORM}".`);
    const text = decodeText(bytes, parameters.charset).trim();
    // It would pass for one unknown parameter, and the search would find everything.
    if (/^[{[<]/.test(text)) throw unreadable('The body is no form. Write it as in a URL: status=active&_count=10.');
    return new URLSearchParams(text);
  }

  /** The body, inflated. Text that is gzipped is recognised without a Content-Encoding; a file may be meant to stay so. */
  private async bytes(maxBytes: number, isText = true): Promise<Buffer> {
    const { headers } = this.request;
    if (Number(headers['content-length']) > maxBytes) throw overLimit(maxBytes);
    const sent = await collect(this.request, maxBytes);
    return inflated(sent, isText && isGzip(sent) ? 'gzip' : headers['content-encoding'], maxBytes);
  }

  private async read(maxBytes: number): Promise<unknown> {
    return this.parse(await this.bytes(maxBytes), maxBytes);
  }

  private async readBinary(maxBytes: number): Promise<unknown> {
    const { headers } = this.request;
    const { type } = parseMediaType(headers['content-type'] ?? '');
    // Neither says what the content is, so the body can only be a resource.
    if (type === '' || type === FORM) return this.read(maxBytes);
    const isText = formatOf(type) !== undefined;
    const bytes = await this.bytes(maxBytes, isText);
    if (isText) {
      const parsed = await this.parse(bytes, maxBytes).catch((error: unknown) => {
        const isMeantAsResource = isFhirType(type) || NAMES_BINARY.test(bytes.toString('latin1').replaceAll('\0', ''));
        if (isMeantAsResource || !(error instanceof Refusal)) throw error;
      });
      const { resourceType } = objectOf(parsed);
      if (resourceType === 'Binary' || (resourceType === undefined && isFhirType(type))) return parsed;
      // The bytes are kept as they came, so nothing that the reading of XML has found applies.
      this.warnings.length = 0;
      if (resourceType !== undefined)
        this.warnings.push('The body is a resource of another type. It was taken as the content of a Binary.');
    }
    if (bytes.length === 0) this.warnings.push('The body is empty, so this Binary has no content.');
    const binary = binaryWith(bytes, headers);
    if (Buffer.byteLength(writeJson(binary)) <= maxBytes) return binary;
    throw tooLarge(
      `A Binary may have ${maxBytes / MIB} MiB in base64, which is about ${(maxBytes / MIB) * 0.75} MiB of content.`,
    );
  }

  private async parse(bytes: Buffer, maxBytes: number): Promise<unknown> {
    if (bytes.length === 0) return undefined;
    const { format, charset } = declaredBy(this.request.headers['content-type'] ?? '', this.takesXml);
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
