import type { Settings } from '../config/settings.js';
import type { BundleStyle } from '../delivery/render/json/status.js';
import type { Writer } from '../detector/writer.js';
import type { AuditTrail } from '../telemetry/audit.js';
import type { Summaries } from '../operator/summaries.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { MetricsPage } from '../operator/metrics-page.js';
import type { Traffic } from '../telemetry/traffic.js';
import type { Store } from '../store/store.js';
import type { Registry } from '../subscriptions/registry.js';
import type { Catalog } from '../topics/catalog.js';

/** What the routes work with. */
export interface Services {
  settings: Settings;
  publicUrl: string;
  style: BundleStyle;
  catalog: Catalog;
  store: Store;
  writer: Writer;
  registry: Registry;
  audit: AuditTrail;
  metrics: Metrics;
  traffic: Traffic;
  summaries: Summaries;
  metricsPage: MetricsPage;
}
