import { type JsonObject, objectsOf } from '../../fhir/json.js';
import type { UpstreamVersion } from '../../store/watch.js';
import type { Page, Upstream } from './upstream.js';
import { oldestFirst, versionsIn } from './versions.js';

const PAGE = '_count=100';

/** Newest first, an update during paging only repeats an entry. Oldest first, it would hide one. */
const NEWEST_FIRST = '_sort=-_lastUpdated';

export interface Offer {
  type: string;
  history: boolean;
  search: boolean;
}

/** Which of the types a CapabilityStatement lets us follow, and how. */
export function offersIn(statement: JsonObject, types: string[]): Offer[] {
  const resources = objectsOf(statement.rest).flatMap((rest) =>
    rest.mode === 'client' ? [] : objectsOf(rest.resource),
  );
  return types.flatMap((type) => {
    const codes = resources
      .filter((each) => each.type === type)
      .flatMap(({ interaction }) => objectsOf(interaction).map(({ code }) => code));
    const offer = { type, history: codes.includes('history-type'), search: codes.includes('search-type') };
    return offer.history || offer.search ? offer : [];
  });
}

/** One resource type's changes on the watched server. */
export class Feed {
  constructor(
    private readonly upstream: Upstream,
    readonly offer: Offer,
  ) {}

  /** The time of the newest change, in the server's own clock; 0 if there is none. */
  async newestChange(): Promise<{ newest: number; serverTime: number }> {
    const times: number[] = [];
    let serverTime = Infinity;
    for await (const page of this.upstream.pages(this.changesLink())) {
      serverTime = Math.min(serverTime, page.serverTime);
      times.push(...versionsIn(page.resource, this.offer.type).flatMap(({ updatedAt }) => updatedAt || []));
      // A server that has shown that it sorts need not be read to the end.
      const descends = times.every((time, index) => time <= (times[index - 1] ?? time));
      if (descends && times[0] !== times.at(-1)) break;
    }
    return { newest: times.reduce((a, b) => Math.max(a, b), 0), serverTime };
  }

  /** Every version at or after that time, oldest first. */
  async changesSince(since: number): Promise<{ versions: UpstreamVersion[]; serverTime: number }> {
    const versions: UpstreamVersion[] = [];
    let serverTime = Infinity;
    for await (const page of this.upstream.pages(this.changesLink(since))) {
      serverTime = Math.min(serverTime, page.serverTime);
      versions.push(...versionsIn(page.resource, this.offer.type));
    }
    return { versions: oldestFirst(versions, since), serverTime };
  }

  /** Everything that the server holds, from the start or from a page on. */
  everything(fromPage: string | undefined): AsyncGenerator<Page> {
    const { type, search } = this.offer;
    return this.upstream.pages(fromPage ?? (search ? `${type}?${NEWEST_FIRST}&${PAGE}` : this.changesLink()));
  }

  private changesLink(since?: number): string {
    const { type, history } = this.offer;
    const instant = since === undefined ? undefined : new Date(since).toISOString();
    if (history) return `${type}/_history?${PAGE}${instant ? `&_since=${instant}` : ''}`;
    return `${type}?${NEWEST_FIRST}&${PAGE}${instant ? `&_lastUpdated=ge${instant}` : ''}`;
  }
}
