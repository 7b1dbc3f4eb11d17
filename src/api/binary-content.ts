// A Binary as its content, which is how R4 lets a client write and read one: the bytes, under their own media type.
import type { IncomingHttpHeaders } from 'node:http';
import { type JsonObject, objectOf, plainObject, textOf } from '../fhir/json.js';
import { problem, Refusal } from '../fhir/outcome.js';
import { PRIMITIVES } from '../fhir/primitives.js';
import { tidied } from '../fhir/tidy.js';
import type { Reply } from './route.js';

/** The URLs of a Binary's create, read, vread, update and delete. */
const BINARY_PATH = /\/fhir\/Binary(\/[^/$]+(\/_history\/[^/]+)?)?\/?$/;

/** A publisher wrote the values, so only those go into a header that cannot break it. */
const MEDIA_TYPE = /^[\w!#$&^.+-]{1,127}\/[\w!#$&^.+-]{1,127}( *;[ -~]{0,500})?$/;
const PLAIN_REFERENCE = /^[!-~]{1,500}$/;

/** The content may be HTML or SVG with a script, and the console's token lives on this origin. */
const AS_DOWNLOAD = { 'Content-Disposition': 'attachment', 'Content-Security-Policy': "sandbox; default-src 'none'" };

export function isBinaryPath(path: string): boolean {
  return BINARY_PATH.test(path);
}

/** The Binary that an upload stands for. */
export function binaryWith(content: Buffer, headers: IncomingHttpHeaders): JsonObject {
  const reference = headers['x-security-context']?.toString();
  return {
    resourceType: 'Binary',
    contentType: headers['content-type']?.replaceAll(/\s+/g, ' '),
    ...(reference && { securityContext: { reference } }),
    ...(content.length > 0 && { data: content.toString('base64') }),
  };
}

/** The reply with a Binary's content as its body. Nothing if it has no Binary, or `isWanted` declines the media type. */
export function asContent(reply: Reply, isWanted: (mediaType: string) => boolean): Reply | undefined {
  const resource = typeof reply.body === 'string' ? plainObject(reply.body) : {};
  if (resource.resourceType !== 'Binary') return undefined;
  const { contentType, securityContext, data = '' } = tidied(resource);
  const type = MEDIA_TYPE.exec(textOf(contentType) ?? '')?.[0] ?? 'application/octet-stream';
  if (!isWanted(type)) return undefined;
  // Node would skip what it cannot decode, and a damaged document would pass for a whole one.
  if (typeof data !== 'string' || (data !== '' && !PRIMITIVES.get('base64Binary')?.format?.allows(data))) {
    const message = 'Binary.data is not base64, so it has no content to serve. Ask for application/fhir+json.';
    throw new Refusal(406, [problem('not-supported', message, 'Binary.data')]);
  }
  const context = PLAIN_REFERENCE.exec(textOf(objectOf(securityContext).reference) ?? '')?.[0];
  return {
    ...reply,
    body: Buffer.from(data, 'base64'),
    headers: {
      ...reply.headers,
      ...AS_DOWNLOAD,
      'Content-Type': type,
      ...(context && { 'X-Security-Context': context }),
    },
  };
}
