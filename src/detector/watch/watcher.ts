import type { Settings } from '../../config/settings.js';
import type { Outbound } from '../../network/outbound.js';
import type { Cursor, WatchState } from '../../store/watch.js';
import { Applier, type WatchParts } from './applier.js';
import { Credentials } from './credentials.js';
import { Feed, type Offer, offersIn } from './feed.js';
import { UpstreamError } from './upstream-error.js';
import { Upstream } from './upstream.js';
import { newestTime, oldestFirst } from './versions.js';

/** A baseline is taken in slices between polls, so that a large one keeps no alert waiting. */
const BASELINE_SLICE_MS = 3000;
const SILENT_BATCH = 100;

/** After this many overlaps without a change, no late commit is to come, and the last changes need not be read again. */
const QUIET_OVERLAPS = 10;
const MIN_QUIET_MS = 300_000;
const CAPABILITIES_MS = 600_000;

/** Follows a FHIR server. A cursor moves only after all before it is stored or held, so a run may break off anywhere. */
export class Watcher {
  private readonly credentials: Credentials;
  private capabilities: { offers: Offer[]; until: number } | undefined;

  constructor(
    private readonly source: string,
    private readonly settings: Settings,
    private readonly outbound: Outbound,
    private readonly parts: WatchParts,
  ) {
    this.credentials = new Credentials(settings, outbound);
  }

  async run(stopping: AbortSignal): Promise<void> {
    const { store, tenant, log } = this.parts;
    const startedAt = Date.now();
    const stored = await store.watch.state(tenant);
    const state = stored?.source === this.source ? stored : this.freshState(stored, startedAt);
    if (startedAt < state.notBefore) return;

    const upstream = new Upstream(this.source, this.credentials, this.outbound, stopping);
    const applier = new Applier(this.parts, upstream);
    const failures: UpstreamError[] = [];
    // Trouble with one type does not stop another, unless the server has asked us to wait.
    const attempt = async (work: () => Promise<void>): Promise<void> => {
      if (failures.some(({ retryAfterMs }) => retryAfterMs > 0)) return;
      await work().catch((error: unknown) => {
        if (!(error instanceof UpstreamError)) throw error;
        failures.push(error);
      });
    };

    await attempt(() => this.learnCapabilities(upstream));
    const feeds = (this.capabilities?.offers ?? []).map((offer) => new Feed(upstream, offer));
    for (const feed of feeds) await attempt(() => this.poll(feed, state, applier));
    if (failures.length === 0) state.caughtUpAt = startedAt;
    await attempt(() => applier.retryHeld());
    for (const feed of feeds) await attempt(() => this.continueBaseline(feed, state, applier));
    if (stopping.aborted) return;

    const error = failures[0]?.message;
    if (error !== stored?.error)
      log[error ? 'warn' : 'info']({ tenant, error }, error ? 'the watcher is failing' : 'the watcher works again');
    const wait = Math.max(0, ...failures.map(({ retryAfterMs }) => retryAfterMs));
    await store.watch.save(tenant, { ...state, error, notBefore: wait > 0 ? Date.now() + wait : 0 });
  }

  private freshState(former: WatchState | undefined, now: number): WatchState {
    const hasWatched = former && Object.keys(former.types).length > 0;
    const newsSince = hasWatched ? former.caughtUpAt : former?.newsSince;
    return { source: this.source, caughtUpAt: now, notBefore: 0, newsSince, types: {} };
  }

  private async learnCapabilities(upstream: Upstream): Promise<void> {
    if (Date.now() < (this.capabilities?.until ?? 0)) return;
    const { catalog, log, tenant } = this.parts;
    const wanted = this.settings.BROKER_WATCH_TYPES ?? catalog.triggerTypes;
    const offers = offersIn((await upstream.read('metadata', 'CapabilityStatement')).resource, wanted);
    const lacking = wanted.filter((type) => !offers.some((offer) => offer.type === type));
    const complaint = `The server offers neither history nor search for ${lacking.join(' or ')}.`;
    if (offers.length === 0) throw new UpstreamError(complaint);
    if (lacking.length > 0 && !this.capabilities) log.warn({ tenant }, complaint);
    this.capabilities = { offers, until: Date.now() + CAPABILITIES_MS };
  }

  /** Fixes the cut-off, durably, before anything is read for the baseline. */
  private async begin(feed: Feed, mode: 'history' | 'search', state: WatchState): Promise<Cursor> {
    const { newest, serverTime } = await feed.newestChange();
    const cutOff = Math.min(newest, state.newsSince ?? Infinity);
    const position = Math.min(cutOff, serverTime);
    const baseline = { before: position - this.settings.BROKER_WATCH_OVERLAP, count: 0 };
    // Should the first poll be delayed, a resource dated in the future must not silence what happens meanwhile.
    const cursor = {
      cutOff: Math.min(cutOff, serverTime + 999),
      position,
      newest: position,
      movedAt: Date.now(),
      baseline,
    };
    state.types[feed.offer.type] = { mode, cursor };
    await this.parts.store.watch.save(this.parts.tenant, state);
    return { ...cursor, cutOff };
  }

  private async poll(feed: Feed, state: WatchState, applier: Applier): Promise<void> {
    const { type, history } = feed.offer;
    const mode = history ? 'history' : 'search';
    const cursor = state.types[type]?.cursor ?? (await this.begin(feed, mode, state));
    const { cutOff = -1, position, movedAt, baseline } = cursor;
    const overlap = this.settings.BROKER_WATCH_OVERLAP;
    const startedAt = Date.now();

    const { versions, serverTime } = await feed.changesSince(Math.max(0, position - (cursor.settled ? 0 : overlap)));
    const past = versions.filter(({ updatedAt }) => updatedAt <= cutOff);
    for (let start = 0; start < past.length; start += SILENT_BATCH)
      await applier.takeSilently(past.slice(start, start + SILENT_BATCH));
    await applier.take(versions.filter(({ updatedAt }) => updatedAt > cutOff));

    // One resource dated in the future must not carry the cursor past the present.
    const newest = Math.max(cursor.newest, Math.min(newestTime(versions), serverTime));
    const moved = newest > position;
    const settled = !moved && startedAt - movedAt > Math.max(QUIET_OVERLAPS * overlap, MIN_QUIET_MS);
    // The cut-off is spent: what turns up from now on with an earlier time is a late commit, and so is news.
    state.types[type] = {
      mode,
      cursor: { position: cursor.newest, newest, movedAt: moved ? Date.now() : movedAt, settled, baseline },
    };
  }

  private async continueBaseline(feed: Feed, state: WatchState, applier: Applier): Promise<void> {
    const { tenant, log } = this.parts;
    const { type } = feed.offer;
    const cursor = state.types[type]?.cursor;
    const baseline = cursor?.baseline;
    if (!baseline) return;

    const sliceEndsAt = Date.now() + BASELINE_SLICE_MS;
    const { before } = baseline;
    for await (const { versions, reached } of before > 0 ? feed.olderThan(before) : []) {
      // Anything newer is the polls' to judge.
      await applier.takeSilently(oldestFirst(versions, 0).filter(({ updatedAt }) => updatedAt < before));
      baseline.count += versions.length;
      if (reached === undefined || reached + 1 >= before) continue;
      baseline.before = reached + 1;
      if (Date.now() < sliceEndsAt) continue;
      log.info({ tenant, type, resources: baseline.count }, 'taking the baseline');
      return;
    }
    cursor.baseline = undefined;
    log.info({ tenant, type, resources: baseline.count }, 'the baseline is complete');
  }
}
