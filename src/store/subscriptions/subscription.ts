// A stored subscription: what its owner asked for, and where its delivery stands.
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import { CHANNEL_TYPES, CONTENT_LEVELS, FHIR_JSON, FORMATS, SUBSCRIPTION_STATUSES } from '../../fhir/backport.js';
import { MIB } from '../../fhir/limits.js';
import { oncePer } from '../../fhir/once.js';
import { ENDINGS } from '../bindings/endings.js';
import { tenantKey } from '../../redis/keys.js';
import { fieldsOf, flag, fromJson, named } from '../../redis/reply.js';
import type { Cipher } from '../encryption/cipher.js';

export interface SubscriptionKey {
  tenant: string;
  id: string;
}

/** A patient's resource ids, and the search terms of their identifiers. */
const patientNames = z.object({ ids: z.array(z.string()), identifiers: z.array(z.string()) });
export type PatientNames = z.output<typeof patientNames>;

const mergeSchema = z.object({ at: z.number(), replaced: patientNames, survivor: patientNames });
export type Merge = z.output<typeof mergeSchema>;

export const CLIENT_AUTH_METHODS = ['basic', 'post'] as const;

/** The OAuth2 client as which the broker calls an endpoint. */
const endpointClient = z.object({
  tokenUrl: z.string(),
  id: z.string(),
  secret: z.string(),
  method: z.enum(CLIENT_AUTH_METHODS),
  scope: z.string().optional(),
  /**
   * For `private_key_jwt`, with the key as a JWK. The secret is then empty: a process of a release without this field
   * can still read the subscription, and fails to log in.
   */
  assertion: z.object({ key: z.string(), audience: z.string() }).optional(),
});
export type EndpointClient = z.output<typeof endpointClient>;

/** What the subscriber asked for. It is stored encrypted. */
const definitionSchema = z.object({
  /** The Subscription as written, less what the broker fills in, and with its headers masked. */
  resource: z.string(),
  topic: z.string(),
  filters: z.array(z.string()),
  channelType: z.enum(CHANNEL_TYPES).default('rest-hook'),
  /** Empty for a websocket. */
  endpoint: z.string(),
  headers: z.array(z.tuple([z.string(), z.string()])),
  payload: z.enum(FORMATS).default(FHIR_JSON),
  content: z.enum(CONTENT_LEVELS),
  heartbeatMs: z.number(),
  timeoutMs: z.number(),
  /** Newest first. One that has been replaced co-signs until its time. */
  secrets: z.array(z.object({ secret: z.string(), until: z.number().optional() })),
  /** Those that its filters have not followed. */
  merges: z.array(mergeSchema).optional(),
  /** The public RSA key for which its events are encrypted. */
  encryptionKey: z.object({ n: z.string(), e: z.string(), kid: z.string() }).optional(),
  oauth: endpointClient.optional(),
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
  /** Failed attempts at the waiting event or, in `error`, at the handshake, which set its place in the retry schedule. */
  failures: number,
  failingSince: number,
  retryAt: number,
  errorReason: z.string(),
  errorText: z.string(),
  rejectedNumber: number,
  rejections: number,
  /** Dead letters since the last delivered event. */
  deadStreak: number,

  // Subscriptions that were stored without the following fields read as their defaults.
  /** 1 while the present endpoint has never taken anything. */
  unproven: number.default(0),
  /** The kinds of answer that this endpoint is known to give when it takes something, joined by commas. */
  usualAnswers: z.string().default(''),
  /** Another kind that it has given, until an operator has looked at it: first and last when, and to which events. */
  oddAnswer: z.string().default(''),
  oddSince: number.default(0),
  oddUntil: number.default(0),
  oddFrom: number.default(0),
  oddTo: number.default(0),
  /** The websocket that it is bound to, which is owed a handshake for each bind. While it is empty: how the last binding ended. */
  socket: z.string().default(''),
  handshakesOwed: number.default(0),
  ending: z.enum(ENDINGS).optional(),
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

/** The event that is next in line, as `nextInLine` in line.lua gives it. */
export const waitingEvent = named({ number: z.number(), eventId: z.string(), resent: flag });
export type WaitingEvent = z.output<typeof waitingEvent>;

/** The dead letter whose next try comes first, as `nextRedrive` in dead-letters.lua gives it. */
export const redriveReply = named({
  number: z.number(),
  eventId: z.string(),
  offersMade: z.number(),
  inMs: z.number(),
}).transform(({ inMs, ...event }) => ({ ...event, resent: false, at: Date.now() + inMs }));
export type Redrive = z.output<typeof redriveReply>;

/** What `describe` in state.lua answers. */
export const describedFields = {
  state: z.preprocess((text) => fieldsOf(fromJson(text)), stateSchema.extend({ sealed: z.string() })),
  count: z.number(),
  ownerValidUntil: z.number().optional(),
  sinceAttemptMs: z.number().default(0),
  bindingLapsed: flag,
};

/** Of their encrypted form: room for 500 subscriptions with 3,000 patient numbers each. */
const REMEMBERED_BYTES = 32 * MIB;

const openedBy = oncePer<Cipher, LRUCache<string, { sealed: string; definition: Definition }>>(
  () => new LRUCache({ maxSize: REMEMBERED_BYTES, sizeCalculation: ({ sealed }) => sealed.length }),
);

/** The same object for as long as the stored value is the same, so that whatever follows from it is worked out once. */
function openDefinition(cipher: Cipher, sealed: string, place: string): Definition {
  const opened = openedBy(cipher);
  const known = opened.get(place);
  if (known?.sealed === sealed) return known.definition;
  const definition = definitionSchema.parse(JSON.parse(cipher.decrypt(sealed, place)));
  opened.set(place, { sealed, definition });
  return definition;
}

export function encryptDefinition(cipher: Cipher, { tenant, id }: SubscriptionKey, definition: Definition): string {
  return cipher.encrypt(JSON.stringify(definition), tenantKey(tenant, 'subscription', id));
}

/** Less than this is the time that a reply takes, or the usual skew between machines. */
export const CLOCK_STEP_MS = 2000;

/**
 * If this process's clock is behind the one that timed the last attempt, every wait that counts from that attempt
 * would grow by the difference. The store's clock knows how long ago it really was.
 */
function onThisClock(state: State, sinceAttemptMs: number): State {
  const ahead = state.lastAttemptAt - (Date.now() - sinceAttemptMs);
  if (ahead < CLOCK_STEP_MS) return state;
  return { ...state, lastAttemptAt: state.lastAttemptAt - ahead, retryAt: Math.max(0, state.retryAt - ahead) };
}

export function assemble(
  cipher: Cipher,
  { tenant, id }: SubscriptionKey,
  {
    state: { sealed, ...state },
    count,
    ownerValidUntil = Infinity,
    sinceAttemptMs,
    bindingLapsed,
  }: z.output<z.ZodObject<typeof describedFields>>,
): Subscription {
  const definition = openDefinition(cipher, sealed, tenantKey(tenant, 'subscription', id));
  const subscription = { tenant, id, ...onThisClock(state, sinceAttemptMs), definition, count, ownerValidUntil };
  return bindingLapsed ? { ...subscription, socket: '', ending: 'lapsed' } : subscription;
}
