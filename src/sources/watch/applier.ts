// Hands the watched server's versions to the intake, in order for each resource.
import { auditDetail } from '../../alerts/admit-changes.js';
import { draftOf } from '../../alerts/draft.js';
import { type Loaded, loaded, type Lookup } from '../../alerts/gather.js';
import type { Intake } from '../../alerts/intake.js';
import { backoffMs, EntryChanged, type Retries } from '../../alerts/waiting-room.js';
import { writeJson } from '../../fhir/json.js';
import { isError, Refusal } from '../../fhir/outcome.js';
import { type Ref, typeOf } from '../../fhir/reference.js';
import { newEventId } from '../../store/events/snapshot.js';
import type { TaskContext } from '../../store/schedule/task-locks.js';
import type { Store } from '../../store/store.js';
import { ending, type Waiting, type WaitingChange, waitingName } from '../../store/waiting/waiting.js';
import { heldVersions, type UpstreamVersion, WATCHER_NAME } from '../../store/watch/watch.js';
import type { AuditTrail } from '../../telemetry/audit.js';
import type { Logger } from '../../telemetry/log.js';
import type { Catalog } from '../../topics/catalog.js';
import { readChange, ruleOn, type Ruling } from '../../topics/ruling.js';
import type { Change } from '../../topics/trigger.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import type { Upstream } from '../upstream/upstream.js';
import { appliedAfter, appliedAfterAll, intentOf } from './applied.js';
import { versionsOf } from './held.js';

const SILENT_BATCH = 100;

/** After this long, held alerts give way to the next poll. */
const RETRYING_MS = 3000;

/** Behind a held version wait at most this many of the newest. */
const MAX_WAITING = 50;

export interface WatchParts {
  tenant: string;
  store: Store;
  catalog: Catalog;
  intake: Intake;
  audit: AuditTrail;
  log: Logger;
}

const WATCHER = { name: WATCHER_NAME, credential: 'watcher' };

/** A version on which a topic fails gets no ruling: it is held in its own turn. */
function rulingsOn(change: Change | undefined, catalog: Catalog): Ruling[] {
  const topics = catalog.alertingOn(String((change?.current ?? change?.previous)?.resourceType));
  const read = change && readChange(change);
  try {
    return read ? topics.map((topic) => ruleOn(topic, read)) : [];
  } catch {
    return [];
  }
}

function isNearMiss({ fires, findings }: Ruling): boolean {
  return !fires && findings.some(isError);
}

/** Each included resource is fetched once a run. One that the server lacks or withholds may still have been published to the broker. */
function lookUpOn(upstream: Upstream): Lookup {
  const fetched = new Map<Ref, Promise<Loaded | undefined>>();
  const fetch = async (ref: Ref): Promise<Loaded | undefined> => {
    try {
      return loaded(writeJson((await upstream.read(ref, typeOf(ref))).resource));
    } catch (error) {
      if (error instanceof UpstreamError && [403, 404, 410].includes(error.status ?? 0)) return undefined;
      throw error;
    }
  };
  return (ref) => {
    const resource = fetched.get(ref) ?? fetch(ref);
    fetched.set(ref, resource);
    return resource;
  };
}

/** What a commit makes of a resource's entry if these versions are left after it. They are due at once. */
function leaving(ref: Ref, held: Waiting | undefined, rest: UpstreamVersion[]): WaitingChange {
  if (!held) return { name: waitingName('watched', ref), read: undefined };
  const next = rest.length > 0 ? { ...held, ...heldVersions(rest), retryAt: Date.now() } : undefined;
  return { ...ending(held, 'mended'), next };
}

/** A version that cannot be completed is held, and only its own resource waits. */
export class Applier {
  private readonly lookUp: Lookup;

  constructor(
    private readonly parts: WatchParts,
    upstream: Upstream,
    private readonly task: TaskContext,
  ) {
    this.lookUp = lookUpOn(upstream);
  }

  /** Stores versions as the state that later changes are compared with, and tells nobody. */
  async takeSilently(versions: UpstreamVersion[]): Promise<void> {
    const { intake, tenant } = this.parts;
    for (let start = 0; start < versions.length; start += SILENT_BATCH) {
      const batch = versions.slice(start, start + SILENT_BATCH);
      const latest = [...new Map(batch.map((version) => [version.ref, version])).values()];
      const intents = latest.map((last) =>
        intentOf(
          last,
          batch.filter((each) => each.ref === last.ref && each !== last),
        ),
      );
      await intake.takeChanges(tenant, intents, { silent: true, taskLock: this.task.taskLock });
    }
  }

  /** Those of the versions, given oldest first, that would change something. */
  async unapplied(versions: UpstreamVersion[]): Promise<UpstreamVersion[]> {
    const { store, tenant } = this.parts;
    const applied = new Map(
      await Promise.all(versions.map(async ({ ref }) => [ref, await store.resources.applied(tenant, ref)] as const)),
    );
    return versions.filter((version) => {
      const after = appliedAfter(applied.get(version.ref), version);
      if (after) applied.set(version.ref, after);
      return after !== undefined;
    });
  }

  /** Returns the versions that were neither applied nor held before. */
  async take(versions: UpstreamVersion[]): Promise<UpstreamVersion[]> {
    const taken: UpstreamVersion[] = [];
    for (const version of await this.unapplied(versions)) {
      if (this.task.stopping.aborted) throw new UpstreamError('The watcher is stopping.');
      if ((await this.advance(version.ref, version)) !== 'known') taken.push(version);
    }
    return taken;
  }

  async retryHeld(retries: Retries): Promise<void> {
    const tryInTurn = async (entries: Waiting[]): Promise<boolean[]> => {
      const gotAnywhere: boolean[] = [];
      for (const { ref } of entries) gotAnywhere.push((await this.advance(ref)) === 'applied');
      return gotAnywhere;
    };
    const endsAt = performance.now() + RETRYING_MS;
    let hasMore = true;
    while (hasMore && !this.task.stopping.aborted && performance.now() < endsAt)
      hasMore = await retries.step(this.parts.tenant, tryInTurn);
  }

  /** Applies a resource's held versions and then the one that has arrived, and holds what is left. `known`: that one is held already. */
  private async advance(ref: Ref, arrived?: UpstreamVersion): Promise<'applied' | 'held' | 'known'> {
    const { store, tenant } = this.parts;
    for (let isFirstRound = true; ; isFirstRound = false) {
      const held = await store.waiting.find(tenant, waitingName('watched', ref));
      const before = held ? await versionsOf(store, tenant, held) : [];
      const isNew = arrived !== undefined && appliedAfter(appliedAfterAll(undefined, before), arrived) !== undefined;
      if (arrived && !isNew && isFirstRound) return 'known';
      const versions = isNew ? [...before.slice(0, 1), ...before.slice(1).slice(1 - MAX_WAITING), arrived] : before;
      try {
        const outcome = await this.applyOldest(ref, held, versions);
        if (outcome !== 'more') return outcome;
      } catch (error) {
        if (!(error instanceof EntryChanged)) throw error;
      }
    }
  }

  /** Applies the oldest version, or a later one that supersedes it. If that fails, it holds them all. */
  private async applyOldest(
    ref: Ref,
    held: Waiting | undefined,
    versions: UpstreamVersion[],
  ): Promise<'applied' | 'held' | 'more'> {
    let reason: string | undefined;
    for await (const [version, rest] of this.candidates(versions)) {
      const failure = await this.tryToApply(version, leaving(ref, held, rest));
      if (failure === undefined) return rest.length > 0 ? 'more' : 'applied';
      reason ??= failure;
    }
    return this.hold(ref, held, versions, reason ?? '');
  }

  private async hold(
    ref: Ref,
    held: Waiting | undefined,
    versions: UpstreamVersion[],
    reason: string,
  ): Promise<'applied' | 'held'> {
    const { store, tenant, log } = this.parts;
    // An erasure during the try has let go of versions, and they must not be held anew.
    const left = await this.unapplied(versions);
    const { alertId = newEventId(), since = Date.now(), tries = 0 } = held ?? {};
    const nextTry = { reason, tries: tries + 1, retryAt: Date.now() + backoffMs(tries) };
    const next = { alertId, ref, by: WATCHER_NAME, since, ...nextTry, ...heldVersions(left) };
    const change = left.length > 0 ? { name: waitingName('watched', ref), read: held, next } : leaving(ref, held, []);
    if (!(await store.waiting.change(tenant, change, this.task.taskLock))) throw new EntryChanged();
    if (left.length === 0) return 'applied';
    if (reason !== held?.reason) log.warn({ tenant, resource: ref, reason }, 'an alert is held');
    return 'held';
  }

  /**
   * The versions to try, each with those behind it: the oldest, and then each later one that would replace those before it.
   * That is one that raises the alert itself, or that spells rightly what only near misses before it got wrong.
   */
  private async *candidates(versions: UpstreamVersion[]): AsyncGenerator<[UpstreamVersion, UpstreamVersion[]]> {
    const { store, tenant, catalog } = this.parts;
    const raisesAlert = (change: Change | undefined): boolean => rulingsOn(change, catalog).some(({ fires }) => fires);
    let onlyNearMisses = true;
    for (const [index, version] of versions.entries()) {
      const rest = versions.slice(index + 1);
      if (index === 0) yield [version, rest];
      const { change } = draftOf(intentOf(version), await store.resources.read(tenant, version.ref), Date.now());
      const mends = onlyNearMisses && raisesAlert(change?.current && { previous: undefined, current: change.current });
      if (index > 0 && (mends || raisesAlert(change))) yield [version, rest];
      onlyNearMisses &&= rulingsOn(change, catalog).some(isNearMiss);
    }
  }

  private async apply(version: UpstreamVersion, held: WaitingChange): Promise<void> {
    const { intake, tenant, audit, log } = this.parts;
    const options = { by: WATCHER_NAME, upstream: this.lookUp, taskLock: this.task.taskLock, held };
    const [committed] = await intake.takeChanges(tenant, [intentOf(version)], options);
    if (!committed) return;
    // The server has its own record of its changes, so only those that raise an event, or take it back, are noted here.
    const detail = auditDetail(committed);
    const isAlert = committed.fired.length > 0;
    if (isAlert || detail !== undefined) {
      audit.action({ tenant, ...WATCHER }, isAlert ? 'detect' : 'update', version.ref, detail);
    }
    // There is no publisher to answer. The messages stay out of the log, since one may quote an unknown key.
    if (isAlert && committed.warnings.length > 0) {
      const elements = committed.warnings.map(({ expression }) => expression);
      log.warn({ tenant, resource: version.ref, elements }, 'an alert went out although it is malformed');
    }
  }

  /** Applies a version, or says what is wrong with it. A fault of the store, or the server's Retry-After, ends the run instead. */
  private async tryToApply(version: UpstreamVersion, held: WaitingChange): Promise<string | undefined> {
    try {
      await this.apply(version, held);
      return undefined;
    } catch (error) {
      // The broker's own "try again" is no fault of this version, and later ones must not overtake it.
      if (error instanceof Refusal && error.status >= 500) throw new UpstreamError(error.message, undefined, 1000);
      if (error instanceof Refusal || (error instanceof UpstreamError && error.retryAfterMs === 0))
        return error.message;
      throw error;
    }
  }
}
