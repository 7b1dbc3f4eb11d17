// Answers what concerns all topics together: which types are served, which topics a write concerns, and what expires.
import type { JsonObject } from '../fhir/json.js';
import { idOf, type Ref } from '../fhir/reference.js';
import { readingOf } from '../fhir/tidy.js';
import { isPatientRelated } from '../search/parameters.js';
import type { Pack } from './packs.js';
import { hidesEvent } from './ruling.js';
import { stubOf } from './stub.js';
import { servedTypesOf, SUBSCRIPTION, type Topic } from './topic.js';

function triggerTypesOf(topics: Topic[]): string[] {
  return [...new Set(topics.flatMap(({ triggers }) => triggers.map(({ type }) => type)))].filter(
    (type) => type !== SUBSCRIPTION,
  );
}

/** The types on which a topic may fire, or about which its rules have something to say. */
function typesConcerning({ focusTypes, rules }: Topic): Set<string> {
  const checked = [...rules.profiles, ...rules.nearMisses, ...rules.withdrawals].map(({ resource }) => resource);
  return new Set([...focusTypes, ...checked, ...Object.keys(rules.stub)].filter((type) => type !== SUBSCRIPTION));
}

/** The topics that this broker serves, and what follows from them together. */
export class Catalog {
  readonly topics: Topic[];
  readonly triggerTypes: string[];
  /** What a watcher follows unless it is told otherwise. A pack adds none, or it would pull a hospital's whole server. */
  readonly watchedTypes: string[];
  /** The types that may be written: those that a topic is about or includes. */
  readonly servedTypes: string[];
  /** The topics that tell an owner of changes to its subscriptions. */
  readonly onSubscriptions: Topic[];
  private readonly expiringTypes: Set<string>;
  private readonly byType = new Map<string, Topic[]>();

  constructor(
    outsidePacks: Topic[],
    /** The FHIR bases whose absolute references name our own resources. */
    readonly bases: readonly string[],
    readonly packs: Pack[] = [],
  ) {
    const topics = [...outsidePacks, ...packs.flatMap((pack) => pack.topics.map(({ topic }) => topic))];
    this.topics = topics;
    this.triggerTypes = triggerTypesOf(topics);
    this.watchedTypes = triggerTypesOf(outsidePacks);
    this.servedTypes = servedTypesOf(topics);
    this.onSubscriptions = topics.filter(({ focusTypes }) => focusTypes.includes(SUBSCRIPTION));
    const permanent = topics.flatMap(({ rules }) => rules.permanentTypes);
    this.expiringTypes = new Set(
      this.servedTypes.filter((type) => isPatientRelated(type) && !permanent.includes(type)),
    );
    for (const topic of topics)
      for (const type of typesConcerning(topic)) this.byType.set(type, [...this.topicsOn(type), topic]);
  }

  find(canonical: string): Topic | undefined {
    return this.topics.find(({ url, version }) => canonical === url || canonical === `${url}|${version ?? ''}`);
  }

  /** The only topics that a write of this type need ask. */
  topicsOn(type: string): Topic[] {
    return this.byType.get(type) ?? [];
  }

  /** Those of them whose events are alerts. A routine topic fires on nearly every write, which says nothing about one. */
  alertingOn(type: string): Topic[] {
    return this.topicsOn(type).filter(({ rules }) => !rules.routine);
  }

  /** The topic that is read under this name, as a Basic. */
  servedAs(ref: Ref): Topic | undefined {
    return ref.startsWith('Basic/') ? this.topics.find(({ basic }) => basic.id === idOf(ref)) : undefined;
  }

  expires(type: string): boolean {
    return this.expiringTypes.has(type);
  }

  /** Whether a write of this type could be a false alert if the stub of its resource were gone. */
  needsStubsOf(type: string): boolean {
    return triggerTypesOf(this.alertingOn(type)).includes(type);
  }

  stubOf(resource: JsonObject): JsonObject {
    const topics = this.topicsOn(String(resource.resourceType));
    const rules = topics.map(({ stub }) => stub);
    const reading = readingOf(resource);
    // Tidied, a version that told nobody would look like one that did.
    return stubOf(topics.some((topic) => hidesEvent(topic, reading)) ? resource : reading.tidy, rules);
  }
}
