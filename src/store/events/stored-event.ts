// An event in the form that parts/append.lua stores.
import type { Ref } from '../../fhir/reference.js';
import { tenantKey } from '../../redis/keys.js';
import type { Cipher } from '../encryption/cipher.js';
import { encodeEvent, type Snapshot } from './snapshot.js';

export interface NewEvent {
  snapshot: Snapshot;
  topic: string;
  subscriptions: string[];
}

export function encryptEvent(
  cipher: Cipher,
  tenant: string,
  snapshot: Snapshot,
): { id: string; at: number; sealed: string; refs: Ref[] } {
  return {
    id: snapshot.id,
    at: snapshot.timestamp,
    sealed: cipher.encryptCompressed(encodeEvent(snapshot), tenantKey(tenant, 'event', snapshot.id)),
    refs: snapshot.resources.filter(({ uuid }) => uuid === undefined).map(({ ref }) => ref),
  };
}
