import { z } from 'zod';
import { CONTENT_LEVELS, SUBSCRIPTION_STATUSES } from '../../fhir/backport.js';
import { tenantKey } from '../keys.js';
import type { Sealer } from '../sealing/sealer.js';

export interface SubscriptionKey {
  tenant: string;
  id: string;
}

/** What the subscriber asked for. It is stored sealed. */
const definitionSchema = z.object({
  /** The Subscription as written, less what the broker fills in, and with its headers masked. */
  resource: z.string(),
  topic: z.string(),
  filters: z.array(z.string()),
  endpoint: z.string(),
  headers: z.array(z.tuple([z.string(), z.string()])),
  content: z.enum(CONTENT_LEVELS),
  heartbeatMs: z.number(),
  timeoutMs: z.number(),
  /** Newest first. One that has been replaced co-signs until its time. */
  secrets: z.array(z.object({ secret: z.string(), until: z.number().optional() })),
});
export type Definition = z.output<typeof definitionSchema>;

const number = z.string().transform(Number);

/** Where the subscription stands. Times are milliseconds since 1970, with 0 for none. */
const stateSchema = z.object({
  owner: z.string(),
  /** Counts the subscriber's writes: FHIR's versionId. */
  version: number,
  updatedAt: number,
  /** Counts every change that a concurrent writer must not miss. */
  revision: number,
  status: z.enum(SUBSCRIPTION_STATUSES),
  statusSince: number,
  end: number,
  pausedAt: number,
  /** The number up to which every event is delivered or a dead letter. */
  cursor: number,
  lastAttemptAt: number,
  /** Failed attempts at the waiting event, which set its place in the retry schedule. */
  failures: number,
  failingSince: number,
  retryAt: number,
  errorReason: z.string(),
  errorText: z.string(),
  rejectedNumber: number,
  rejections: number,
  /** Dead letters since the last delivered event. */
  deadStreak: number,
});
export type State = z.output<typeof stateSchema>;

/** The cursor is moved by the scripts alone. */
export type StatePatch = Partial<Omit<State, 'owner' | 'cursor'>>;

export interface Subscription extends SubscriptionKey, State {
  definition: Definition;
  /** The number of the newest event. */
  count: number;
  /** When the owner's last token expires; infinite for an owner without tokens of the broker's own. */
  ownerValidUntil: number;
}

export function fieldsOf(flat: string[]): Record<string, string | undefined> {
  const fields: Record<string, string | undefined> = {};
  for (let at = 0; at < flat.length; at += 2) fields[flat[at] ?? ''] = flat[at + 1];
  return fields;
}

export function readState(fields: object): State {
  return stateSchema.parse(fields);
}

export function ownerExpiry(stored: number): number {
  return stored < 0 ? Infinity : stored;
}

export function sealDefinition(sealer: Sealer, { tenant, id }: SubscriptionKey, definition: Definition): string {
  return sealer.seal(JSON.stringify(definition), tenantKey(tenant, 'subscription', id));
}

export function openDefinition(sealer: Sealer, { tenant, id }: SubscriptionKey, sealed: string): Definition {
  return definitionSchema.parse(JSON.parse(sealer.open(sealed, tenantKey(tenant, 'subscription', id))));
}
