// Checks a Subscription's filters against what its topic offers.
import { backport } from '../fhir/backport.js';
import { isObject, objectOf } from '../fhir/json.js';
import { type Finding, problem } from '../fhir/outcome.js';
import { type Clause, parseFilter, QueryError } from '../search/query.js';
import { compileFilters, type FilterOffer, offeredFilters, offerFor } from '../topics/filters.js';
import type { Topic } from '../topics/topic.js';

const ELEMENT = 'Subscription.criteria.extension';
const MAX_FILTERS = 50;

/** Room for a ward's patient numbers. Every value takes a place in each process's index. */
const MAX_FILTER_LENGTH = 32_768;

function offerIn({ rules }: Topic, offer: FilterOffer): string {
  if (rules.filtersSelectTypes && offer.size > 1)
    return `Write it as Type?param=value, with one of ${[...offer.keys()].join(', ')}.`;
  return `Offered: ${offeredFilters(offer).join(', ') || 'none'}.`;
}

/** Where one filter chooses a type, another that names none must apply to it, or the type would be ruled out unseen. */
function misfits(topic: Topic, clauses: Clause[]): Finding[] {
  const offer = offerFor(topic, clauses);
  if (offer === topic.filters) return [];
  return clauses.flatMap(({ resourceType, name }) => {
    const [lacking] = [...offer].find(([type, own]) => (resourceType ?? type) === type && !own.has(name)) ?? [];
    const isRuledOut = resourceType !== undefined && !offer.has(resourceType);
    if (lacking === undefined && !isRuledOut) return [];
    const message = `The filter ${name} cannot be combined with the choice of ${lacking ?? [...offer.keys()].join(' and ')}. Write each filter as Type?param=value.`;
    return problem('not-supported', message, ELEMENT);
  });
}

/** Whatever is not understood is refused: a filter that was ignored would show alerts to the wrong party. */
export function readFilters(criteriaElement: unknown, topic: Topic, findings: Finding[]): string[] {
  if (criteriaElement === undefined) return [];
  const { extension = [], id, ...unknown } = objectOf(criteriaElement);
  if (!isObject(criteriaElement) || !Array.isArray(extension) || Object.keys(unknown).length > 0) {
    findings.push(problem('structure', '_criteria must be an object with an extension array.', ELEMENT));
    return [];
  }
  const tooMany = problem('too-long', `A subscription may have ${MAX_FILTERS} filters.`, ELEMENT);
  if (extension.length > MAX_FILTERS) {
    findings.push(tooMany);
    return [];
  }

  const allClauses: Clause[] = [];
  const faultsBefore = findings.length;
  const filters = extension.map(objectOf).flatMap(({ url, valueString }, index) => {
    const place = `${ELEMENT}[${index}]`;
    if (url !== backport('backport-filter-criteria') || typeof valueString !== 'string') {
      findings.push(
        problem(
          'extension',
          `The only extension allowed on criteria is ${backport('backport-filter-criteria')}, with a valueString.`,
          place,
        ),
      );
      return [];
    }
    let offer = topic.filters;
    try {
      if (valueString.length > MAX_FILTER_LENGTH)
        throw new QueryError(`It is longer than ${MAX_FILTER_LENGTH} characters.`);
      const clauses = parseFilter(valueString);
      for (const clause of clauses) allClauses.push(clause);
      const narrowed = offerFor(topic, clauses);
      if (narrowed.size > 0) offer = narrowed;
      compileFilters(narrowed, clauses);
    } catch (error) {
      if (!(error instanceof QueryError)) throw error;
      findings.push(
        problem('not-supported', `This filter cannot be used. ${error.message} ${offerIn(topic, offer)}`, place),
      );
    }
    return [valueString];
  });
  if (allClauses.length > MAX_FILTERS) findings.push(tooMany);
  if (findings.length === faultsBefore) findings.push(...misfits(topic, allClauses));
  return filters;
}
