// Which filters a topic offers, and what a subscription's choice of them means for each type.
import { messageOf } from '../config/setup-error.js';
import {
  compileClause,
  compileParameter,
  type Criterion,
  type SearchParameter,
  spellings,
} from '../search/criterion.js';
import { type Clause, QueryError } from '../search/query.js';
import { findParameter, type TopicInput } from './input.js';

/** For each trigger type, the parameters that subscribers may filter by. */
export type FilterOffer = Map<string, Map<string, SearchParameter>>;

export function compileFilterOffer(input: TopicInput, triggerTypes: string[]): FilterOffer {
  const offer: FilterOffer = new Map(triggerTypes.map((type) => [type, new Map<string, SearchParameter>()]));
  for (const { resource, filterParameter: name, filterDefinition } of input.file.canFilterBy) {
    for (const type of resource === undefined ? triggerTypes : [resource]) {
      try {
        const parameters = offer.get(type);
        if (!parameters) throw new QueryError(`the topic has no trigger on ${type}`);
        const definition = findParameter(input, type, name, filterDefinition);
        if ((filterDefinition ?? definition.url) !== definition.url)
          input.warn(`the filterDefinition of ${name} is unknown, so ${type}'s parameter of that name is used`);
        const parameter = compileParameter(definition, input.bases);
        if (input.rules.identifierOnlyFilters.includes(name)) parameter.delete('');
        parameters.set(name, parameter);
      } catch (error) {
        input.warn(`the filter ${name} is not offered: ${messageOf(error)}`);
      }
    }
  }
  return offer;
}

export function offeredFilters(offer: FilterOffer): string[] {
  const names = [...offer.values()].flatMap((parameters) =>
    [...parameters].flatMap(([name, parameter]) => spellings(name, parameter).slice(0, 1)),
  );
  return [...new Set(names)];
}

/**
 * The criteria that a change of each type must meet. A clause that names a type applies to that type alone;
 * one that does not rules out every type that lacks its parameter.
 */
export function compileFilters(offer: FilterOffer, clauses: Clause[]): Map<string, Criterion[]> {
  const byType = new Map<string, Criterion[]>([...offer.keys()].map((type) => [type, []]));
  for (const clause of clauses) {
    const applicable = [...offer].filter(([type]) => (clause.resourceType ?? type) === type);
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
