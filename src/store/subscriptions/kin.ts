// Tells the scripts, which cannot read filters, which subscriptions get the same events and so can share a log.
import type { Sealer } from '../sealing/sealer.js';
import type { Definition } from './subscription.js';

const KIN_LENGTH = 12;

/** Empty, which shares with nobody, while a process runs that could not read a shared log. */
export function kinOf(sealer: Sealer, tenant: string, { topic, filters, content }: Definition): string {
  if (!sealer.allReadFormat2) return '';
  return sealer.digest(JSON.stringify([tenant, topic, filters.toSorted(), content])).slice(0, KIN_LENGTH);
}
