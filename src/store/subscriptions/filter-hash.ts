// Tells the scripts, which cannot read filters, which subscriptions get the same events and so can share a log.
import type { Cipher } from '../encryption/cipher.js';
import type { Definition } from './subscription.js';

const KIN_LENGTH = 12;

export function filterHashOf(cipher: Cipher, tenant: string, { topic, filters, content }: Definition): string {
  return cipher.digest(JSON.stringify([tenant, topic, filters.toSorted(), content])).slice(0, KIN_LENGTH);
}
