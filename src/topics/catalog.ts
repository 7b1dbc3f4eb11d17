// Answers what concerns all topics together: which types are served, and which expire.
import type { JsonObject } from '../fhir/json.js';
import { idOf, type Ref } from '../fhir/reference.js';
import { readingOf } from '../fhir/tidy.js';
import { isPatientRelated } from '../search/parameters.js';
import { hidesNews } from './ruling.js';
import { stubOf } from './stub.js';
import type { Topic } from './topic.js';

/** The topics that this broker serves, and what follows from them together. */
export class Catalog {
  readonly triggerTypes: string[];
  /** The types that may be written: those that a topic is about or includes. */
  readonly servedTypes: string[];
  private readonly expiringTypes: Set<string>;

  constructor(
    readonly topics: Topic[],
    /** The FHIR bases whose absolute references name our own resources. */
    readonly bases: readonly string[],
  ) {
    this.triggerTypes = [...new Set(topics.flatMap(({ triggers }) => triggers.map(({ type }) => type)))];
    const included = topics.flatMap(({ includes }) => includes.flatMap(({ targets }) => targets));
    this.servedTypes = [...new Set([...topics.flatMap(({ focusTypes }) => focusTypes), ...included])];
    const permanent = topics.flatMap(({ rules }) => rules.permanentTypes);
    this.expiringTypes = new Set(
      this.servedTypes.filter((type) => isPatientRelated(type) && !permanent.includes(type)),
    );
  }

  find(canonical: string): Topic | undefined {
    return this.topics.find(({ url, version }) => canonical === url || canonical === `${url}|${version ?? ''}`);
  }

  /** The topic that is read under this name, as a Basic. */
  servedAs(ref: Ref): Topic | undefined {
    return ref.startsWith('Basic/') ? this.topics.find(({ basic }) => basic.id === idOf(ref)) : undefined;
  }

  expires(type: string): boolean {
    return this.expiringTypes.has(type);
  }

  stubOf(resource: JsonObject): JsonObject {
    const rules = this.topics.map(({ stub }) => stub);
    const reading = readingOf(resource);
    // Tidied, a version that told nobody would look like one that did.
    return stubOf(this.topics.some((topic) => hidesNews(topic, reading)) ? resource : reading.tidy, rules);
  }
}
