// Compiles a topic's `canFilterBy`: plain parameters and chains, with the prefixes that it lists.
import { messageOf } from '../config/setup-error.js';
import { compileChain } from '../search/chain.js';
import { compileParameter, type SearchParameter } from '../search/criterion.js';
import { type Prefix, PREFIXES, splitPrefix } from '../search/intervals.js';
import { type ParameterDefinition, selectsResource, standardParameters } from '../search/parameters.js';
import { QueryError } from '../search/query.js';
import { wantedText } from '../search/terms.js';
import type { TopicFile } from './files.js';
import { elementOf, type Include } from './includes.js';
import type { TopicInput } from './input.js';

type Listing = TopicFile['canFilterBy'][number];

/** One parameter that is offered on one type. */
export interface Filter {
  type: string;
  name: string;
  parameter: SearchParameter;
  /** The FHIRPath that it applies to the focus. */
  reads: string;
  /** Its entry in `canFilterBy`, as far as that is served. One that is only implied has none. */
  listing?: Listing;
}

const ANY_TYPE = ['*', 'Resource', 'DomainResource'];
const ORDERED_TYPES = ['date', 'number', 'quantity'];
const CHAIN = /^([\w-]+)(?::(\w+))?\.([\w-]+)$/;

interface Compiled {
  /** That of a chain is its first link's. */
  definition: ParameterDefinition;
  parameter: SearchParameter;
  isOrdered: boolean;
}

function compilePlain({ definitions, bases }: TopicInput, definition: ParameterDefinition): Compiled {
  const parameter = compileParameter(definition, bases, definitions.valueSetsOfFilters());
  return { definition, parameter, isOrdered: ORDERED_TYPES.includes(definition.type) };
}

/** Nothing if the type has no such parameter. */
function compileNamed(input: TopicInput, type: string, name: string, url?: string): Compiled | undefined {
  const { definitions, bases } = input;
  const [, headName, onlyType, tailName = ''] = CHAIN.exec(name) ?? [];
  // A chain's filterDefinition is that of one of its links, unless it defines the whole under the chain's name.
  const plain = definitions.findParameter(type, name, headName === undefined ? url : undefined);
  if (plain) return compilePlain(input, plain);
  const head = headName === undefined ? undefined : definitions.findParameter(type, headName);
  if (!head) return undefined;

  const ends = head.target
    .filter((target) => (onlyType ?? target) === target)
    .flatMap((target) => {
      const tail = definitions.findParameter(target, tailName);
      return tail ? { target, ...compilePlain(input, tail) } : [];
    });
  if (ends.length === 0) throw new QueryError(`${headName} leads to nothing with a search parameter ${tailName}`);
  const tails = new Map(ends.map(({ target, parameter }) => [target, parameter]));
  return {
    definition: head,
    parameter: compileChain({ head, tails, endsInIdentifier: tailName === 'identifier' }, bases),
    isOrdered: ends.every(({ isOrdered }) => isOrdered),
  };
}

/** R5 lists them as `comparator`. R4B has them among the modifiers, with `=` for no prefix. */
function prefixesListed({ comparator, modifier }: Listing): Prefix[] {
  const listed = [...comparator, ...modifier].map((code) => (code === '=' ? 'eq' : code));
  return PREFIXES.filter((prefix) => listed.includes(prefix));
}

function restrictPrefixes(name: string, parameter: SearchParameter, listed: Prefix[]): void {
  const criterionOf = parameter.get('');
  if (!criterionOf || listed.length === 0) return;
  const allowed = new Set<Prefix>(['eq', ...listed]);
  parameter.set('', (values) => {
    if (values.every((value) => allowed.has(splitPrefix(wantedText(value)).prefix))) return criterionOf(values);
    throw new QueryError(`The topic allows only these prefixes on ${name}: ${[...allowed].join(', ')}.`);
  });
}

/** Where R4 defines `patient` as a listed parameter, narrowed to Patients, offering it shows nobody more. */
function impliedPatient(input: TopicInput, filter: Filter): Filter[] {
  const { type, reads } = filter;
  const patient = standardParameters(type).find(({ code }) => code === 'patient');
  if (!patient || ![reads, `${reads}.where(resolve() is Patient)`].includes(patient.expression)) return [];
  const [, , onlyType = 'Patient', tail] = CHAIN.exec(filter.name) ?? [];
  const name = tail === undefined ? 'patient' : `patient.${tail}`;
  const hasTail = tail === undefined || input.definitions.findParameter('Patient', tail) !== undefined;
  const compiled = onlyType === 'Patient' && hasTail && compileNamed(input, type, name, patient.url);
  if (!compiled) return [];
  if (!filter.parameter.has('') || input.rules.identifierOnlyFilters.includes(name)) compiled.parameter.delete('');
  return [{ type, name, parameter: compiled.parameter, reads: patient.expression }];
}

function compileListed(input: TopicInput, type: string, listing: Listing, includes: Include[]): Filter[] {
  const { filterParameter: name, filterDefinition } = listing;
  const compiled = compileNamed(input, type, name, filterDefinition);
  if (!compiled) return [];
  const { definition, parameter, isOrdered } = compiled;
  const isChain = CHAIN.test(name) && definition.code !== name;
  const isDefinitionKnown = isChain || (filterDefinition ?? definition.url) === definition.url;
  if (!isDefinitionKnown)
    input.warn(`the filterDefinition of ${name} is unknown, so ${type}'s parameter of that name is used`);
  if (
    isChain &&
    !selectsResource(definition) &&
    !includes.some(({ element }) => element === elementOf(type, definition))
  ) {
    input.warn(
      `the filter ${name} sees no stored resource, since the topic does not include ${type}:${definition.code}`,
    );
  }

  const comparator = isOrdered ? prefixesListed(listing) : [];
  restrictPrefixes(name, parameter, comparator);
  if (input.rules.identifierOnlyFilters.includes(name)) parameter.delete('');
  const modifier = listing.modifier.filter((code) => parameter.has(code));
  const served: string[] = ['=', 'eq', ...comparator, ...modifier];
  for (const code of [...listing.modifier, ...listing.comparator].filter((each) => !served.includes(each))) {
    input.warn(`the filter ${name} is offered without ${code}`);
  }
  const asServed = {
    ...listing,
    filterDefinition: isDefinitionKnown ? filterDefinition : undefined,
    comparator,
    modifier,
  };
  return [{ type, name, parameter, reads: definition.expression, listing: asServed }];
}

/** A filter that cannot be served is a warning, and is not offered. */
export function compileListedFilters(input: TopicInput, focusTypes: string[], includes: Include[]): Filter[] {
  const listed = input.file.canFilterBy.flatMap((listing) => {
    const { resource, filterParameter: name } = listing;
    const types = ANY_TYPE.includes(resource) ? focusTypes : [resource];
    const faults: string[] = [];
    const filters = types.flatMap((type) => {
      try {
        if (!focusTypes.includes(type)) throw new QueryError(`the topic has no trigger on ${type}`);
        return compileListed(input, type, listing, includes);
      } catch (error) {
        faults.push(messageOf(error));
        return [];
      }
    });
    if (filters.length + faults.length === 0)
      faults.push(`R4 has no such search parameter on ${types.join(' or ')}, and no file beside the topic defines it`);
    for (const fault of faults) input.warn(`the filter ${name} is not offered: ${fault}`);
    return filters;
  });
  return [...listed, ...listed.flatMap((filter) => impliedPatient(input, filter))];
}
