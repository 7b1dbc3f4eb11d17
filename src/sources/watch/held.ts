// The versions of one resource that the watcher has left in the waiting room, as operators and erasures deal with them.
import type { Intake } from '../../alerts/intake.js';
import { endWaiting } from '../../alerts/waiting-room.js';
import type { Ref } from '../../fhir/reference.js';
import type { Store } from '../../store/store.js';
import { type Waiting, waitingName } from '../../store/waiting/waiting.js';
import { parseVersions, type UpstreamVersion } from '../../store/watch/watch.js';
import { intentOf } from './applied.js';

/** None if the entry has changed since it was read; whatever is then done to it fails at the fence. */
export async function versionsOf({ waiting }: Store, tenant: string, held: Waiting): Promise<UpstreamVersion[]> {
  return parseVersions((await waiting.contentOf(tenant, held)) ?? '[]');
}

/**
 * The versions count as applied from now on, so neither the server's next list nor a poll under way brings them back.
 * The stored state stays as it was, so a later version that is complete and accepted still raises its event.
 */
export async function passOver(intake: Intake, tenant: string, versions: UpstreamVersion[]): Promise<void> {
  for (const version of versions) await intake.takeChanges(tenant, [{ ...intentOf(version), next: 'keep' }]);
}

/** Returns whether an alert of this resource was held. */
export async function giveUpHeld(store: Store, intake: Intake, tenant: string, ref: Ref): Promise<boolean> {
  const passOverAll = async (held: Waiting): Promise<void> =>
    passOver(intake, tenant, await versionsOf(store, tenant, held));
  return (await endWaiting(store, tenant, waitingName('watched', ref), 'given-up', passOverAll)) !== undefined;
}
