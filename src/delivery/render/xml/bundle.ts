// Bundles in XML. They are converted from the JSON ones, so the two cannot come to say different things.
import { type ContentLevel, FHIR_XML } from '../../../fhir/backport.js';
import { objectOf, plainObject, readOwnJson } from '../../../fhir/json.js';
import { writeEntries, writeXml, type Xml } from '../../../fhir/xml/write.js';
import type { Snapshot } from '../../../store/events/snapshot.js';
import type { LossReporter } from '../../../telemetry/xml-losses.js';
import { bundleStart, resourceEntries } from '../json/bundle.js';
import { eventParts } from '../json/status.js';
import type { BundleStyle, Notification, Rendered, Renderer } from '../renderer.js';

const MEDIA_TYPE = `${FHIR_XML}; charset=utf-8`;

export class XmlRenderer implements Renderer {
  /** An event's resources are converted once for all its subscribers, and kept as long as the event is cached. */
  private readonly shared = new WeakMap<Snapshot, Partial<Record<ContentLevel, Xml>>>();

  constructor(
    private readonly style: BundleStyle,
    private readonly reportLosses: LossReporter,
  ) {}

  render(notification: Notification): Rendered {
    const { events, content } = notification;
    const listed = events.map(({ number, snapshot }) => ({ number, parts: eventParts(snapshot, content, this.style) }));
    const start = plainObject(`${bundleStart(notification, listed, this.style)}]}`);
    const { text, losses } = writeXml(start, this.entriesOf(notification));
    return { mediaType: MEDIA_TYPE, body: Buffer.from(text), warnings: losses.map(({ message }) => message) };
  }

  private entriesOf(notification: Notification): Xml {
    const [only, ...others] = notification.events;
    if (!only || others.length > 0) return this.convert(notification);
    const byLevel = this.shared.get(only.snapshot) ?? {};
    this.shared.set(only.snapshot, byLevel);
    return (byLevel[notification.content] ??= this.convert(notification));
  }

  private convert({ subscription, events, content }: Notification): Xml {
    const snapshots = events.map(({ snapshot }) => snapshot);
    const entries = resourceEntries(snapshots, content, this.style);
    const xml = writeEntries(entries.map((entry) => objectOf(readOwnJson(entry))));
    if (xml.losses.length > 0)
      this.reportLosses(subscription.tenant, snapshots[0]?.resources[0]?.ref ?? '', xml.losses);
    return xml;
  }
}
