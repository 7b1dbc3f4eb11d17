// Finds the entry of a Bundle that a reference names, by R4's rules for resolving references in Bundles.
import { groupedBy } from '../../fhir/grouping.js';
import { type JsonObject, objectOf, plainObject, textOf, writeJson } from '../../fhir/json.js';
import { type LiteralReference, type Ref, splitReference } from '../../fhir/reference.js';
import { tidied } from '../../fhir/tidy.js';
import { Candidate, compileClause, compileParameter, type SearchParameter } from '../../search/criterion.js';
import { standardParameters } from '../../search/parameters.js';
import { type Clause, parseQuery, QueryError } from '../../search/query.js';

/** Different searches in one Bundle. Each is held against every entry of its type. */
const MAX_SEARCHES = 2000;
/** Of one search, which is meant to name one resource. Each is held against all that each entry has for its parameter. */
const MAX_SEARCH_VALUES = 20;
const CONDITIONAL = /^(?:https?:\/\/[^?]*\/|\/)?([A-Z][A-Za-z]+)\?(.*)$/s;

export interface Target {
  index: number;
  fullUrl: string | undefined;
  resource: JsonObject;
  /** Where it will be stored; nothing if its request was refused. */
  ref: Ref | undefined;
}

export type Resolution =
  | { kind: 'entry'; target: Target; isOtherVersion?: boolean }
  /** It names something beyond the Bundle, though perhaps by mistake for an entry that looks like it. */
  | { kind: 'outside'; lookalike?: Target }
  /** It could name more than one thing, and a guess might pick another patient. */
  | { kind: 'ambiguous'; targets: Target[] }
  | { kind: 'no-entry' }
  | { kind: 'failed-search'; type: string; why: string };

/** A URN or a host means the same in any letter case. */
function normalised(url: string): string {
  return /^urn:(uuid|oid):/i.test(url) ? url.toLowerCase() : (URL.parse(url)?.href.replace(/\/$/, '') ?? url);
}

function restful(url: string | undefined): LiteralReference | undefined {
  return url === undefined ? undefined : splitReference(normalised(url));
}

/** Several entries of a batch may write one resource. */
function oneOf([target, ...others]: [Target, ...Target[]], version?: string): Resolution {
  const versionOf = ({ resource }: Target): string | undefined => textOf(objectOf(resource.meta).versionId);
  const all = [target, ...others];
  const [exact, ...alsoExact] = all.filter((each) => version !== undefined && versionOf(each) === version);
  if (exact && alsoExact.length === 0) return { kind: 'entry', target: exact };
  if (others.some(({ ref }) => ref !== target.ref)) return { kind: 'ambiguous', targets: all };
  return { kind: 'entry', target, isOtherVersion: version !== undefined && (versionOf(target) ?? version) !== version };
}

/** The entries of one Bundle that write something. A request that comes alone has none. */
export class BundleTargets {
  private readonly byUrl: Map<string, Target[]>;
  private readonly byEndOfUrl: Map<string, Target[]>;
  private readonly byOwnId: Map<string, Target[]>;
  private readonly byRef: Map<string, Target[]>;
  private readonly baseOf: Map<Target, string | undefined>;
  private readonly resolved = new Map<string | undefined, Map<string, Resolution>>();
  private readonly searches = new Map<string, Resolution>();
  private readonly parameters = new Map<string, SearchParameter>();
  private readonly candidates = new Map<Target, Candidate>();

  constructor(
    private readonly targets: Target[],
    private readonly ourBases: readonly string[],
  ) {
    this.byUrl = groupedBy(targets, ({ fullUrl }) => fullUrl && normalised(fullUrl));
    this.byEndOfUrl = groupedBy(targets, ({ fullUrl }) => restful(fullUrl)?.ref);
    this.byOwnId = groupedBy(targets, ({ resource }) => `${textOf(resource.resourceType)}/${textOf(resource.id)}`);
    this.byRef = groupedBy(targets, ({ ref }) => ref);
    this.baseOf = new Map(targets.map((target) => [target, restful(target.fullUrl)?.base]));
  }

  /** `from` is the entry in which the reference stands. */
  resolve(reference: string, from: Target | undefined): Resolution {
    const [, type, query] = CONDITIONAL.exec(reference) ?? [];
    if (type !== undefined) return this.searchOnce(type, `${type}?${query}`);

    const fromBase = from && this.baseOf.get(from);
    const known = this.resolved.get(fromBase) ?? new Map<string, Resolution>();
    const resolution = known.get(reference) ?? this.resolveUrl(reference, fromBase);
    this.resolved.set(fromBase, known.set(reference, resolution));
    return resolution;
  }

  private resolveUrl(reference: string, fromBase: string | undefined): Resolution {
    const literal = restful(reference);
    if (literal) return this.resolveLiteral(literal, fromBase, /\/_history\/([^/]+)$/.exec(reference)?.[1]);
    const [first, ...others] =
      this.byUrl.get(normalised(reference)) ?? this.byUrl.get(`${fromBase}/${reference}`) ?? [];
    if (first) return oneOf([first, ...others]);
    return /^(\w+\/)?urn:/i.test(reference) ? { kind: 'no-entry' } : { kind: 'outside' };
  }

  private resolveLiteral(literal: LiteralReference, fromBase: string | undefined, version?: string): Resolution {
    const base = literal.base ?? fromBase;
    const isOurs = (each: string | undefined): boolean => each === undefined || this.ourBases.includes(each);
    const namesakes = this.byEndOfUrl.get(literal.ref) ?? [];
    const under = (fits: (each: string | undefined) => boolean): Target[] =>
      namesakes.filter((target) => fits(this.baseOf.get(target)));

    // Our own bases all name the same resources. A relative fullUrl, which R4 forbids, can only mean its namesake.
    const exact = under((each) => each === base);
    const [first, ...others] =
      exact.length > 0
        ? exact
        : under((each) => (isOurs(base) ? isOurs(each) : each === undefined && literal.base === undefined));
    if (first) return oneOf([first, ...others], version);

    const writer = isOurs(literal.base) ? this.byRef.get(literal.ref)?.[0] : undefined;
    if (writer && (base === undefined || namesakes.length === 0)) return { kind: 'entry', target: writer };
    // Without a RESTful fullUrl of its own, R4 gives an entry's relative reference no meaning within the Bundle.
    if (base === undefined && namesakes.length > 0) return { kind: 'ambiguous', targets: namesakes };
    return { kind: 'outside', lookalike: namesakes[0] ?? this.byOwnId.get(literal.ref)?.[0] };
  }

  private searchOnce(type: string, query: string): Resolution {
    const known = this.searches.get(query);
    if (known) return known;
    if (this.searches.size === MAX_SEARCHES)
      return { kind: 'failed-search', type, why: `a Bundle may hold ${MAX_SEARCHES} different ones` };
    const resolution = this.search(type, query);
    this.searches.set(query, resolution);
    return resolution;
  }

  private search(type: string, query: string): Resolution {
    let found = this.targets.filter(({ resource }) => resource.resourceType === type);
    try {
      const clauses = found.length > 0 ? parseQuery(query) : [];
      if (clauses.flatMap(({ values }) => values).length > MAX_SEARCH_VALUES)
        return { kind: 'failed-search', type, why: `its search has over ${MAX_SEARCH_VALUES} values` };
      for (const clause of clauses) {
        const { matches } = compileClause(clause, this.parameter(type, clause));
        found = found.filter((target) => matches(this.candidate(target)));
      }
    } catch {
      // The cause may quote a value or a resource.
      return { kind: 'failed-search', type, why: 'its search is not one that the broker can run' };
    }
    const [target, ...others] = found;
    if (target && others.length === 0) return { kind: 'entry', target };
    return { kind: 'failed-search', type, why: target ? `${found.length} entries match it` : 'no entry matches it' };
  }

  private parameter(type: string, { name }: Clause): SearchParameter {
    const definition = standardParameters(type).find(({ code }) => code === name);
    if (!definition) throw new QueryError(`${type} has no parameter ${name}.`);
    const parameter = this.parameters.get(`${type}.${name}`) ?? compileParameter(definition, this.ourBases);
    this.parameters.set(`${type}.${name}`, parameter);
    return parameter;
  }

  private candidate(target: Target): Candidate {
    const candidate = this.candidates.get(target) ?? new Candidate(tidied(plainObject(writeJson(target.resource))));
    this.candidates.set(target, candidate);
    return candidate;
  }
}
