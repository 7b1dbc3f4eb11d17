// The name and content of every Redis key: the whole stored layout on one page.
/**
 * The layout of the stored data. A change that an older release could not read, or would misread, needs a new number.
 * Format 2 only adds keys, fields and a packed form of encrypted values to format 1, so data without them is read as it is.
 * Format 3 has one waiting room, into which store/waiting/from-format-2.ts moves the former refusals and holds.
 */
export const FORMAT = 3;

/** Outside `ROOT`, so that every release can find it. */
export const FORMAT_KEY = 'maia:format';

/** Its 1 does not follow `FORMAT`: encrypted values are bound to their keys, so a live store is never renamed. */
export const ROOT = 'maia:1:';
export const QUEUE_PREFIX = `${ROOT}queue`;

/** Whatever is encrypted lies in the field `sealed` of a hash, bound to that hash's key. */
type TenantKind =
  | 'resource' // hash per `Type/id`: version, state, upstream, sealed, terms
  | 'written' // sorted set: the resources that can expire, by the time of their last write
  | 'stubs' // sorted set: the stubs that only routine topics need, by when they were made
  | 'forgotten' // hash: SHA-1 of `Type/id` → the last version of a resource whose tombstone has expired
  | 'waiting' // hash per `KIND:SUBJECT`: an alert that cannot go out yet, as waiting/waiting.ts lays it out, and sealed
  | 'waiting-list' // sorted set per kind: those entries, in the order of their arrival
  | 'waiting-due' // sorted sets per kind: the same by their next try, with the first of each line apart
  | 'waiting-line' // sorted set per subscription: the entries that its later relayed events wait for
  | 'waiting-alerts' // hash: alert → its entry
  | 'event' // hash per event: how many logs hold it and, unless it is erased, sealed and refs
  | 'erasing' // hash: alert that is erased once it is no longer owed → the `id-only` subscriptions that may read it after its delivery
  | 'carriers' // set per `Type/id`: the kept events that carry it
  | 'alert' // list per alert: what became of it, as alerts/parts/record.lua lays it out
  | 'alerts' // sorted set: the alerts, by their place in time
  | 'terms' // sorted sets: the index from keyed hashes to alerts and resources, as alerts/parts/terms.lua lays it out
  | 'index' // hashes: `key` (its id, and sealed), and `backfill`: how far the data of format 1 has been indexed
  | 'subscription' // hash per subscription: its state, its binding to a websocket, and sealed
  | 'subscriptions' // set of ids
  | 'idle' // set: the subscriptions with no event waiting and no worker at them
  | 'owned' // set of ids per owner
  | 'log' // list per subscription: `eventId:time`, from the number `first` on
  | 'shared-log' // lists: `eventId:time` of what follows the logs of several subscriptions, as events/parts/shared-log.lua lays it out
  | 'sharers' // hash per shared log: subscription → where its share begins
  | 'shares' // sorted set per subscription: its shared logs, by its number for their first event
  | 'open-logs' // set: the shared logs that may still grow
  | 'dead' // sorted set per subscription: `eventId:time` by number
  | 'causes' // hash per subscription: number → why that event is a dead letter
  | 'rejected' // sorted set per subscription: the dead letters that no operator set aside, by how often they were offered again
  | 'reoffers' // sorted set per subscription: those of them that will be redriven, by when on the store's clock
  | 'redelivered' // sorted set per subscription: `eventId:time` by number, of resends and dead letters that have been delivered
  | 'redeliveries' // sorted set: `subscription:number` of those, by the time of that delivery
  | 'resend' // sorted set per subscription: the numbers to deliver again
  | 'attempts' // list per subscription, newest first
  | 'due' // sorted set: subscriptions, by when on the store's clock a worker should next look at them
  | 'trim' // sorted set: subscriptions, by the age of what retention could remove
  | 'roster' // hash: the version of the subscription index, and the floor of `changes`
  | 'changes' // sorted set: subscriptions, by the version of the subscription index that last changed them
  | 'credentials' // hash per owner: token id, or `jwt` once it has used one → expiry
  | 'owners' // hash: owner → when its last token expires
  | 'audit' // list per kind, newest first, and the hash `appended`: kind → how many entries it has ever been given
  | 'relayed' // sorted set: the idempotency keys of the events that an upstream has sent, by when
  | 'relay-link' // hashes: `secret` (sealed), and `topics`: topic → the state of the subscription upstream
  | 'watch' // hash: the watcher's progress
  | 'backlog'; // hash per part of the watcher's catch-up: sealed

/** Formats 1 and 2 kept refusals and holds in these, and in `relay-due` and `relay-line`. */
type FormerKind = 'refused' | 'refusals' | 'holds' | 'held' | 'relay-holds' | 'relay-held';

export function tenantPrefix(tenant: string): string {
  return `${ROOT}{${tenant}}:`;
}

export function tenantKey(tenant: string, kind: TenantKind | FormerKind, id?: string): string {
  return `${tenantPrefix(tenant)}${kind}${id === undefined ? '' : `:${id}`}`;
}

/** `rewrites` is a hash: tenant → how many of its erasures wait for a rewrite of the append-only file. */
export function globalKey(kind: 'tenants' | 'tokens' | 'key-ids' | 'clock' | 'rewrites'): string {
  return `${ROOT}global:${kind}`;
}

/**
 * Transient keys are not backed up, and expire by themselves but for those of losses/losses.ts. Only `staged:COMMIT:KIND:ID` holds patient data: a hash
 * whose `sealed` is bound to the resource's or event's key that a large commit will rename it to.
 */
export function transientKey(...parts: string[]): string {
  return `${ROOT}transient:${parts.join(':')}`;
}

export function isDurableKey(key: string): boolean {
  return key.startsWith(`${ROOT}{`) || key.startsWith(`${ROOT}global:`);
}

export function holdsEncryptedValue(key: string): boolean {
  return /^[^}]+\}:(resource|event|subscription|backlog|waiting|held|relay-held|relay-link|index):/.test(key);
}
