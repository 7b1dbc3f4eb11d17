// A resource as the store holds it.
import { z } from 'zod';
import type { Ref } from '../../fhir/reference.js';
import { tenantKey } from '../../redis/keys.js';
import type { Cipher } from '../encryption/cipher.js';

export const appliedVersions = z.object({
  updatedAt: z.number(),
  versions: z.array(z.string()),
  deletedAt: z.number().optional(),
});
export const resourceState = z.enum(['absent', 'live', 'stub', 'deleted']);

/** The newest time applied from a watched server, the versions applied since it was reached, and the time of the last deletion. */
export type AppliedVersions = z.output<typeof appliedVersions>;

export interface StoredResource {
  ref: Ref;
  /** 0 if it was never written. */
  version: number;
  state: z.output<typeof resourceState>;
  /** JSON, when it is live or a stub. */
  text?: string;
  upstream?: AppliedVersions;
}

export function encryptResource(
  cipher: Cipher,
  tenant: string,
  ref: Ref,
  text: string | undefined,
): string | undefined {
  return text === undefined ? undefined : cipher.encryptCompressed(text, tenantKey(tenant, 'resource', ref));
}
