// Where every source hands in its changes, and the only caller of the commit.
import { type Finding, Refusal } from '../fhir/outcome.js';
import { mapPaced } from '../fhir/pacing.js';
import { typeOf } from '../fhir/reference.js';
import { faultReporter, type Logger } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { NewEvent } from '../store/events/sealed-event.js';
import type { CommitResult, PendingCommit } from '../store/resources/pending-commit.js';
import type { Store } from '../store/store.js';
import type { Merge } from '../store/subscriptions/subscription.js';
import type { Roster } from '../subscriptions/roster.js';
import type { Catalog } from '../topics/catalog.js';
import type { Topic } from '../topics/topic.js';
import { despiteContention } from './contention.js';
import { alertsIn, detect, type DetectedEvent, type Detection, evaluating, noNews, TopicFailure } from './detect.js';
import { type Draft, draftOf, type Intent } from './draft.js';
import type { Lookup } from './gather.js';
import { mends } from './mending.js';
import { mergesIn } from './merges.js';
import { requireJudgeable } from './newer-topics.js';
import { noteMerges } from './note-merges.js';
import { tenantMemories, type TenantMemory } from './tenant-memory.js';
import { lookUpAfter } from './write-lookup.js';

export interface WriteOptions {
  /** Who has made the change, for the alerts that it causes. */
  by?: string;
  /** Stores the change and tells nobody: for what happened before the broker was watching. */
  silent?: boolean;
  /** Asked for included resources before the store is. */
  upstream?: Lookup;
}

/** A draft that has been committed. */
export interface Committed extends Draft {
  /** The topics on which it raised an alert, with or without subscribers. */
  fired: Topic[];
  /** What its publisher should hear without asking: that it fired although it is malformed, or that it withdrew an event. */
  warnings: Finding[];
  /** The topics whose earlier event it takes back. */
  withdrawn: Topic[];
}

/** For the audit trail: what a write did besides changing a resource. */
export function auditDetail({ withdrawn }: Committed): string | undefined {
  return withdrawn.length > 0 ? `withdrawal: ${withdrawn.map(({ url }) => url).join(', ')}` : undefined;
}

type Detected = Detection & { draft: Draft; merges: Merge[] };

/** The change of a subscription has a bearing on more than the matching. */
const START_OVER: CommitResult = { result: 'roster', hasRefusals: false };

function naming(draft: Draft, findings: Finding[]): Finding[] {
  return findings.map((finding) => ({ ...finding, message: `${draft.after.ref}: ${finding.message}` }));
}

/** The one way in for changes, pushed or watched: read, detect, match, and commit all of it at once. */
export class Writer {
  private readonly memoryOf: (tenant: string) => TenantMemory;
  private readonly reportUncleared: (fault: unknown) => void;

  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
    private readonly metrics: Metrics,
    private readonly log: Logger,
  ) {
    this.memoryOf = tenantMemories(store, catalog, log);
    this.reportUncleared = faultReporter(log, 'a refused alert may be shown although it was mended');
  }

  /** For a source whose events need no detecting. It may be out of date, so their commit must name its version. */
  rosterOf(tenant: string): Roster {
    return this.memoryOf(tenant).roster;
  }

  /** Applies all intents or none. When it returns, the resources and their events are on disk. */
  write(tenant: string, intents: Intent[], options: WriteOptions = {}): Promise<Committed[]> {
    return despiteContention(
      () => this.tryOnce(tenant, intents, options),
      'Other writes to the same resources kept coming first; nothing was stored. Try again.',
    );
  }

  private async tryOnce(
    tenant: string,
    intents: Intent[],
    { by, silent, upstream }: WriteOptions,
  ): Promise<Committed[] | undefined> {
    const memory = this.memoryOf(tenant);
    const stored = await Promise.all(
      intents.map(async (intent) => ({ intent, before: await this.store.resources.read(tenant, intent.ref) })),
    );
    const now = Date.now();
    const drafts = await mapPaced(stored, ({ intent, before }) => draftOf(intent, before, now));
    // Deleting frees memory, so it is allowed above the high-water mark.
    if (drafts.some(({ change }) => change?.current)) await this.store.health.requireRoom();

    const { resources } = this.store;
    const { lookUp, read } = lookUpAfter(drafts, { tenant, resources, catalog: this.catalog, memory, upstream });
    const detected = await mapPaced(drafts, (draft) =>
      silent ? { draft, ...noNews(), merges: [] } : this.detectIn(draft, memory.roster, lookUp, now),
    );
    if (detected.some(({ errors }) => errors.length > 0)) throw this.refusal(tenant, detected);

    const writes = drafts
      .filter(({ outcome }) => outcome !== 'skipped')
      .map(({ before, after }) => ({
        ...after,
        keepsText: after.text === before.text,
        expires: after.state === 'deleted' || this.catalog.expires(typeOf(after.ref)),
      }));
    const commit = resources.begin({ tenant, now, read, writes, by });
    const changes = silent ? [] : detected.filter(({ draft }) => draft.change);
    const { result, hasRefusals } = await despiteContention(
      () => this.matchAndCommit(tenant, memory.roster, changes, commit),
      'Subscriptions kept changing meanwhile; nothing was stored. Try again.',
    ).finally(() => commit.end());
    if (result === 'resources') memory.permanent.clear();
    if (result !== 'ok') return undefined;
    const committed = detected.map((each) => ({
      ...each.draft,
      fired: alertsIn(each),
      warnings: each.warnings,
      withdrawn: each.withdrawn,
    }));
    if (hasRefusals) await this.clearMended(tenant, intents, committed).catch(this.reportUncleared);
    return committed;
  }

  private async detectIn(draft: Draft, roster: Roster, lookUp: Lookup, now: number): Promise<Detected> {
    const detection = await detect(draft, this.catalog, roster, lookUp, now);
    const merges = await mergesIn(draft.after.ref, draft.change, this.catalog.bases, lookUp, now);
    return { draft, ...detection, merges };
  }

  /** Gives nothing if a subscription has changed, and the same events need only be matched again. */
  private async matchAndCommit(
    tenant: string,
    roster: Roster,
    changes: Detected[],
    commit: PendingCommit,
  ): Promise<CommitResult | undefined> {
    // The commit vouches for this version alone, so all that asks the roster comes after it is taken.
    const rosterVersion = changes.length > 0 ? roster.version : undefined;
    const typeIn = ({ draft }: Detected): string => typeOf(draft.after.ref);
    if (changes.some((each) => each.unasked.some((topic) => roster.hasAnyOn(topic, typeIn(each))))) return START_OVER;

    const events = changes.flatMap((each) => each.events);
    const matched = await this.matched(tenant, roster, events);
    await requireJudgeable(this.store, this.catalog, roster, changes.map(typeIn));
    const merges = changes.flatMap((each) => each.merges);
    if (!(await noteMerges(this.store.subscriptions, tenant, roster, merges))) return START_OVER;

    const outcome = await commit.attempt(matched, rosterVersion);
    if (outcome.result === 'roster') return roster.refresh().then(() => undefined);
    if (outcome.result === 'ok') this.count(tenant, events, matched);
    return outcome;
  }

  private count(tenant: string, events: DetectedEvent[], matched: NewEvent[]): void {
    for (const { topic } of events) this.metrics.eventsDetected.inc({ topic: topic.url, tenant });
    for (const { topic, subscriptions } of matched)
      if (subscriptions.length === 0) this.metrics.alertsUnmatched.inc({ topic, tenant });
  }

  private async clearMended(tenant: string, intents: Intent[], committed: Committed[]): Promise<void> {
    const { refusals } = this.store;
    const clearing = committed.map(async ({ after, fired }, index) => {
      const refusal = await refusals.find(tenant, intents[index]?.refusedAs?.() ?? after.ref);
      if (refusal && mends(this.catalog.find(refusal.topic ?? ''), after, fired))
        await refusals.clear(tenant, refusal.ref);
    });
    await Promise.all(clearing);
  }

  /** An event that nobody wants is left out, unless its topic expects a subscriber. */
  private async matched(tenant: string, roster: Roster, events: DetectedEvent[]): Promise<NewEvent[]> {
    try {
      const matched = await mapPaced(events, ({ topic, ref, snapshot, candidate }) => {
        const subscriptions = evaluating(topic, ref, () => roster.match(topic, typeOf(ref), candidate));
        const isRecorded = subscriptions.length > 0 || topic.rules.expectsSubscriber;
        return isRecorded ? [{ snapshot, topic: topic.url, subscriptions }] : [];
      });
      return matched.flat();
    } catch (error) {
      if (error instanceof TopicFailure) this.report(tenant, error);
      throw error;
    }
  }

  private refusal(tenant: string, detected: Detected[]): Refusal {
    for (const failure of detected.flatMap(({ failures }) => failures)) this.report(tenant, failure);
    return new Refusal(
      422,
      detected.flatMap(({ draft, errors }) => (detected.length > 1 ? naming(draft, errors) : errors)),
    );
  }

  private report(tenant: string, { topic, message }: TopicFailure): void {
    this.metrics.triggerFailures.inc({ topic: topic.url, tenant });
    this.log.error({ tenant, topic: topic.url }, message);
  }
}
