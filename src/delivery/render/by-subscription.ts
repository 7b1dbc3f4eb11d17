// The one place that picks a renderer, by what the subscription has asked for and whatever its channel.
import { randomUUID } from 'node:crypto';
import { FHIR_JSON, FHIR_XML, type Format } from '../../fhir/backport.js';
import { plainObject } from '../../fhir/json.js';
import { writeXml } from '../../fhir/xml/write.js';
import { encryptFor, JWE_MEDIA_TYPE } from '../../network/jwe.js';
import type { LossReporter } from '../../telemetry/xml-losses.js';
import { bundleStart, entry, exchange, JsonRenderer } from './json/bundle.js';
import { eventParts } from './json/status.js';
import { type BundleStyle, type Notification, type Rendered, type Renderer, TEST_LABELS } from './renderer.js';
import { XmlRenderer } from './xml/bundle.js';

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

/**
 * The bundle in which an encrypted one travels: a status that names no resource, and one Binary.
 * It has no warnings: they name elements of what is inside, which says the same in its tags.
 */
function envelope(jwe: string, notification: Notification, format: Format, style: BundleStyle): Rendered {
  const events = notification.events.map(({ number, snapshot }) => ({
    number,
    parts: eventParts(snapshot, 'empty', style),
  }));
  const json = `${bundleStart(notification, events, style)},${binaryEntry(jwe, notification, style)}]}`;
  const text = format === FHIR_XML ? writeXml(plainObject(json)).text : json;
  return { mediaType: `${format}; charset=utf-8`, body: Buffer.from(text) };
}

export function rendererBySubscription(style: BundleStyle, reportLosses: LossReporter): Renderer {
  const renderers = { [FHIR_JSON]: new JsonRenderer(style), [FHIR_XML]: new XmlRenderer(style, reportLosses) };

  return {
    render: (notification) => {
      const { subscription, type, askedFormat } = notification;
      const { payload, encryptionKey } = subscription.definition;
      // `$events` is an answer of the API, which converts it to the request's format, except for what is encrypted.
      const format = type === 'query-event' ? FHIR_JSON : payload;
      if (!encryptionKey || type === 'handshake' || type === 'heartbeat') return renderers[format].render(notification);

      const inner = askedFormat ?? format;
      return encryptFor(encryptionKey, renderers[inner].render(notification).body, inner).then((jwe) =>
        envelope(jwe, notification, format, style),
      );
    },
  };
}
