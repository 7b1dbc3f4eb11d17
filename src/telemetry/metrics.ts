// The counters and histograms that each process keeps of its own work.
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';

export const PREFIX = 'maia_broker_';

const SECONDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60];

/** What this process has done. Each figure counts only that, so sums over processes are right. */
export class Metrics {
  readonly registry = new Registry();

  readonly eventsDetected = this.counter('events_detected_total', 'Events committed.', ['topic', 'tenant']);
  readonly triggerFailures = this.counter('trigger_failures_total', 'Writes on which a topic could not be evaluated.', [
    'topic',
    'tenant',
  ]);
  readonly alertsRefused = this.counter('alerts_refused_total', 'Refused writes that would have caused an event.', [
    'topic',
    'tenant',
  ]);
  readonly alertsUnmatched = this.counter('alerts_unmatched_total', 'Alerts that no subscription wanted.', [
    'topic',
    'tenant',
  ]);
  readonly deliveries = this.counter('deliveries_total', 'Delivery attempts.', ['type', 'outcome', 'tenant']);
  readonly failures = this.counter('delivery_failures_total', 'Failed attempts, by cause.', [
    'type',
    'reason',
    'tenant',
  ]);
  readonly retries = this.counter('retries_total', 'Attempts at an event that had failed before.', ['tenant']);
  readonly deadLetters = this.counter('dead_letters_total', 'Events that became dead letters.', ['tenant']);
  readonly xmlIncomplete = this.counter('xml_incomplete_total', 'Conversions to XML that could not carry everything.', [
    'tenant',
  ]);
  readonly websocketsClosed = this.counter('websockets_closed_total', 'Websockets closed, by cause.', ['reason']);
  readonly websockets = new Gauge({
    name: `${PREFIX}websockets`,
    help: 'Open websockets, by whether they have been bound.',
    labelNames: ['state'],
    registers: [this.registry],
  });
  readonly apiRequests = this.counter('api_requests_total', 'API requests answered.', [
    'method',
    'route',
    'status',
    'tenant',
  ]);

  readonly acceptToDelivery = this.histogram(
    'accept_to_delivery_seconds',
    "From an event's commit to its first successful delivery.",
    ['tenant'],
    [...SECONDS, 300, 3600, 86_400],
  );
  readonly attemptDuration = this.histogram(
    'attempt_duration_seconds',
    'How long receivers take.',
    ['type', 'tenant'],
    SECONDS,
  );
  readonly heartbeatDelay = this.histogram(
    'heartbeat_delay_seconds',
    'How long after its time a heartbeat left.',
    ['tenant'],
    SECONDS,
  );
  readonly apiDuration = this.histogram(
    'api_request_duration_seconds',
    'How long the API takes.',
    ['route', 'tenant'],
    SECONDS,
  );

  /** `roles` are what this process does, so that a rule can notice when none does. */
  constructor(roles: ('api' | 'worker')[], certificateEndsAt: number | undefined) {
    const registers = [this.registry];
    const role = new Gauge({ name: `${PREFIX}role`, help: 'What this process does.', labelNames: ['role'], registers });
    for (const each of roles) role.set({ role: each }, 1);
    new Gauge({
      name: `${PREFIX}certificate_expiry_seconds`,
      help: 'Until the certificate that this process has loaded ends.',
      labelNames: ['kind'],
      registers,
      collect(): void {
        if (certificateEndsAt !== undefined) this.set({ kind: 'client' }, (certificateEndsAt - Date.now()) / 1000);
      },
    });
  }

  includeProcessMetrics(): void {
    collectDefaultMetrics({ register: this.registry, prefix: PREFIX });
    // These gauges are named like counters, which Prometheus's linter rejects; each has a twin by type.
    for (const kind of ['handles', 'requests', 'resources']) {
      this.registry.removeSingleMetric(`${PREFIX}nodejs_active_${kind}_total`);
    }
  }

  private counter<Label extends string>(name: string, help: string, labelNames: Label[]): Counter<Label> {
    return new Counter({ name: PREFIX + name, help, labelNames, registers: [this.registry] });
  }

  private histogram<Label extends string>(
    name: string,
    help: string,
    labelNames: Label[],
    buckets: number[],
  ): Histogram<Label> {
    return new Histogram({ name: PREFIX + name, help, labelNames, buckets, registers: [this.registry] });
  }
}
