// Moves what formats 1 and 2 kept in three places into the waiting room: refusals, and the watcher's and the relay's holds.
//
// Each process does this before it serves, oldest entry first and one script for each, so it may be killed at any point
// or run beside another. The store has the new format by then, which keeps the former release's processes from writing.
import { z } from 'zod';
import type { IndexKeys } from '../alerts/index-keys.js';
import { decodeEvent, newEventId } from '../events/snapshot.js';
import { tenantKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { script } from '../../redis/script.js';
import { StoreUnavailable } from '../../redis/unavailable.js';
import type { Cipher } from '../encryption/cipher.js';
import { heldVersions, upstreamVersion, WATCHER_NAME } from '../watch/watch.js';
import { type NewWaiting, type WaitingEntries, type WaitingKind, waitingName } from './waiting.js';

const MOVE = script(import.meta.url, 'from-format-2.lua');

const refusal = z.object({
  ref: z.string(),
  topic: z.string().optional(),
  at: z.number(),
  by: z.string(),
  status: z.number(),
  cause: z.string(),
});
const hold = z.object({
  ref: z.string(),
  since: z.coerce.number(),
  tries: z.coerce.number(),
  retryAt: z.coerce.number(),
  reason: z.string(),
});
const watcherHold = hold.extend({ versions: z.array(upstreamVersion) });
const relayHold = hold.extend({ topic: z.string(), waiting: z.string(), sealed: z.string() });

interface Parts {
  connection: Connection;
  cipher: Cipher;
  keys: IndexKeys;
  waiting: WaitingEntries;
}

/** Gives nothing if another process has moved it. Its `since` is its time in a search. */
type Reader = (parts: Parts, tenant: string, member: string) => Promise<NewWaiting | undefined>;

const readRefusal: Reader = async ({ connection }, tenant, ref) => {
  const text = await connection.call((redis) => redis.hget(tenantKey(tenant, 'refusals'), ref));
  if (text === null) return undefined;
  const { at, cause, ...rest } = refusal.parse(JSON.parse(text));
  return { ...rest, alertId: newEventId(), since: at, reason: cause, namedIn: [] };
};

const readWatcherHold: Reader = async ({ connection, cipher }, tenant, ref) => {
  const key = tenantKey(tenant, 'held', ref);
  const sealed = await connection.call((redis) => redis.hget(key, 'sealed'));
  if (sealed === null) return undefined;
  const { versions, ...rest } = watcherHold.parse(JSON.parse(cipher.decrypt(sealed, key)));
  return { ...rest, ...heldVersions(versions), alertId: newEventId(), by: WATCHER_NAME };
};

const readRelayHold: Reader = async ({ connection, cipher }, tenant, alertId) => {
  const key = tenantKey(tenant, 'relay-held', alertId);
  const fields = await connection.call((redis) => redis.hgetall(key));
  if (!('sealed' in fields)) return undefined;
  const { sealed, waiting, ...rest } = relayHold.parse(fields);
  const content = cipher.decrypt(sealed, key);
  // Format 2 did not keep who was owed it, and judged them all again at each try.
  const undecided = waiting.match(/\S+/g) ?? [];
  return {
    ...rest,
    retryAt: Date.now(),
    alertId,
    undecided,
    content,
    namedIn: decodeEvent(alertId, content).resources,
  };
};

const FORMER_LISTS = [
  { kind: 'refused', list: 'refused', read: readRefusal },
  { kind: 'watched', list: 'holds', read: readWatcherHold },
  { kind: 'relayed', list: 'relay-holds', read: readRelayHold },
] as const satisfies { kind: WaitingKind; list: string; read: Reader }[];

/** What cannot be read stays where it is, and is named at every start. */
export async function moveIntoWaitingRoom(parts: Parts, tenant: string, warn: (text: string) => void): Promise<void> {
  const { connection, keys, waiting } = parts;
  for (const { kind, list, read } of FORMER_LISTS) {
    for (const member of await connection.call((redis) => redis.zrange(tenantKey(tenant, list), '0', '-1'))) {
      const entry = await read(parts, tenant, member).catch((fault: unknown) => {
        if (fault instanceof StoreUnavailable) throw fault;
        warn(`The ${kind} alert ${member} of the tenant ${tenant} is damaged. It cannot be shown, and goes to nobody.`);
      });
      if (!entry) continue;
      const name = waitingName(kind, member);
      await keys.run(MOVE, tenant, (terms) => {
        return {
          list,
          member,
          name,
          at: entry.since,
          next: waiting.entryArgs(tenant, name, entry, terms, entry.since),
        };
      });
    }
  }
}
