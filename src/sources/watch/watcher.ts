// One run of the watcher: poll each type, retry what is held, and save how far it got.
import { loginOf } from '../../config/login.js';
import type { Settings } from '../../config/settings.js';
import type { Outbound } from '../../network/outbound.js';
import type { WatchState } from '../../store/watch/watch.js';
import { Applier, type WatchParts } from './applier.js';
import { continueBaseline } from './baseline.js';
import { Credentials } from '../upstream/credentials.js';
import { advanced, firstCursor, startOfPoll } from './cursor.js';
import { Feed, type Capability, capabilitiesIn } from './feed.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import { Upstream } from '../upstream/upstream.js';
import { newestTime } from './versions.js';

const CAPABILITIES_MS = 600_000;

/** Follows a FHIR server. A cursor moves only after all before it is stored or held, so a run may break off anywhere. */
export class Watcher {
  private readonly credentials: Credentials;
  private capabilities: { types: Capability[]; until: number } | undefined;

  constructor(
    private readonly source: string,
    private readonly settings: Settings,
    private readonly outbound: Outbound,
    private readonly parts: WatchParts,
  ) {
    this.credentials = new Credentials(loginOf(settings, 'WATCH'), outbound);
  }

  async run(stopping: AbortSignal): Promise<void> {
    const { store, tenant, log } = this.parts;
    const startedAt = Date.now();
    const stored = await store.watch.state(tenant);
    const state = stored?.source === this.source ? stored : this.freshState(stored, startedAt);
    if (startedAt < state.notBefore && startedAt >= (state.savedAt ?? 0)) return;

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
    const feeds = (this.capabilities?.types ?? []).map((capability) => new Feed(upstream, capability));
    for (const feed of feeds) await attempt(() => this.poll(feed, state, applier));
    if (failures.length === 0) state.caughtUpAt = startedAt;
    await attempt(() => applier.retryHeld());
    for (const feed of feeds) await attempt(() => this.takeBaseline(feed, state, applier));
    if (stopping.aborted) return;

    const error = failures[0]?.message;
    if (error !== stored?.error)
      log[error ? 'warn' : 'info']({ tenant, error }, error ? 'the watcher is failing' : 'the watcher works again');
    const wait = Math.max(0, ...failures.map(({ retryAfterMs }) => retryAfterMs));
    const savedAt = Date.now();
    await store.watch.save(tenant, { ...state, error, savedAt, notBefore: wait > 0 ? savedAt + wait : 0 });
  }

  private freshState(former: WatchState | undefined, now: number): WatchState {
    const hasWatched = former && Object.keys(former.types).length > 0;
    const newsSince = hasWatched ? former.caughtUpAt : former?.newsSince;
    return { source: this.source, caughtUpAt: now, notBefore: 0, newsSince, types: {} };
  }

  private async learnCapabilities(upstream: Upstream): Promise<void> {
    if (performance.now() < (this.capabilities?.until ?? 0)) return;
    const { catalog, log, tenant } = this.parts;
    const wanted = this.settings.BROKER_WATCH_TYPES ?? catalog.triggerTypes;
    const types = capabilitiesIn((await upstream.read('metadata', 'CapabilityStatement')).resource, wanted);
    const lacking = wanted.filter((type) => !types.some((capability) => capability.type === type));
    const complaint = `The server offers neither history nor search for ${lacking.join(' or ')}.`;
    if (types.length === 0) throw new UpstreamError(complaint);
    if (lacking.length > 0 && !this.capabilities) log.warn({ tenant }, complaint);
    this.capabilities = { types, until: performance.now() + CAPABILITIES_MS };
  }

  private async poll(feed: Feed, state: WatchState, applier: Applier): Promise<void> {
    const { type, history } = feed.capability;
    const mode = history ? 'history' : 'search';
    const overlap = this.settings.BROKER_WATCH_OVERLAP;
    const startedAt = Date.now();
    let cursor = state.types[type]?.cursor;
    let cutOff = cursor?.cutOff ?? -1;
    if (!cursor) {
      // The cut-off is fixed, durably, before anything is read for the baseline.
      const { newest, serverTime } = await feed.newestChange();
      cutOff = Math.min(newest, state.newsSince ?? Infinity);
      cursor = firstCursor({ newest: cutOff, serverTime }, overlap, startedAt);
      state.types[type] = { mode, cursor };
      await this.parts.store.watch.save(this.parts.tenant, state);
    }

    const { versions, serverTime } = await feed.changesSince(startOfPoll(cursor, overlap));
    await applier.takeSilently(versions.filter(({ updatedAt }) => updatedAt <= cutOff));
    await applier.take(versions.filter(({ updatedAt }) => updatedAt > cutOff));
    state.types[type] = {
      mode,
      cursor: advanced(cursor, { newest: newestTime(versions), serverTime }, overlap, startedAt),
    };
  }

  private async takeBaseline(feed: Feed, state: WatchState, applier: Applier): Promise<void> {
    const { tenant, log } = this.parts;
    const { type } = feed.capability;
    const cursor = state.types[type]?.cursor;
    if (!cursor?.baseline) return;
    const isComplete = await continueBaseline(feed, cursor.baseline, applier);
    log.info(
      { tenant, type, resources: cursor.baseline.count },
      isComplete ? 'the baseline is complete' : 'taking the baseline',
    );
    if (isComplete) cursor.baseline = undefined;
  }
}
