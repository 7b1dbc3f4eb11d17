// Lists one type's changes, newest first and a page at a time, by history or by search.
import type { Bookmark, UpstreamVersion, WatchMode } from '../../store/watch/watch.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Capability } from './capabilities.js';
import type { NewestChange } from './cursor.js';
import type { Filter } from './filter.js';
import { type ListedPage, listedPages } from './pages.js';
import { keyOf, newestTime } from './versions.js';

const PAGE_SIZE = 100;

/** Pages of other sizes have their edges elsewhere, so they lose other entries of an instant, or none. */
const OTHER_PAGE_SIZES = [1000, 97, 71, 43];

/** A server that finds more single instants too costly refuses for another reason than their size. */
const MAX_COSTLY_INSTANTS = 3;

/** A shorter list that falls short of its `total` is not at a limit: the server counts what this client may not see. */
const SMALLEST_LIMIT = 10;
const DAY_MS = 86_400_000;

/** What servers answer to a history that they advertise, but do not give to this client. */
const REFUSALS = [400, 403, 404, 405, 413, 422, 501];

export interface Batch extends Bookmark {
  versions: UpstreamVersion[];
  serverTime: number;
  nameless?: number;
  /** How many entries the server says the list has, as of this page. */
  total?: number;
  /** Says which changes the server could not be made to list. */
  gap?: string;
  /** On the last page of a list that has fewer entries than its `total`: how many it had, and whether newest first. */
  cut?: { listed: number; descends: boolean };
}

interface Instant {
  time: number;
  /** How many entries the server listed with this time, and which different ones. */
  listed: number;
  keys: Set<string>;
}

/**
 * Notices entries of one instant that change places between pages: for each that comes twice, another never comes.
 * Remembers only the instant that a list has got to.
 */
class Ties {
  private current: Instant | undefined;

  /** A list that is taken up again within the instant `resumedAt` cannot tell what it has had of it. */
  constructor(private readonly resumedAt?: number) {}

  /** Returns the instants with repeats that this page has left behind. */
  note(versions: UpstreamVersion[], isLastPage: boolean): Instant[] {
    const ended: Instant[] = [];
    for (const version of versions.filter(({ undated }) => !undated)) {
      const time = version.updatedAt;
      if (this.current?.time !== time) {
        if (this.current) ended.push(this.current);
        this.current = { time, listed: time === this.resumedAt ? Infinity : 0, keys: new Set() };
      }
      this.current.listed += 1;
      this.current.keys.add(keyOf(version));
    }
    if (isLastPage && this.current) ended.push(this.current);
    return ended.filter(({ listed, keys }) => listed > keys.size);
  }
}

export class HistoryRefused extends UpstreamError {}

function bound(parameter: string, time: number | undefined): string {
  return time === undefined ? '' : `&${parameter}${new Date(time).toISOString()}`;
}

function hasStatus(error: unknown, statuses: number[]): error is UpstreamError {
  return error instanceof UpstreamError && statuses.includes(error.status ?? 0);
}

/** One resource type's changes on the watched server, for the length of one run. */
export class Feed {
  readonly type: string;
  readonly mode: WatchMode;
  private costlyInstants = 0;
  private hasSearchedAgain = false;

  constructor(
    private readonly upstream: Upstream,
    private readonly capability: Capability,
    private readonly filter?: Filter,
  ) {
    this.type = capability.type;
    this.mode = capability.history ? 'history' : 'search';
  }

  /** The time of the newest change, in the server's own clock; 0 if there is none. */
  async newestChange(): Promise<NewestChange & { answeredAt: number }> {
    const found = { newest: 0, serverTime: Infinity, answeredAt: Date.now() };
    let unlisted: string | undefined;
    for await (const { versions, serverTime, reached, gap } of this.changesSince(undefined, {})) {
      unlisted ??= gap;
      if (found.serverTime === Infinity) Object.assign(found, { serverTime, answeredAt: Date.now() });
      found.newest = Math.max(found.newest, newestTime(versions));
      if (reached !== undefined && found.newest > 0) break;
    }
    // Taken for an empty server, this would raise events for all that it holds.
    if (found.newest === 0 && unlisted !== undefined) throw new UpstreamError(unlisted);
    return found;
  }

  /** Every version at or after that time, or those of them that follow a batch's bookmark. */
  changesSince(since: number | undefined, bookmark: Bookmark): AsyncGenerator<Batch> {
    if (this.mode === 'history') return this.history(since, bookmark);
    return this.search(since, bookmark.reached === undefined ? undefined : bookmark.reached + 1);
  }

  /** What the server holds from before that time. Only a search can be taken up again where it has `reached`. */
  async *olderThan(time: number): AsyncGenerator<Batch> {
    if (this.capability.search) yield* this.search(undefined, time);
    else for await (const { reached, ...batch } of this.history(undefined, {})) yield batch;
  }

  private historyLink(since: number | undefined, count: number): string {
    return `${this.type}/_history?_count=${count}${bound('_since=', since)}`;
  }

  private searchLink(since: number | undefined, until: number | undefined, options: string): string {
    const range = bound('_lastUpdated=ge', since) + bound('_lastUpdated=lt', until);
    return `${this.type}?${options}${range}${this.filter?.query ?? ''}`;
  }

  private async *history(since: number | undefined, { next, endedAt }: Bookmark): AsyncGenerator<Batch> {
    let isFirstPage = next === undefined;
    try {
      for await (const batch of this.batches(next ?? this.historyLink(since, PAGE_SIZE), 'history', endedAt)) {
        isFirstPage = false;
        yield batch;
        yield* this.beyondCut(batch, since, undefined);
      }
    } catch (error) {
      throw isFirstPage && hasStatus(error, REFUSALS) ? new HistoryRefused(error.message, error.status) : error;
    }
  }

  /** Newest first, an update during paging only repeats an entry. Oldest first, it would hide one. */
  private async *search(since: number | undefined, until: number | undefined): AsyncGenerator<Batch> {
    let reached: number | undefined;
    let total = 0;
    try {
      const link = this.searchLink(since, until, `_sort=-_lastUpdated&_count=${PAGE_SIZE}`);
      for await (const { next, ...batch } of this.batches(link, 'search')) {
        // An entry has left the list, so this page may begin one too late. A new search goes on from the page before.
        if ((batch.total ?? total) < total && reached !== undefined && reached + 1 !== until) break;
        total = batch.total ?? total;
        reached = next === undefined && !batch.cut ? (since ?? 0) - 1 : batch.reached;
        yield { ...batch, reached };
        if (next !== undefined) continue;
        yield* this.beyondCut(batch, since, until);
        return;
      }
    } catch (error) {
      if (error instanceof UpstreamError && error.isTooCostly) {
        yield* this.inHalves(since ?? 0, until, error);
        return;
      }
      // Some servers refuse to page beyond a depth, or forget a search.
      if (reached === undefined || reached + 1 === until || !hasStatus(error, [400, 404, 410])) throw error;
    }
    yield* this.search(since, reached === undefined ? until : reached + 1);
  }

  /** For a server that ends a list at a limit, without a `next` link. The rest is searched for, from its last instant on. */
  private async *beyondCut(
    { cut, endedAt }: Batch,
    since: number | undefined,
    until: number | undefined,
  ): AsyncGenerator<Batch> {
    if (!cut || endedAt === undefined) return;
    const [from, to] = [since ?? 0, until ?? Infinity];
    if (cut.descends && endedAt < from) return;
    if (this.capability.search && cut.descends && endedAt < to && to - from > 1) {
      yield* this.search(endedAt, endedAt + 1);
      if (endedAt > from) yield* this.search(since, endedAt);
    } else if (cut.listed >= SMALLEST_LIMIT && this.mode === 'search' && !this.hasSearchedAgain) {
      // HAPI FHIR counts a resource that is deleted between two pages, and leaves it out. That does not happen twice.
      this.hasSearchedAgain = true;
      yield* this.search(since, until);
    } else if (cut.listed >= SMALLEST_LIMIT) {
      const gap = `The server ends its list of ${this.type} changes before its own total. Raise its limit on results.`;
      yield { versions: [], serverTime: Infinity, gap };
    }
  }

  /** For a server that refuses a search which selects too much. The newer half comes first, and an open end stays open. */
  private async *inHalves(since: number, until: number | undefined, refusal: UpstreamError): AsyncGenerator<Batch> {
    const end = until ?? Math.max(Date.now(), since + DAY_MS);
    if (end - since > 1 && since < Date.now() + 30 * DAY_MS) {
      const middle = Math.floor((since + end) / 2);
      yield* this.search(middle, until);
      yield* this.search(since, middle);
      return;
    }
    if ((this.costlyInstants += 1) > MAX_COSTLY_INSTANTS || until === undefined) throw refusal;
    const gap = `The server finds the ${this.type} changes of ${new Date(since).toISOString()} too many to list. Raise its limit on search results.`;
    yield { versions: [], serverTime: Infinity, gap };
  }

  private async *batches(link: string, mode: WatchMode, resumedAt?: number): AsyncGenerator<Batch> {
    const ties = new Ties(resumedAt);
    let first: number | undefined;
    let last = Infinity;
    let descends = true;
    let listed = 0;
    let promised: number | undefined;
    for await (const { resource, versions, nameless, hasFailed, serverTime, next } of this.pages(link, mode)) {
      const total = Number.isInteger(Number(resource.total)) ? Number(resource.total) : undefined;
      // A list that is taken up again cannot tell how much it has had.
      promised ??= resumedAt === undefined ? total : 0;
      listed += versions.length + nameless;
      for (const { updatedAt } of versions.filter(({ undated }) => !undated)) {
        first ??= updatedAt;
        descends &&= updatedAt <= last;
        last = updatedAt;
      }
      let gap = hasFailed ? `The server reports an error within its ${mode} of ${this.type}. See its log.` : undefined;
      for (const instant of ties.note(versions, next === undefined)) {
        if (!(await this.readAgain(instant, versions)))
          gap = `The server's ${this.type} changes of ${new Date(instant.time).toISOString()} shift between pages, and some may be missing.`;
      }
      yield {
        versions,
        nameless,
        serverTime,
        next,
        total,
        cut: next === undefined && listed < (promised ?? 0) ? { listed, descends } : undefined,
        gap,
        endedAt: last < Infinity ? last : undefined,
        reached: descends && last < (first ?? 0) ? last : undefined,
      };
    }
  }

  /** Adds to `found` what the pages have hidden of an instant. Returns whether that is all. */
  private async readAgain({ time, listed, keys }: Instant, found: UpstreamVersion[]): Promise<boolean> {
    const searches = ['_sort=_id&_count=100', ...OTHER_PAGE_SIZES.map((count) => `_count=${count}`)];
    const ways: [WatchMode, string][] = [
      ...searches.map((options): [WatchMode, string] => ['search', this.searchLink(time, time + 1, options)]),
      ...OTHER_PAGE_SIZES.map((count): [WatchMode, string] => ['history', this.historyLink(time, count)]),
    ];
    for (const [mode, link] of ways.filter(([way]) => this.capability[way])) {
      const seen: string[] = [];
      try {
        for await (const { versions } of this.pages(link, mode)) {
          for (const version of versions.filter(({ updatedAt }) => updatedAt === time)) {
            const key = keyOf(version);
            seen.push(key);
            if (!keys.has(key)) found.push(version);
            keys.add(key);
          }
        }
      } catch (error) {
        if (hasStatus(error, REFUSALS)) continue;
        throw error;
      }
      if (keys.size >= listed || (seen.length > 0 && new Set(seen).size === seen.length)) return true;
    }
    return false;
  }

  /** No entry gets past here before the filter is known to work. */
  private async *pages(link: string, mode: WatchMode): AsyncGenerator<ListedPage> {
    let isFirst = true;
    for await (const page of listedPages(this.upstream, link, this.type, mode)) {
      if (isFirst) this.filter?.requireInSelfLink(page.resource);
      isFirst = false;
      this.filter?.requireLabels(page.resource);
      if (page.versions.length > 0) await this.filter?.requireEffect();
      yield page;
    }
  }
}
