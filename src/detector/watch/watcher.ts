import type { Settings } from '../../config/settings.js';
import type { Outbound } from '../../network/outbound.js';
import type { Cursor, WatchState } from '../../store/watch.js';
import { Applier, type WatchParts } from './applier.js';
import { Credentials } from './credentials.js';
import { Feed, type Offer, offersIn } from './feed.js';
import { UpstreamError } from './upstream-error.js';
import { Upstream } from './upstream.js';
import { oldestFirst, versionsIn } from './versions.js';

/** A baseline is taken in slices between polls, so that a large one keeps no alert waiting. */
const BASELINE_SLICE_MS = 3000;
const SILENT_BATCH = 100;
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
    const state =
      stored?.source === this.source ? stored : { source: this.source, caughtUpAt: startedAt, notBefore: 0, types: {} };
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

  private async learnCapabilities(upstream: Upstream): Promise<void> {
    if (Date.now() < (this.capabilities?.until ?? 0)) return;
    const { triggerTypes } = this.parts.catalog;
    const offers = offersIn((await upstream.read('metadata', 'CapabilityStatement')).resource, triggerTypes);
    if (offers.length === 0)
      throw new UpstreamError(`The server offers neither history nor search for ${triggerTypes.join(' or ')}.`);
    this.capabilities = { offers, until: Date.now() + CAPABILITIES_MS };
  }

  /** Fixes the cut-off, durably, before anything is read for the baseline. */
  private async begin(feed: Feed): Promise<Cursor> {
    const { newest, serverTime } = await feed.newestChange();
    const position = Math.min(newest, serverTime);
    return {
      cutOff: newest,
      position,
      newest: position,
      baseline: { before: position - this.settings.BROKER_WATCH_OVERLAP, count: 0 },
    };
  }

  private async poll(feed: Feed, state: WatchState, applier: Applier): Promise<void> {
    const { store, tenant } = this.parts;
    const { type, history } = feed.offer;
    const known = state.types[type]?.cursor;
    const cursor = known ?? (await this.begin(feed));
    state.types[type] = { mode: history ? 'history' : 'search', cursor };
    if (!known) await store.watch.save(tenant, state);

    const { versions, serverTime } = await feed.changesSince(
      Math.max(0, cursor.position - this.settings.BROKER_WATCH_OVERLAP),
    );
    const { cutOff = -1 } = cursor;
    const past = versions.filter(({ updatedAt }) => updatedAt <= cutOff);
    for (let start = 0; start < past.length; start += SILENT_BATCH)
      await applier.takeSilently(past.slice(start, start + SILENT_BATCH));
    await applier.take(versions.slice(past.length));

    // What turns up from now on with an earlier time is a late commit, and so is news.
    cursor.cutOff = undefined;
    cursor.position = cursor.newest;
    // One resource dated in the future must not carry the cursor past the present.
    cursor.newest = Math.max(cursor.newest, Math.min(versions.at(-1)?.updatedAt ?? 0, serverTime));
  }

  private async continueBaseline(feed: Feed, state: WatchState, applier: Applier): Promise<void> {
    const { tenant, log } = this.parts;
    const { type } = feed.offer;
    const cursor = state.types[type]?.cursor;
    const baseline = cursor?.baseline;
    if (!baseline) return;

    const sliceEndsAt = Date.now() + BASELINE_SLICE_MS;
    try {
      for await (const { resource, next } of feed.everything(baseline.nextPage)) {
        const versions = oldestFirst(versionsIn(resource, type), 0);
        // Anything newer is the polls' to judge.
        await applier.takeSilently(versions.filter(({ updatedAt }) => updatedAt < baseline.before));
        baseline.count += versions.length;
        baseline.nextPage = next;
        if (next === undefined) cursor.baseline = undefined;
        if (Date.now() > sliceEndsAt) break;
      }
    } catch (error) {
      // The server has forgotten the search that the link belongs to.
      if (error instanceof UpstreamError && [400, 404, 410].includes(error.status ?? 0))
        Object.assign(baseline, { count: 0, nextPage: undefined });
      throw error;
    }
    log.info(
      { tenant, type, resources: baseline.count },
      cursor.baseline ? 'taking the baseline' : 'the baseline is complete',
    );
  }
}
