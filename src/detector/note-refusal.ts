// Puts an alert that reached nobody where operators see it, whichever way it came.
import type { Principal } from '../access/principal.js';
import type { Refusal } from '../fhir/outcome.js';
import type { Ref } from '../fhir/reference.js';
import type { Store } from '../store/store.js';
import type { AuditTrail } from '../telemetry/audit.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Topic } from '../topics/topic.js';

/** Audits, counts and records an alert that reached nobody. A search finds it by the patients and cases in `texts`. */
export async function noteRefusal(
  { store, audit, metrics }: { store: Store; audit: AuditTrail; metrics: Metrics },
  principal: Principal,
  { ref, texts }: { ref: Ref; texts: string[] },
  lost: (Topic | undefined)[],
  { status, message }: Refusal,
): Promise<void> {
  const { tenant, name } = principal;
  audit.action(principal, 'refuse', ref, [status, ...lost.flatMap((topic) => topic?.url ?? [])].join(' '));
  for (const topic of lost) metrics.alertsRefused.inc({ topic: topic?.url ?? '', tenant });
  const [topic] = lost;
  await store.refusals.note(
    tenant,
    { ref, topic: topic?.url, at: Date.now(), by: name, status, cause: message },
    texts,
  );
}
