// Lists one type's changes by history or by search, whichever the server offers.
import { type JsonObject, objectsOf } from '../../fhir/json.js';
import type { UpstreamVersion } from '../../store/watch/watch.js';
import type { NewestChange } from './cursor.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import type { Upstream } from '../upstream/upstream.js';
import { newestTime, oldestFirst, versionsIn } from './versions.js';

export interface Capability {
  type: string;
  history: boolean;
  search: boolean;
}

export interface Batch {
  versions: UpstreamVersion[];
  serverTime: number;
  /** Set once the server has shown that it sorts: everything newer than this time has been listed. */
  reached?: number;
}

/** Which of the types a CapabilityStatement lets us follow, and how. */
export function capabilitiesIn(statement: JsonObject, types: string[]): Capability[] {
  const resources = objectsOf(statement.rest).flatMap((rest) =>
    rest.mode === 'client' ? [] : objectsOf(rest.resource),
  );
  return types.flatMap((type) => {
    const codes = resources
      .filter((each) => each.type === type)
      .flatMap(({ interaction }) => objectsOf(interaction).map(({ code }) => code));
    const capability = { type, history: codes.includes('history-type'), search: codes.includes('search-type') };
    return capability.history || capability.search ? capability : [];
  });
}

function bound(parameter: string, time: number | undefined): string {
  return time === undefined ? '' : `&${parameter}${new Date(time).toISOString()}`;
}

/** One resource type's changes on the watched server. */
export class Feed {
  constructor(
    private readonly upstream: Upstream,
    readonly capability: Capability,
  ) {}

  /** The time of the newest change, in the server's own clock; 0 if there is none. */
  async newestChange(): Promise<NewestChange> {
    const { versions, serverTime } = await this.collect(undefined, ({ reached }) => reached !== undefined);
    return { newest: newestTime(versions), serverTime };
  }

  /** Every version at or after that time, oldest first. */
  async changesSince(since: number): Promise<Batch> {
    const { versions, serverTime } = await this.collect(since, () => false);
    return { versions: oldestFirst(versions, since), serverTime };
  }

  /** What the server holds from before that time. Only a search can be taken up again where it has `reached`. */
  async *olderThan(time: number): AsyncGenerator<Batch> {
    if (this.capability.search) yield* this.search(undefined, time);
    else for await (const { reached, ...batch } of this.history(undefined)) yield batch;
  }

  private async collect(since: number | undefined, isEnough: (batch: Batch) => boolean): Promise<Batch> {
    const all: Batch = { versions: [], serverTime: Infinity };
    for await (const batch of this.capability.history ? this.history(since) : this.search(since, undefined)) {
      all.versions.push(...batch.versions);
      all.serverTime = Math.min(all.serverTime, batch.serverTime);
      if (isEnough(batch)) break;
    }
    return all;
  }

  private history(since: number | undefined): AsyncGenerator<Batch> {
    return this.batches(`${this.capability.type}/_history?_count=100${bound('_since=', since)}`);
  }

  /** Newest first, an update during paging only repeats an entry. Oldest first, it would hide one. */
  private async *search(since: number | undefined, until: number | undefined): AsyncGenerator<Batch> {
    const range = bound('_lastUpdated=ge', since) + bound('_lastUpdated=lt', until);
    let reached: number | undefined;
    try {
      for await (const batch of this.batches(`${this.capability.type}?_sort=-_lastUpdated&_count=100${range}`)) {
        ({ reached } = batch);
        yield batch;
      }
    } catch (error) {
      // Some servers refuse to page beyond a depth, or forget a search. A new one goes on from the last time seen.
      if (reached === undefined || !(error instanceof UpstreamError) || ![400, 404, 410].includes(error.status ?? 0))
        throw error;
      yield* this.search(since, reached + 1);
    }
  }

  private async *batches(link: string): AsyncGenerator<Batch> {
    let first: number | undefined;
    let last = Infinity;
    let descends = true;
    for await (const { resource, serverTime } of this.upstream.pages(link)) {
      const versions = versionsIn(resource, this.capability.type);
      for (const { updatedAt } of versions.filter((version) => version.updatedAt > 0)) {
        first ??= updatedAt;
        descends &&= updatedAt <= last;
        last = updatedAt;
      }
      yield { versions, serverTime, reached: descends && last < (first ?? 0) ? last : undefined };
    }
  }
}
