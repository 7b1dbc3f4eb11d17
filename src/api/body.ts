// Reads a request's body into JSON within the size limits, whatever its compression and charset.
import type { IncomingMessage } from 'node:http';
import { promisify } from 'node:util';
import { brotliDecompress, gunzip, inflate } from 'node:zlib';
import { parse as parseMediaType } from 'content-type';
import { codeOf } from '../config/setup-error.js';
import { FHIR_JSON, isR4 } from '../fhir/backport.js';
import { readJson } from '../fhir/json.js';
import { MAX_RESOURCE_BYTES, MIB } from '../fhir/limits.js';
import { quoted, type Refusal, tooLarge, unreadable, unsupportedMedia } from '../fhir/outcome.js';
import { decodeText, isGzip } from '../fhir/text.js';

const JSON_TYPES = ['', FHIR_JSON, 'application/json', 'application/json+fhir', 'text/json'];
const INFLATERS = new Map([
  ['gzip', promisify(gunzip)],
  ['x-gzip', promisify(gunzip)],
  ['deflate', promisify(inflate)],
  ['br', promisify(brotliDecompress)],
]);

function overLimit(maxBytes: number): Refusal {
  return tooLarge(`The body is larger than ${maxBytes / MIB} MiB, counted after inflating.`);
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

function charsetOf(contentType: string): string | undefined {
  const { type, parameters } = parseMediaType(contentType);
  const advice = `Send FHIR JSON with "Content-Type: ${FHIR_JSON}".`;
  if (type === 'application/x-www-form-urlencoded') {
    throw unsupportedMedia(`The Content-Type is ${type}, which curl sends unless told otherwise. ${advice}`);
  }
  if (type.includes('xml')) throw unsupportedMedia(`XML is not supported. ${advice}`);
  if (!JSON_TYPES.includes(type))
    throw unsupportedMedia(`The Content-Type ${quoted(type)} is not supported. ${advice}`);
  if (!isR4(parameters.fhirversion)) throw unsupportedMedia('Only fhirVersion=4.0 is supported.');
  return parameters.charset;
}

/** For a route that takes none: the body's JSON, whatever type it claims; or else its text. */
export async function readIdleBody(request: IncomingMessage): Promise<unknown> {
  const text = (await collect(request, MAX_RESOURCE_BYTES)).toString().trim();
  try {
    return text === '' ? undefined : readJson(text);
  } catch {
    return text;
  }
}

export async function readJsonBody(request: IncomingMessage, maxBytes: number): Promise<unknown> {
  const { headers } = request;
  if (Number(headers['content-length']) > maxBytes) throw overLimit(maxBytes);
  const bytes = await collect(request, maxBytes);
  if (bytes.length === 0) return undefined;
  const charset = charsetOf(headers['content-type'] ?? '');
  return readJson(decodeText(await inflated(bytes, headers['content-encoding'], maxBytes), charset));
}
