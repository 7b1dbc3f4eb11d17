// Lists all that names a patient, from the index that the commit scripts keep.
import { z } from 'zod';
import type { Ref } from '../../fhir/reference.js';
import { tenantKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { flag, named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';
import { type WaitingKind, waitingKind } from '../waiting/waiting.js';
import type { IndexKeys } from './index-keys.js';
import { TermSet } from './term-set.js';
import { type Terms, valueOfTerm } from './terms.js';

const ENTRIES = script(import.meta.url, 'entries.lua');
const ABOUT = script(import.meta.url, 'about.lua');

/** Entries that one script handles: a few milliseconds of Redis's time. */
const STEP = 250;

const keptEvent = named({
  id: z.string(),
  /** Its alert's, which sorts as text. */
  place: z.string(),
  refs: z.string().transform((refs): Ref[] => refs.match(/\S+/g) ?? []),
  /** It is only kept because it is still owed. */
  isErased: flag,
});
export type KeptEvent = z.output<typeof keptEvent>;

const entriesReply = named({ targets: z.array(z.string()), after: z.string().optional() });

const holding = named({
  terms: z.string().transform((terms): string[] => terms.match(/\S+/g) ?? []),
  resource: z.string().optional(),
  alert: named({ id: z.string(), ref: z.string(), waitsAs: waitingKind.optional() }).optional(),
  events: z.array(keptEvent).default([]),
});
type Holding = z.output<typeof holding>;
const aboutReply = z.array(holding);

export interface Holdings {
  /** Live ones and stubs. A stub stays under the names that it had while it was live. */
  resources: Ref[];
  /** An alert can outlast its event, and one that is in the waiting room may not have one yet. */
  alerts: { id: string; ref: Ref; waitsAs?: WaitingKind }[];
  /** Of those alerts, newest first. */
  events: KeptEvent[];
  /** Every term that the index has for the same values, also in scopes that were not asked for. */
  terms: Set<string>;
}

export class About {
  constructor(
    private readonly connection: Connection,
    private readonly keys: IndexKeys,
  ) {}

  /** What turns names into the terms that `holdings` takes. It serves one request. */
  termsOf(tenant: string): Promise<Terms> {
    return this.keys.termsOf(tenant);
  }

  /** All that has a term with one of these starts. It is whole only if the backfill is complete. */
  async holdings(tenant: string, starts: string[]): Promise<Holdings> {
    const wanted = new TermSet(starts);
    const values = new Set(wanted.values);
    const found = await this.read(tenant, await this.targetsUnder(tenant, values));
    const theirs = found.filter(({ terms }) => wanted.overlaps(terms));
    return {
      resources: theirs.flatMap(({ resource }) => resource ?? []),
      alerts: eachOnce(theirs.flatMap(({ alert }) => alert ?? [])),
      events: eachOnce(theirs.flatMap(({ events }) => events)).sort((a, b) =>
        a.place + a.id < b.place + b.id ? 1 : -1,
      ),
      terms: new Set(found.flatMap(({ terms }) => terms.filter((term) => values.has(valueOfTerm(term))))),
    };
  }

  /** The terms under which a resource is indexed, in the order of `Terms.ofResource`. */
  async termsOfStored(tenant: string, ref: Ref): Promise<string[]> {
    const stored = await this.connection.call((redis) => redis.hget(tenantKey(tenant, 'resource', ref), 'terms'));
    return stored?.match(/\S+/g)?.slice(1) ?? [];
  }

  /** Each once, however many of the values name it. */
  private async targetsUnder(tenant: string, values: Set<string>): Promise<string[]> {
    const targets = new Set<string>();
    for (const value of values) {
      let after: string | undefined;
      do {
        const step = entriesReply.parse(await this.connection.run(ENTRIES, tenant, { value, after, limit: STEP }));
        for (const target of step.targets) targets.add(target);
        ({ after } = step);
      } while (after !== undefined);
    }
    return [...targets];
  }

  private async read(tenant: string, all: string[]): Promise<Holding[]> {
    const found: Holding[] = [];
    while (found.length < all.length) {
      const targets = all.slice(found.length, found.length + STEP);
      found.push(...aboutReply.parse(await this.connection.run(ABOUT, tenant, { targets })));
    }
    return found;
  }
}

function eachOnce<Item extends { id: string }>(items: Item[]): Item[] {
  return [...new Map(items.map((item) => [item.id, item])).values()];
}
