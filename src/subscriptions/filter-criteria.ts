// Checks a Subscription's filters against what its topic offers.
import { backport } from '../fhir/backport.js';
import { isObject, objectOf } from '../fhir/json.js';
import { type Finding, problem } from '../fhir/outcome.js';
import { parseQuery, QueryError } from '../search/query.js';
import { compileFilters, offeredFilters } from '../topics/filters.js';
import type { Topic } from '../topics/topic.js';

const ELEMENT = 'Subscription.criteria.extension';
const MAX_FILTERS = 50;

/** Room for a ward's patient numbers. Every value takes a place in each process's index. */
const MAX_FILTER_LENGTH = 32_768;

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

  let clauseCount = 0;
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
    try {
      if (valueString.length > MAX_FILTER_LENGTH)
        throw new QueryError(`It is longer than ${MAX_FILTER_LENGTH} characters.`);
      const clauses = parseQuery(valueString);
      clauseCount += clauses.length;
      compileFilters(topic.filters, clauses);
    } catch (error) {
      if (!(error instanceof QueryError)) throw error;
      const offered = offeredFilters(topic.filters).join(', ') || 'none';
      findings.push(
        problem('not-supported', `This filter cannot be used. ${error.message} Offered: ${offered}.`, place),
      );
    }
    return [valueString];
  });
  if (clauseCount > MAX_FILTERS) findings.push(tooMany);
  return filters;
}
