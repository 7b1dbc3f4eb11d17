// Lets operators see that XML went out without something that the stored JSON has.
import type { Finding } from '../fhir/outcome.js';
import type { Logger } from './log.js';
import type { Metrics } from './metrics.js';

/** `source` is an event's focus or a route's pattern. */
export type LossReporter = (tenant: string, source: string, losses: Finding[]) => void;

export function lossReporter(metrics: Metrics, log: Logger): LossReporter {
  return (tenant, source, losses) => {
    metrics.xmlIncomplete.inc({ tenant });
    // A message may quote a key of the publisher's, and that could be anything.
    const places = [...new Set(losses.flatMap(({ expression }) => expression ?? []))];
    log.warn({ tenant, source, places }, 'XML could not carry all of a resource; $validate names the flaws');
  };
}
