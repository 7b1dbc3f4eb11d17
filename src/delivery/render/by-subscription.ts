// The one place that picks a renderer, by what the subscription has asked for and whatever its channel.
import { FHIR_XML } from '../../fhir/backport.js';
import type { LossReporter } from '../../telemetry/xml-losses.js';
import { JsonRenderer } from './json/bundle.js';
import type { BundleStyle, Renderer } from './renderer.js';
import { XmlRenderer } from './xml/bundle.js';

export function rendererBySubscription(style: BundleStyle, reportLosses: LossReporter): Renderer {
  const json = new JsonRenderer(style);
  const xml = new XmlRenderer(style, reportLosses);
  return {
    render: (notification) => {
      // `$events` is an answer of the API, whose format is the request's to choose.
      const isXml = notification.subscription.definition.payload === FHIR_XML && notification.type !== 'query-event';
      return (isXml ? xml : json).render(notification);
    },
  };
}
