// Answers "who wants this event?" from memory, and keeps up with changes in other processes.
import type { ContentLevel } from '../fhir/backport.js';
import { oncePer } from '../fhir/once.js';
import { tooLarge } from '../fhir/outcome.js';
import { paced } from '../fhir/pacing.js';
import type { Candidate, Criterion } from '../search/criterion.js';
import { MatchIndex } from '../search/match-index.js';
import { parseFilter, QueryError } from '../search/query.js';
import type { Store } from '../store/store.js';
import type { Definition, Merge, Subscription } from '../store/subscriptions/subscription.js';
import type { Catalog } from '../topics/catalog.js';
import { compileFilters, offerFor } from '../topics/filters.js';
import type { Topic } from '../topics/topic.js';
import { leavingBehind, type PatientFilter, patientFiltersOf } from './left-behind.js';

/** Of one write: each merge is noted on each subscription that it leaves behind. */
const MAX_MERGE_NOTES = 100_000;

type CompiledFilters = Pick<Member, 'criteria' | 'choosesTypes'>;

function compiled(topic: Topic | undefined, filters: string[]): CompiledFilters {
  const unserved = { criteria: undefined, choosesTypes: false };
  if (!topic) return unserved;
  try {
    const clauses = filters.flatMap(parseFilter);
    const offer = offerFor(topic, clauses);
    return { criteria: compileFilters(offer, clauses), choosesTypes: offer !== topic.filters };
  } catch (error) {
    if (error instanceof QueryError) return unserved;
    throw error;
  }
}

/** The subscription index, the overview and every scrape ask for the same filters, which may list thousands of patients. */
const compilerFor = oncePer((catalog: Catalog) =>
  oncePer(({ topic, filters }: Definition) => compiled(catalog.find(topic), filters)),
);

/** A subscription's criteria by trigger type. If its topic or a filter is no longer served, it matches nothing, rather than everything. */
export function servedCriteria(catalog: Catalog, { definition }: Subscription): Map<string, Criterion[]> | undefined {
  return compilerFor(catalog)(definition).criteria;
}

/** What it takes to tell whether one subscription can be given an event. */
export interface Member {
  id: string;
  owner: string;
  topic: Topic | undefined;
  content: ContentLevel;
  end: number;
  isFiltered: boolean;
  /** Its filters name the types that it wants, so it wants no other, whether or not the topic knows that one. */
  choosesTypes: boolean;
  criteria: Map<string, Criterion[]> | undefined;
}

export function memberOf(catalog: Catalog, { id, owner, end, definition }: Subscription): Member {
  const { topic, content, filters } = definition;
  const isFiltered = filters.length > 0;
  return { id, owner, topic: catalog.find(topic), content, end, isFiltered, ...compilerFor(catalog)(definition) };
}

/**
 * One tenant's filters, indexed in this process, since they are encrypted in Redis. It may be out of date:
 * a commit carries the version that it matched against, and fails if there is a newer one.
 */
export class SubscriptionIndex {
  version = 0;
  private readonly indexes = new Map<string, MatchIndex>();
  private readonly members = new Map<string, Member>();
  private readonly patientFilters = new Map<string, PatientFilter[]>();
  /** The topic of each subscription that this process cannot match. */
  private readonly unserved = new Map<string, string>();
  private refreshing: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
    private readonly tenant: string,
    private readonly onUnusable: (subscription: Subscription) => void,
  ) {}

  match(topic: Topic, type: string, candidate: Candidate): string[] {
    return this.indexes.get(`${type} ${topic.url}`)?.match(candidate) ?? [];
  }

  hasAnyOn(topic: Topic, type: string): boolean {
    return (this.indexes.get(`${type} ${topic.url}`)?.size ?? 0) > 0;
  }

  /** The topic's subscriptions that are neither off nor past their end. */
  membersOf(topic: Topic, among: Iterable<string> = this.members.keys()): Member[] {
    return [...among]
      .flatMap((id) => this.members.get(id) ?? [])
      .filter((member) => member.topic === topic && (member.end === 0 || Date.now() < member.end));
  }

  unservedTopics(): Set<string> {
    return new Set(this.unserved.values());
  }

  /** By subscription, the merges that its filters do not follow. */
  leftBehindBy(merges: Merge[]): Map<string, Merge[]> {
    if (merges.length === 0) return new Map();
    const mergesLeaving = leavingBehind(merges);
    const behind = new Map<string, Merge[]>();
    let notes = 0;
    for (const [id, filters] of this.patientFilters) {
      const own = mergesLeaving(filters);
      if (own.length > 0) behind.set(id, own);
      notes += own.length;
      if (notes > MAX_MERGE_NOTES)
        throw tooLarge(`This write's merges would leave subscriptions behind over ${MAX_MERGE_NOTES} times; split it.`);
    }
    return behind;
  }

  refresh(): Promise<void> {
    return (this.refreshing ??= this.load().finally(() => (this.refreshing = undefined)));
  }

  /** Unlike a refresh, which may join one under way, it sees every change that was acknowledged before the call. */
  async catchUp(): Promise<void> {
    await this.refreshing;
    await this.refresh();
  }

  /** One subscription at a time. The version moves last, so a match made halfway leads to no commit. */
  private async load(): Promise<void> {
    const { version, complete, ids } = await this.store.subscriptions.changedSince(this.tenant, this.version);
    const gone = new Set(complete ? this.members.keys() : ids);
    for await (const subscription of this.store.subscriptions.each(this.tenant, ids)) {
      gone.delete(subscription.id);
      this.remove(subscription.id);
      this.add(subscription);
    }
    for await (const id of paced(gone)) this.remove(id);
    this.version = version;
  }

  private remove(id: string): void {
    for (const each of [...this.indexes.values(), this.members, this.patientFilters, this.unserved]) each.delete(id);
  }

  private add(subscription: Subscription): void {
    const { id, status, end, definition } = subscription;
    if (status === 'off') return;
    const untilEnd = end === 0 ? [] : [{ matches: (): boolean => Date.now() < end }];
    const member = memberOf(this.catalog, subscription);
    this.members.set(id, member);
    const byType = member.criteria;
    if (!byType) {
      this.unserved.set(id, definition.topic);
      this.onUnusable(subscription);
      return;
    }
    const patientFilters = patientFiltersOf(definition.filters, byType.has('Patient'));
    if (patientFilters.length > 0) this.patientFilters.set(id, patientFilters);
    for (const [type, criteria] of byType) {
      const name = `${type} ${definition.topic}`;
      const index = this.indexes.get(name) ?? new MatchIndex();
      this.indexes.set(name, index);
      index.set(id, [...untilEnd, ...criteria]);
    }
  }
}
