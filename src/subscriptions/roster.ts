// Answers "who wants this event?" from memory, and keeps up with changes in other processes.
import type { ContentLevel } from '../fhir/backport.js';
import type { Candidate, Criterion } from '../search/criterion.js';
import { MatchIndex } from '../search/match-index.js';
import { parseFilter, QueryError } from '../search/query.js';
import type { Store } from '../store/store.js';
import type { Merge, Subscription } from '../store/subscriptions/subscription.js';
import type { Catalog } from '../topics/catalog.js';
import { compileFilters, offerFor } from '../topics/filters.js';
import type { Topic } from '../topics/topic.js';
import { leavingBehind, type PatientFilter, patientFiltersOf } from './left-behind.js';

/** A subscription's criteria by trigger type. If its topic or a filter is no longer served, it matches nothing, rather than everything. */
export function servedCriteria(catalog: Catalog, { definition }: Subscription): Map<string, Criterion[]> | undefined {
  const topic = catalog.find(definition.topic);
  try {
    const clauses = definition.filters.flatMap(parseFilter);
    return topic && compileFilters(offerFor(topic, clauses), clauses);
  } catch (error) {
    if (error instanceof QueryError) return undefined;
    throw error;
  }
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

export function memberOf(catalog: Catalog, subscription: Subscription): Member {
  const { id, owner, end, definition } = subscription;
  const { topic, content, filters } = definition;
  const criteria = servedCriteria(catalog, subscription);
  const served = catalog.find(topic);
  const choosesTypes =
    served !== undefined && criteria !== undefined && offerFor(served, filters.flatMap(parseFilter)) !== served.filters;
  return { id, owner, topic: served, content, end, isFiltered: filters.length > 0, choosesTypes, criteria };
}

/**
 * One tenant's filters, indexed in this process, since they are sealed in Redis. It may be out of date:
 * a commit carries the version that it matched against, and fails if there is a newer one.
 */
export class Roster {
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
    return new Map(
      [...this.patientFilters].flatMap(([id, filters]) => {
        const own = mergesLeaving(filters);
        return own.length > 0 ? [[id, own]] : [];
      }),
    );
  }

  refresh(): Promise<void> {
    return (this.refreshing ??= this.load().finally(() => (this.refreshing = undefined)));
  }

  /** Unlike a refresh, which may join one under way, it sees every change that was acknowledged before the call. */
  async catchUp(): Promise<void> {
    await this.refreshing;
    await this.refresh();
  }

  private async load(): Promise<void> {
    const { version, complete, ids } = await this.store.subscriptions.changedSince(this.tenant, this.version);
    const changed: Subscription[] = [];
    for await (const subscription of this.store.subscriptions.each(this.tenant, ids)) changed.push(subscription);

    // Nothing is awaited from here on, so a match never sees a version with half of its changes.
    if (complete) for (const each of [this.indexes, this.members, this.patientFilters, this.unserved]) each.clear();
    for (const each of [...this.indexes.values(), this.members, this.patientFilters, this.unserved]) {
      for (const id of ids) each.delete(id);
    }
    for (const subscription of changed) this.add(subscription);
    this.version = version;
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
