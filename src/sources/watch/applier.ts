// Hands the watched server's versions to the detector, in order for each resource.
import { isError, Refusal } from '../../fhir/outcome.js';
import type { Change } from '../../topics/trigger.js';
import type { AuditTrail } from '../../telemetry/audit.js';
import type { Logger } from '../../telemetry/log.js';
import type { Store } from '../../store/store.js';
import { type Hold, type UpstreamVersion, WATCHER_NAME } from '../../store/watch/watch.js';
import type { Catalog } from '../../topics/catalog.js';
import { readChange, ruleOn, type Ruling } from '../../topics/ruling.js';
import { draftOf } from '../../detector/draft.js';
import type { Lookup } from '../../detector/gather.js';
import { auditDetail, type Writer } from '../../detector/writer.js';
import { lookUpOn } from './includes.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import type { Upstream } from '../upstream/upstream.js';
import { intentOf, appliedAfter, appliedAfterAll } from './applied.js';

const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 60_000;
const RETRIES_PER_RUN = 100;
const SILENT_BATCH = 100;

/** Behind a held version wait at most this many of the newest. */
const MAX_WAITING = 50;

export interface WatchParts {
  tenant: string;
  store: Store;
  catalog: Catalog;
  writer: Writer;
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

/** Feeds upstream versions to the detector. One that cannot be completed is held, and only its own resource waits. */
export class Applier {
  private readonly lookUp: Lookup;

  constructor(
    private readonly parts: WatchParts,
    upstream: Upstream,
    private readonly stopping: AbortSignal,
  ) {
    this.lookUp = lookUpOn(upstream);
  }

  /** Stores versions as the state that later changes are compared with, and tells nobody. */
  async takeSilently(versions: UpstreamVersion[]): Promise<void> {
    const { writer, tenant } = this.parts;
    for (let start = 0; start < versions.length; start += SILENT_BATCH) {
      const batch = versions.slice(start, start + SILENT_BATCH);
      const latest = [...new Map(batch.map((version) => [version.ref, version])).values()];
      const intents = latest.map((last) =>
        intentOf(
          last,
          batch.filter((each) => each.ref === last.ref && each !== last),
        ),
      );
      await writer.write(tenant, intents, { silent: true });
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
    const { store, tenant } = this.parts;
    const taken: UpstreamVersion[] = [];
    for (const version of await this.unapplied(versions)) {
      if (this.stopping.aborted) throw new UpstreamError('The watcher is stopping.');
      const { ref } = version;
      const hold = await store.watch.held(tenant, ref);
      if (hold && !appliedAfter(appliedAfterAll(undefined, hold.versions), version)) continue;
      const before = hold ? [...hold.versions.slice(0, 1), ...hold.versions.slice(1).slice(1 - MAX_WAITING)] : [];
      await this.advance({
        ref,
        since: Date.now(),
        tries: 0,
        retryAt: 0,
        reason: '',
        ...hold,
        versions: [...before, version],
      });
      taken.push(version);
    }
    return taken;
  }

  async retryHeld(): Promise<void> {
    const { store, tenant } = this.parts;
    for (const ref of await store.watch.heldRefs(tenant, RETRIES_PER_RUN, Date.now())) {
      const hold = await store.watch.held(tenant, ref);
      if (hold) await this.advance(hold);
    }
  }

  /** Applies a resource's versions in order, and holds what is left. */
  private async advance(hold: Hold): Promise<void> {
    const { store, tenant, log } = this.parts;
    let { versions } = hold;
    for (let [next] = versions; next; [next] = versions) {
      const reason = await this.tryToApply(next);
      const done = reason === undefined ? 1 : await this.supersede(versions);
      if (reason !== undefined && done === 0) {
        // An erasure during the try has let go of versions, and they must not be held anew.
        versions = await this.unapplied(versions);
        if (versions.length === 0) break;
        const retryAt = Date.now() + Math.min(FIRST_RETRY_MS * 2 ** hold.tries, LONGEST_RETRY_MS);
        if (reason !== hold.reason) log.warn({ tenant, resource: hold.ref, reason }, 'an alert is held');
        return store.watch.hold(tenant, { ...hold, versions, reason, retryAt, tries: hold.tries + 1 });
      }
      versions = versions.slice(done);
    }
    if (hold.tries > 0) await store.watch.release(tenant, hold.ref);
  }

  /**
   * A later version that raises the alert itself replaces those before it. So does one that spells rightly what only
   * near misses before it got wrong, though the alert went out earlier. Returns how many versions that settles.
   */
  private async supersede(versions: UpstreamVersion[]): Promise<number> {
    const { store, tenant, catalog } = this.parts;
    const raisesAlert = (change: Change | undefined): boolean => rulingsOn(change, catalog).some(({ fires }) => fires);
    let onlyNearMisses = true;
    for (const [index, version] of versions.entries()) {
      const { change } = draftOf(intentOf(version), await store.resources.read(tenant, version.ref), Date.now());
      const mends = onlyNearMisses && raisesAlert(change?.current && { previous: undefined, current: change.current });
      if (index > 0 && (mends || raisesAlert(change)) && (await this.tryToApply(version)) === undefined)
        return index + 1;
      onlyNearMisses &&= rulingsOn(change, catalog).some(isNearMiss);
    }
    return 0;
  }

  private async apply(version: UpstreamVersion): Promise<void> {
    const { writer, tenant, audit, log } = this.parts;
    const [committed] = await writer.write(tenant, [intentOf(version)], { by: WATCHER_NAME, upstream: this.lookUp });
    if (!committed) return;
    // The server has its own record of its changes, so only those that are news, or take it back, are noted here.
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
  private async tryToApply(version: UpstreamVersion): Promise<string | undefined> {
    try {
      await this.apply(version);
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
