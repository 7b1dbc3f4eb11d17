// Lists all that names a patient, from the index that the commit scripts keep.
import { z } from 'zod';
import type { Ref } from '../../fhir/reference.js';
import { tenantKey } from '../keys.js';
import type { Connection } from '../redis/connection.js';
import { flag, named } from '../redis/reply.js';
import { script } from '../redis/script.js';
import type { IndexKeys } from './index-keys.js';
import { type Terms, valueOfTerm } from './terms.js';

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

const aboutReply = named({
  resources: z.array(z.string()),
  alerts: z.array(named({ id: z.string(), ref: z.string() })),
  events: z.array(keptEvent),
  terms: z.array(z.string()),
  after: z.string().optional(),
});

export interface Holdings {
  /** Live ones and stubs. A stub stays under the names that it had while it was live. */
  resources: Ref[];
  /**
   * An id is `refused-…` for a refusal, and `held-…` for a hold of the watcher, both of `ref`. Any other is that of an
   * event, and of the relay's hold on it; a relayed event may also have a `c` appended. An alert can outlast its event.
   */
  alerts: { id: string; ref: Ref }[];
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
  async holdings(tenant: string, allStarts: string[]): Promise<Holdings> {
    const steps: z.output<typeof aboutReply>[] = [];
    for (const value of new Set(allStarts.map(valueOfTerm))) {
      const starts = allStarts.filter((start) => valueOfTerm(start) === value);
      let after: string | undefined;
      do {
        const step = aboutReply.parse(await this.connection.run(ABOUT, tenant, { starts, after, limit: STEP }));
        steps.push(step);
        ({ after } = step);
      } while (after !== undefined);
    }
    return {
      resources: [...new Set(steps.flatMap(({ resources }) => resources))],
      alerts: eachOnce(steps.flatMap(({ alerts }) => alerts)),
      events: eachOnce(steps.flatMap(({ events }) => events)).sort((a, b) =>
        a.place + a.id < b.place + b.id ? 1 : -1,
      ),
      terms: new Set(steps.flatMap(({ terms }) => terms)),
    };
  }

  /** The terms under which a resource is indexed, in the order of `Terms.ofResource`. */
  async termsOfStored(tenant: string, ref: Ref): Promise<string[]> {
    const stored = await this.connection.call((redis) => redis.hget(tenantKey(tenant, 'resource', ref), 'terms'));
    return stored?.match(/\S+/g)?.slice(1) ?? [];
  }
}

function eachOnce<Item extends { id: string }>(items: Item[]): Item[] {
  return [...new Map(items.map((item) => [item.id, item])).values()];
}
