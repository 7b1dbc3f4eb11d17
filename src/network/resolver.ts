import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';

export type Resolver = (host: string) => Promise<LookupAddress[]>;

/** Look-ups share a few threads, so a name that hangs gets one of them, however many subscriptions use it. */
export function systemResolver(): Resolver {
  const running = new Map<string, Promise<LookupAddress[]>>();
  return (host) => {
    const answer = running.get(host) ?? lookup(host, { all: true }).finally(() => running.delete(host));
    running.set(host, answer);
    return answer;
  };
}
