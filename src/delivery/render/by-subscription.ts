// The one place that picks a renderer, by what the subscription has asked for and whatever its channel.
import { FHIR_JSON, FHIR_XML } from '../../fhir/backport.js';
import { encryptFor } from '../../network/jwe.js';
import type { LossReporter } from '../../telemetry/xml-losses.js';
import { envelope } from './envelope.js';
import { JsonRenderer } from './json/bundle.js';
import type { BundleStyle, Renderer } from './renderer.js';
import { XmlRenderer } from './xml/bundle.js';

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
