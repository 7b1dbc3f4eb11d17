// Which filters a topic offers, and what a subscription's choice of them means for each type.
import { compileClause, type Criterion, type SearchParameter, spellings } from '../search/criterion.js';
import { type Clause, QueryError } from '../search/query.js';
import type { RulesFile } from './files.js';
import type { Filter } from './listed-filters.js';

/** For each type of focus, the parameters that subscribers may filter by. */
export type FilterOffer = Map<string, Map<string, SearchParameter>>;

/** Of two with one name, one that is listed outranks one that is implied. */
export function offerOf(focusTypes: string[], filters: Filter[]): FilterOffer {
  const offer: FilterOffer = new Map(focusTypes.map((type) => [type, new Map<string, SearchParameter>()]));
  for (const { type, name, parameter, listing } of filters) {
    if (listing !== undefined || !offer.get(type)?.has(name)) offer.get(type)?.set(name, parameter);
  }
  return offer;
}

export function offeredFilters(offer: FilterOffer): string[] {
  const names = [...offer.values()].flatMap((parameters) =>
    [...parameters].flatMap(([name, parameter]) => spellings(name, parameter).slice(0, 1)),
  );
  return [...new Set(names)];
}

/** What of a topic's offer is left for these clauses: all of it, unless they choose among its types. */
export function offerFor(
  { filters, rules }: { filters: FilterOffer; rules: RulesFile },
  clauses: Clause[],
): FilterOffer {
  const choosing = clauses.filter(({ name }) => rules.filtersSelectTypes || name === '_type');
  const chosen = choosing.flatMap(({ resourceType }) => resourceType ?? []);
  return chosen.length === 0 ? filters : new Map([...filters].filter(([type]) => chosen.includes(type)));
}

/**
 * The criteria that a change of each type must meet. A clause that names a type applies to that type alone;
 * one that does not rules out every type that lacks its parameter.
 */
export function compileFilters(offer: FilterOffer, clauses: Clause[]): Map<string, Criterion[]> {
  const byType = new Map<string, Criterion[]>([...offer.keys()].map((type) => [type, []]));
  for (const clause of clauses) {
    const applicable = [...offer].filter(([type]) => (clause.resourceType ?? type) === type);
    if (applicable.length === 0 && clause.name === '_type' && clause.resourceType !== undefined)
      throw new QueryError(`The topic has no events about ${clause.resourceType}.`);
    if (!applicable.some(([, parameters]) => parameters.has(clause.name))) {
      throw new QueryError(`The topic has no filter ${[clause.resourceType ?? [], clause.name].flat().join('.')}.`);
    }
    for (const [type, parameters] of applicable) {
      const parameter = parameters.get(clause.name);
      if (parameter) byType.get(type)?.push(compileClause(clause, parameter));
      else byType.delete(type);
    }
  }
  return byType;
}
