// An operator's way out of an alert that will never be complete.
import { notFound } from '../../fhir/outcome.js';
import type { Ref } from '../../fhir/reference.js';
import type { Store } from '../../store/store.js';
import type { Writer } from '../../detector/writer.js';
import { intentOf } from './applied.js';

/**
 * Gives up a held alert. Its versions count as seen, but the stored state stays as it was,
 * so a later version that is complete and accepted is still news.
 */
export async function dismissHeld(store: Store, writer: Writer, tenant: string, ref: Ref): Promise<void> {
  const hold = await store.watch.held(tenant, ref);
  if (!hold) throw notFound('No such alert is held.');
  for (const version of hold.versions) await writer.write(tenant, [{ ...intentOf(version), next: 'keep' }]);
  await store.watch.release(tenant, ref);
}
