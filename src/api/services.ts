// The parts of the broker that routes can work with. Each group of routes names those that it uses.
import type { Settings } from '../config/settings.js';
import type { BundleStyle, Renderer } from '../delivery/render/renderer.js';
import type { TestSender } from '../delivery/test-sender.js';
import type { Intake } from '../alerts/intake.js';
import type { Outbound } from '../network/outbound.js';
import type { AuditTrail } from '../telemetry/audit.js';
import type { Summaries } from '../operator/summaries.js';
import type { MetricsPage } from '../operator/metrics-page.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Traffic } from '../telemetry/traffic.js';
import type { Relay } from '../sources/relay/relay.js';
import type { OpenLink } from '../sources/relay/link/open-link.js';
import type { Store } from '../store/store.js';
import type { DeliveryPolicy } from '../subscriptions/policy.js';
import type { Registry } from '../subscriptions/registry.js';
import type { Catalog } from '../topics/catalog.js';

export interface Services {
  settings: Settings;
  publicUrl: string;
  style: BundleStyle;
  renderer: Renderer;
  testSender: TestSender;
  policy: DeliveryPolicy;
  /** Of the client certificate, if there is one. */
  certificateEndsAt: number | undefined;
  catalog: Catalog;
  outbound: Outbound;
  store: Store;
  intake: Intake;
  relay: Relay;
  /** Only with BROKER_RELAY_URL. */
  link: OpenLink | undefined;
  registry: Registry;
  audit: AuditTrail;
  metrics: Metrics;
  traffic: Traffic;
  summaries: Summaries;
  metricsPage: MetricsPage;
}

export type Uses<Name extends keyof Services> = Pick<Services, Name>;
