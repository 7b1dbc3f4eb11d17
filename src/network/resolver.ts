// Looks up host names so that one that hangs holds up no other.
import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';

const PATIENCE_MS = 200;
const REMEMBER_MS = 24 * 3_600_000;

export type Resolver = (host: string) => Promise<LookupAddress[]>;

export const systemResolver: Resolver = (host) => lookup(host, { all: true });

/**
 * The system's look-ups share two threads, so names that hang would hold up the healthy ones. Each name
 * therefore gets one look-up at a time, and one that is slow is answered with the name's last addresses.
 */
export function shielded(resolve: Resolver): Resolver {
  const running = new Map<string, Promise<LookupAddress[]>>();
  const lastKnown = new LRUCache<string, LookupAddress[]>({ max: 10_000, ttl: REMEMBER_MS });
  const lookUp = async (host: string): Promise<LookupAddress[]> => {
    const addresses = await resolve(host);
    lastKnown.set(host, addresses);
    return addresses;
  };
  return (host) => {
    const answer = running.get(host) ?? lookUp(host).finally(() => running.delete(host));
    running.set(host, answer);
    const fallback = lastKnown.get(host);
    return fallback ? Promise.race([answer, sleep(PATIENCE_MS, fallback, { ref: false })]) : answer;
  };
}
