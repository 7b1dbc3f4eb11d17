// One run of the watcher: poll each type, retry what is held, and save how far it got.
import { Retries } from '../../alerts/waiting-room.js';
import { loginOf } from '../../config/login.js';
import type { Settings } from '../../config/settings.js';
import { Refusal } from '../../fhir/outcome.js';
import { Credentials } from '../../network/credentials.js';
import type { Outbound } from '../../network/outbound.js';
import type { TaskLock, TaskContext } from '../../store/schedule/task-locks.js';
import type { PartChanges, WatchCursor, WatchState } from '../../store/watch/watch.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import { Upstream } from '../upstream/upstream.js';
import { Applier, type WatchParts } from './applier.js';
import { capabilitiesIn, type Capability } from './capabilities.js';
import { firstCursor, inServerTime } from './cursor.js';
import { Feed, HistoryRefused } from './feed.js';
import { Filter } from './filter.js';
import { Poll } from './poll.js';
import { oldestFirst } from './versions.js';

/** After this long the server is asked again what it offers, and a history that it refused is tried again. */
const CAPABILITIES_MS = 600_000;

/** One poll in so many reaches further back, for late commits. */
const POLLS_PER_WIDE_PASS = 30;

/** Without this type no MAIA alert is seen, so only BROKER_WATCH_TYPES can do without it. */
const ALERT_TYPE = 'RiskAssessment';

interface Run {
  state: WatchState;
  startedAt: number;
  upstream: Upstream;
  applier: Applier;
  save: (changes?: PartChanges) => Promise<void>;
}

/** A baseline is taken in slices between polls, so that a large one keeps no alert waiting. */
const BASELINE_SLICE_MS = 3000;

/**
 * Learns what the server held before watching began, so that none of it raises an event.
 * Takes one slice of what is older than the polls' reach, noting its progress in `baseline`.
 * Returns whether that was the last.
 */
async function continueBaseline(
  feed: Feed,
  baseline: NonNullable<WatchCursor['baseline']>,
  applier: Applier,
): Promise<boolean> {
  const { before } = baseline;
  if (before <= 0) return true;
  const endsAt = performance.now() + BASELINE_SLICE_MS;
  for await (const { versions, gap, reached = Infinity } of feed.olderThan(before)) {
    await applier.takeSilently(oldestFirst(versions, 0).filter(({ updatedAt }) => updatedAt < before));
    if (gap !== undefined) throw new UpstreamError(gap);
    baseline.count += versions.length;
    // More entries may share the time that was reached, so the next slice includes it.
    baseline.before = Math.min(before, reached + 1);
    if (baseline.before < before && performance.now() > endsAt) return false;
  }
  return true;
}

/** Follows a FHIR server. A cursor moves only after all before it is stored or held, so a run may break off anywhere. */
export class Watcher {
  private readonly credentials: Credentials;
  private readonly wanted: string[];
  private readonly retries: Retries;
  private capabilities: { types: Capability[]; until: number } | undefined;
  /** By type: the polls since its last wide pass. None after a start or a failure, so that a catch-up is that pass too. */
  private readonly narrowPolls = new Map<string, number>();

  constructor(
    private readonly source: string,
    private readonly settings: Settings,
    private readonly outbound: Outbound,
    private readonly parts: WatchParts,
  ) {
    this.credentials = new Credentials(loginOf(settings, 'WATCH'), outbound);
    this.retries = new Retries(parts.store, 'watched');
    this.wanted = settings.BROKER_WATCH_TYPES ?? parts.catalog.watchedTypes;
  }

  async run(task: TaskContext): Promise<void> {
    const { stopping, taskLock } = task;
    const { store, tenant, log } = this.parts;
    const startedAt = Date.now();
    const state = await this.stateAt(startedAt, taskLock);
    if (startedAt < state.notBefore && startedAt >= (state.savedAt ?? 0)) return;

    const upstream = new Upstream(this.source, this.credentials, this.outbound, stopping);
    const applier = new Applier(this.parts, upstream, task);
    const failures: UpstreamError[] = [];
    const save = async (changes?: PartChanges): Promise<void> => {
      if (stopping.aborted) throw new UpstreamError('The watcher is stopping.');
      if (changes?.add) await store.health.requireRoom();
      await store.watch.save(tenant, { ...state, error: failures[0]?.message }, taskLock, changes);
    };
    const run = { state, startedAt, upstream, applier, save };
    // Trouble with one type does not stop another, unless the server has asked us to wait.
    const attempt = async (work: () => Promise<void> | void): Promise<void> => {
      if (failures.some(({ retryAfterMs }) => retryAfterMs > 0)) return;
      try {
        await work();
      } catch (error) {
        if (!(error instanceof UpstreamError || error instanceof Refusal)) throw error;
        failures.push(error instanceof Refusal ? new UpstreamError(error.message) : error);
      }
    };

    await attempt(() => this.learnCapabilities(run));
    const offered = this.capabilities?.types ?? [];
    const caughtUp = [startedAt];
    for (const capability of offered) await attempt(async () => void caughtUp.push(await this.follow(capability, run)));
    if (failures.length === 0) Object.assign(state, { caughtUpAt: Math.min(...caughtUp), isStarting: undefined });
    else this.narrowPolls.clear();
    await attempt(() => applier.retryHeld(this.retries));
    for (const capability of offered) await attempt(() => this.takeBaseline(capability, run));
    if (stopping.aborted) return;

    const error = failures[0]?.message;
    if (error !== state.error)
      log[error ? 'warn' : 'info']({ tenant, error }, error ? 'the watcher is failing' : 'the watcher works again');
    const wait = Math.max(0, ...failures.map(({ retryAfterMs }) => retryAfterMs));
    const savedAt = Date.now();
    await store.watch.save(tenant, { ...state, error, savedAt, notBefore: wait > 0 ? savedAt + wait : 0 }, taskLock);
  }

  /** The first attempt at a type is on disk before the server is asked, since changes count from then. */
  private async stateAt(now: number, taskLock: TaskLock | undefined): Promise<WatchState> {
    const { store, tenant } = this.parts;
    const { source } = this;
    const filter = this.settings.BROKER_WATCH_FILTER;
    const stored = await store.watch.state(tenant);
    const former = Object.values(stored?.types ?? {});
    const isSame = stored?.source === source && stored.filter === filter;
    const state: WatchState = isSame
      ? stored
      : { source, filter, caughtUpAt: now, isStarting: true, notBefore: 0, types: {} };
    const untried = this.wanted.filter(
      (type) => !state.types[type] && !state.firstTried?.[type] && !state.notOffered?.includes(type),
    );
    if (isSame && untried.length === 0) return state;

    // A new address or filter takes over from the old one. A type that is added later starts now.
    const takenOver = former.length > 0 ? stored?.caughtUpAt : (stored?.newsSince ?? stored?.caughtUpAt);
    const since = isSame && former.length > 0 ? now : (takenOver ?? now);
    state.firstTried = { ...state.firstTried, ...Object.fromEntries(untried.map((type) => [type, since])) };
    state.newsSince = since;
    const drop = isSame ? [] : former.flatMap(({ backlog }) => backlog?.parts.map(({ name }) => name) ?? []);
    await store.watch.save(tenant, state, taskLock, { drop });
    return state;
  }

  private async learnCapabilities({ upstream, state }: Run): Promise<void> {
    if (performance.now() < (this.capabilities?.until ?? 0)) return;
    const { BROKER_WATCH_TYPES: named, BROKER_WATCH_MODE: mode } = this.settings;
    const types = capabilitiesIn((await upstream.read('metadata', 'CapabilityStatement')).resource, this.wanted, mode);
    const lacking = this.wanted.filter((type) => !types.some((capability) => capability.type === type));
    const missed = lacking.filter((type) => named !== undefined || type === ALERT_TYPE || types.length === 0);
    this.capabilities = { types, until: missed.length > 0 ? 0 : performance.now() + CAPABILITIES_MS };
    state.notOffered = lacking.filter((type) => !missed.includes(type));
    state.firstTried = Object.fromEntries(
      Object.entries(state.firstTried ?? {}).filter(
        ([type]) => this.wanted.includes(type) && !state.notOffered?.includes(type),
      ),
    );
    if (missed.length > 0)
      throw new UpstreamError(`The server offers neither history nor search for ${missed.join(' or ')}.`);
  }

  private feedOf(capability: Capability, upstream: Upstream): Feed {
    const { BROKER_WATCH_FILTER: filter, BROKER_WATCH_MODE: mode } = this.settings;
    if (filter === undefined) return new Feed(upstream, capability);
    if (mode === 'history' || !capability.search)
      throw new UpstreamError(
        `BROKER_WATCH_FILTER needs a search of ${capability.type}: a history cannot be filtered.`,
      );
    return new Feed(upstream, { ...capability, history: false }, new Filter(filter, capability.type, upstream));
  }

  /** Polls by history if it can, and otherwise by search. Returns the time up to which the type is caught up. */
  private async follow(capability: Capability, run: Run): Promise<number> {
    const { type } = capability;
    const mayFallBack = this.settings.BROKER_WATCH_MODE === 'auto';
    const own = run.state.types[type];
    // A catch-up that has fallen back ends as it began: a try at the history would give up its progress.
    if (own?.backlog && own.historyRefusal !== undefined)
      return this.poll(this.feedOf({ ...capability, history: false }, run.upstream), run, own.historyRefusal);
    try {
      return await this.poll(this.feedOf(capability, run.upstream), run, capability.refusal);
    } catch (error) {
      if (!(error instanceof HistoryRefused && mayFallBack && capability.search)) throw error;
      const bySearch = { ...capability, history: false, refusal: error.message };
      const caughtUpAt = await this.poll(this.feedOf(bySearch, run.upstream), run, bySearch.refusal);
      // Only now is it clear that the server refuses the history, and not this client.
      Object.assign(capability, bySearch);
      this.parts.log.warn(
        { tenant: this.parts.tenant, type, error: error.message },
        'the watcher falls back to search',
      );
      return caughtUpAt;
    }
  }

  private async poll(feed: Feed, run: Run, historyRefusal: string | undefined): Promise<number> {
    const { state, applier, save } = run;
    const { store, tenant } = this.parts;
    const { type, mode } = feed;
    const overlap = this.settings.BROKER_WATCH_OVERLAP;
    let own = state.types[type];
    if (!own) {
      // The cut-off is fixed, durably, before anything is read for the baseline.
      const { newest, serverTime, answeredAt } = await feed.newestChange();
      const firstTried = state.firstTried?.[type] ?? run.startedAt;
      const newsSince = inServerTime(firstTried, serverTime, answeredAt, firstTried === run.startedAt);
      own = { mode, cursor: firstCursor({ newest: Math.min(newest, newsSince), serverTime }, overlap, run.startedAt) };
      state.types[type] = own;
      await save();
    }
    own.historyRefusal = historyRefusal;

    const narrowPolls = this.narrowPolls.get(type) ?? Infinity;
    const isWide = narrowPolls + 1 >= POLLS_PER_WIDE_PASS;
    const load = (part: string): ReturnType<typeof store.watch.part> => store.watch.part(tenant, part);
    const caughtUpAt = await new Poll(own, { feed, applier, overlap, save, load }).run(isWide);
    this.narrowPolls.set(type, isWide ? 0 : narrowPolls + 1);
    return caughtUpAt;
  }

  private async takeBaseline(capability: Capability, { state, upstream, applier }: Run): Promise<void> {
    const { tenant, log } = this.parts;
    const { type } = capability;
    const cursor = state.types[type]?.cursor;
    if (!cursor?.baseline) return;
    const isComplete = await continueBaseline(this.feedOf(capability, upstream), cursor.baseline, applier);
    log.info(
      { tenant, type, resources: cursor.baseline.count },
      isComplete ? 'the baseline is complete' : 'taking the baseline',
    );
    if (isComplete) cursor.baseline = undefined;
  }
}
