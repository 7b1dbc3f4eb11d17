// The bundle in which an encrypted one travels: a status that names no resource, and one Binary.
import { randomUUID } from 'node:crypto';
import { FHIR_XML, type Format } from '../../fhir/backport.js';
import { plainObject } from '../../fhir/json.js';
import { writeXml } from '../../fhir/xml/write.js';
import { JWE_MEDIA_TYPE } from '../../network/jwe.js';
import { bundleStart, entry, exchange } from './json/bundle.js';
import { eventParts } from './json/status.js';
import { type BundleStyle, type Notification, type Rendered, TEST_LABELS } from './renderer.js';

function binaryEntry(jwe: string, { isTest }: Notification, style: BundleStyle): string {
  const id = randomUUID();
  const binary = {
    resourceType: 'Binary',
    id,
    meta: isTest ? { security: TEST_LABELS } : undefined,
    contentType: JWE_MEDIA_TYPE,
    data: Buffer.from(jwe).toString('base64'),
  };
  return entry(`urn:uuid:${id}`, JSON.stringify(binary), exchange('GET', `Binary/${id}`), style);
}

/** It has no warnings: they name elements of what is inside, which says the same in its tags. */
export function envelope(jwe: string, notification: Notification, format: Format, style: BundleStyle): Rendered {
  const events = notification.events.map(({ number, snapshot }) => ({
    number,
    parts: eventParts(snapshot, 'empty', style),
  }));
  const json = `${bundleStart(notification, events, style)},${binaryEntry(jwe, notification, style)}]}`;
  const text = format === FHIR_XML ? writeXml(plainObject(json)).text : json;
  return { mediaType: `${format}; charset=utf-8`, body: Buffer.from(text) };
}
