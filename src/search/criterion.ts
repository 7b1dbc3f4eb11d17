// Compiles one search parameter with its modifier and values into a test on a resource.
import { compileExpression, type Expression, type Scope } from '../fhir/fhirpath.js';
import { isObject, type JsonObject, objectOf } from '../fhir/json.js';
import { oncePer } from '../fhir/once.js';
import { amountIn, wantedNumber, wantedQuantity, withoutDecimalComma } from './amounts.js';
import { dateIn, wantedDate } from './dates.js';
import { type ParameterDefinition, selectsResource } from './parameters.js';
import { type Clause, QueryError } from './query.js';
import {
  folded,
  identifiersOf,
  overlap,
  referenceTerms,
  stringTerms,
  tokenTerms,
  wantedReference,
  wantedText,
  wantedTokens,
} from './terms.js';
import type { ValueSetLookup } from './value-sets.js';

/** One way of reading a parameter's terms from a resource. */
export type Facet = (resource: JsonObject, scope: Scope) => string[];

/** A resource under test. It reads each facet once, however many criteria ask for it. */
export class Candidate {
  private readonly known = new Map<Facet, ReadonlySet<string>>();

  constructor(
    readonly resource: JsonObject,
    readonly scope: Scope = {},
    /** Of a stub that has lost what filters ask for, it cannot be said that it lacks a value. */
    readonly isWhole = true,
  ) {}

  terms(facet: Facet): ReadonlySet<string> {
    const terms = this.known.get(facet) ?? new Set(facet(this.resource, this.scope));
    this.known.set(facet, terms);
    return terms;
  }
}

export interface Criterion {
  matches: (candidate: Candidate) => boolean;
  /** Present when the criterion can hold only if the facet has one of these terms. */
  equality?: { facet: Facet; terms: ReadonlySet<string> };
}

/** The modifiers that a parameter takes ('' for none), each with its way of turning values into a criterion. */
export type SearchParameter = Map<string, (values: string[]) => Criterion>;

function oneOf(facet: Facet, wanted: string[]): Criterion {
  const terms = new Set(wanted);
  return { equality: { facet, terms }, matches: (candidate) => overlap(terms, candidate.terms(facet)) };
}

function not({ matches }: Criterion): Criterion {
  return { matches: (candidate) => candidate.isWhole && !matches(candidate) };
}

function startingWith(foldedTerms: Facet, values: string[]): Criterion {
  const starts = new Set(values.map((value) => folded(wantedText(value))));
  const lengths = [...new Set([...starts].map(({ length }) => length))];
  const isWanted = (term: string): boolean => lengths.some((length) => starts.has(term.slice(0, length)));
  return { matches: (candidate) => [...candidate.terms(foldedTerms)].some(isWanted) };
}

function containing(foldedTerms: Facet, values: string[]): Criterion {
  const parts = values.map((value) => folded(wantedText(value)));
  const isWanted = (term: string): boolean => parts.some((part) => term.includes(part));
  return { matches: (candidate) => [...candidate.terms(foldedTerms)].some(isWanted) };
}

/** For what has an order and so no terms. A resource's values are read once, however many filters ask for them. */
function comparing<Found>(
  select: Expression,
  read: (value: unknown) => Found | undefined,
  wanted: (value: string) => (found: Found) => boolean,
): (values: string[]) => Criterion {
  const foundIn = oncePer(({ resource, scope }: Candidate) =>
    select(resource, scope).flatMap((value) => read(value) ?? []),
  );
  return (values) => {
    const tests = values.map(wanted);
    return { matches: (candidate) => tests.some((test) => foundIn(candidate).some(test)) };
  };
}

/** A ValueSet may have thousands of codes, so it is asked for the resource's few, and not filed in the index. */
function among(facet: Facet, sets: ReadonlySet<string>[], wanted: 'in' | 'not-in'): Criterion {
  return {
    matches: (candidate) => {
      const terms = candidate.terms(facet);
      const isMember = sets.some((set) => overlap(set, terms));
      return wanted === 'in' ? isMember : terms.size > 0 && !isMember;
    },
  };
}

function missing(presence: Facet, values: string[]): Criterion {
  const present = oneOf(presence, ['present']);
  if (values.join() === 'true') return not(present);
  if (values.join() === 'false') return present;
  throw new QueryError(':missing takes true or false.');
}

/** Where it is in doubt which of several patients is meant, only a filter that admits each of them matches. */
export function byIdentifier(facetOf: (terms: (value: unknown) => string[]) => Facet): (values: string[]) => Criterion {
  const facetWhere = (wanted: (contested: boolean) => boolean, terms: (identifier: JsonObject) => string[]): Facet =>
    facetOf((reference) => {
      const { identifiers, contested } = identifiersOf(reference);
      return wanted(contested) ? identifiers.flatMap(terms) : [];
    });
  const all = facetWhere(() => true, tokenTerms);
  const certain = facetWhere((contested) => !contested, tokenTerms);
  // One line of terms for each identifier. A term is JSON, and so has no tab in it.
  const doubtful = facetWhere(
    (contested) => contested,
    (identifier) => [tokenTerms(identifier).join('\t')],
  );

  return (values) => {
    const terms = new Set(values.flatMap(wantedTokens));
    const admitsEach = (lines: ReadonlySet<string>): boolean =>
      lines.size > 0 && [...lines].every((line) => line.split('\t').some((term) => terms.has(term)));
    return {
      equality: { facet: all, terms },
      matches: (candidate) => overlap(terms, candidate.terms(certain)) || admitsEach(candidate.terms(doubtful)),
    };
  };
}

/** Where a parameter selects an extension, its value is what is searched. */
function valueOfExtension(value: unknown): unknown {
  if (!isObject(value) || value.url === undefined) return value;
  return Object.entries(value).find(([key]) => /^value[A-Z]/.test(key))?.[1] ?? value;
}

function nameOf(resource: unknown): string | undefined {
  const { resourceType, id } = objectOf(resource);
  return typeof resourceType === 'string' && typeof id === 'string' ? `${resourceType}/${id}` : undefined;
}

/** The whole expression, if a bar stands within brackets or quotes. */
function branchesOf(union: string): string[] {
  const branches = union.split('|');
  const isWhole = (branch: string): boolean =>
    branch.split('(').length === branch.split(')').length && branch.split("'").length % 2 === 1;
  return branches.every(isWhole) ? branches : [union];
}

export function compileSelection({ type, expression }: ParameterDefinition, bases: readonly string[]): Expression {
  // A union compares each primitive with every other, would drop 1000 mg as a repeat of 1 g, and fails on a unit that
  // UCUM lacks. A token may be the result of a comparison, which binds less tightly than a bar.
  const sources = type === 'token' ? [expression] : branchesOf(expression);
  const branches = sources.map((source) => compileExpression(source, { bases }));
  return (resource, scope) => branches.flatMap((select) => select(resource, scope)).map(valueOfExtension);
}

/** Throws for a kind of parameter that the broker cannot match on. */
export function compileParameter(
  definition: ParameterDefinition,
  bases: readonly string[],
  valueSet?: ValueSetLookup,
): SearchParameter {
  const select = compileSelection(definition, bases);
  const facetOf =
    (terms: (value: unknown) => string[]): Facet =>
    (resource, scope) =>
      select(resource, scope).flatMap(terms);
  const tokens = facetOf(tokenTerms);
  const strings = facetOf(stringTerms);
  const foldedStrings = facetOf((value) => stringTerms(value).map(folded));
  const references = facetOf((value) => referenceTerms(selectsResource(definition) ? nameOf(value) : value, bases));
  const presence = facetOf(() => ['present']);

  const parameter: SearchParameter = new Map();
  switch (definition.type) {
    case 'token':
      parameter.set('', (values) => oneOf(tokens, values.flatMap(wantedTokens)));
      parameter.set('not', (values) => not(oneOf(tokens, values.flatMap(wantedTokens))));
      if (!valueSet) break;
      parameter.set('in', (values) => among(tokens, values.map(wantedText).map(valueSet), 'in'));
      parameter.set('not-in', (values) => among(tokens, values.map(wantedText).map(valueSet), 'not-in'));
      break;
    case 'reference':
      parameter.set('', (values) =>
        oneOf(
          references,
          values.map((value) => wantedReference(value, bases)),
        ),
      );
      parameter.set('identifier', byIdentifier(facetOf));
      break;
    case 'string':
      parameter.set('', (values) => startingWith(foldedStrings, values));
      parameter.set('contains', (values) => containing(foldedStrings, values));
      parameter.set('exact', (values) => oneOf(strings, values.map(wantedText)));
      break;
    case 'uri':
      parameter.set('', (values) => oneOf(strings, values.map(wantedText)));
      break;
    case 'date':
      parameter.set('', comparing(select, dateIn, wantedDate));
      break;
    case 'number':
    case 'quantity': {
      const criterionOf = comparing(select, amountIn, definition.type === 'number' ? wantedNumber : wantedQuantity);
      parameter.set('', (values) => criterionOf(withoutDecimalComma(values)));
      break;
    }
    default:
      throw new QueryError(
        `${definition.code} is a ${definition.type} parameter; token, reference, string, uri, date, number and quantity are supported`,
      );
  }
  return parameter.set('missing', (values) => missing(presence, values));
}

export function compileClause({ name, modifier = '', values }: Clause, parameter: SearchParameter): Criterion {
  const criterionOf = parameter.get(modifier);
  if (criterionOf) return criterionOf(values);
  throw new QueryError(`Use ${name} as ${spellings(name, parameter).join(' or ')}.`);
}

export function spellings(name: string, parameter: SearchParameter): string[] {
  return [...parameter.keys()].map((modifier) => (modifier === '' ? name : `${name}:${modifier}`));
}
