import type { Settings } from '../config/settings.js';
import type { Dialect } from '../delivery/status.js';
import type { Writer } from '../detector/writer.js';
import type { AuditTrail } from '../telemetry/audit.js';
import type { Census } from '../operator/summaries.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Scraper } from '../operator/metrics-page.js';
import type { Traffic } from '../telemetry/traffic.js';
import type { Store } from '../store/store.js';
import type { Registry } from '../subscriptions/registry.js';
import type { Catalog } from '../topics/catalog.js';

/** What the routes work with. */
export interface Services {
  settings: Settings;
  publicUrl: string;
  dialect: Dialect;
  catalog: Catalog;
  store: Store;
  writer: Writer;
  registry: Registry;
  audit: AuditTrail;
  metrics: Metrics;
  traffic: Traffic;
  census: Census;
  scraper: Scraper;
}
