// Finds the search parameters, value sets and profiles that a topic names: in the topic, in the files beside it, or in R4.
import { type JsonObject, textOf } from '../fhir/json.js';
import { listOf } from '../fhir/tidy.js';
import { type ParameterDefinition, parameterDefinition, standardParameters } from '../search/parameters.js';
import { QueryError } from '../search/query.js';
import { type ListedCode, listedCodes, termsOfCodes, type ValueSetLookup } from '../search/value-sets.js';

export const DEFINITION_TYPES = ['SearchParameter', 'ValueSet', 'StructureDefinition'];

/** R4 has it only for searches across types, and so gives it no expression. */
const TYPE_PARAMETER: ParameterDefinition = { code: '_type', type: 'token', expression: 'type().name', target: [] };

interface Known {
  definition: ParameterDefinition;
  /** Nothing for one of R4's. */
  resource?: JsonObject;
}

function isNamedBy(canonical: string, { id, url, version }: JsonObject): boolean {
  const names = [url, `${textOf(url) ?? ''}|${textOf(version) ?? ''}`, `#${textOf(id) ?? ''}`];
  return names.includes(canonical);
}

function parametersIn(resources: JsonObject[], type: string): Known[] {
  const bases: unknown[] = [type, 'DomainResource', 'Resource'];
  return resources
    .filter(
      ({ resourceType, base }) =>
        resourceType === 'SearchParameter' && listOf(base).some((each) => bases.includes(each)),
    )
    .flatMap((resource) => {
      const { data: definition } = parameterDefinition.safeParse(resource);
      return definition ? { definition, resource } : [];
    });
}

export class Definitions {
  /** What the topic rests on besides R4, and so must travel with it when it is served. */
  readonly usedParameters = new Set<JsonObject>();
  readonly usedValueSets = new Map<JsonObject, ListedCode[]>();
  private readonly terms = new Map<JsonObject, ReadonlySet<string>>();

  constructor(
    private readonly contained: JsonObject[],
    private readonly beside: JsonObject[],
  ) {}

  /**
   * A definition's URL outranks the name. By name, a contained one replaces R4's, but a file does not: it may be there
   * for another topic. If the URL was found, the result has it as it was asked for.
   */
  findParameter(type: string, name: string, url?: string): ParameterDefinition | undefined {
    const standard = [...standardParameters(type), TYPE_PARAMETER].map((definition): Known => ({ definition }));
    const known = [...parametersIn(this.contained, type), ...standard, ...parametersIn(this.beside, type)];
    const byUrl = known.find(
      ({ definition, resource }) =>
        url !== undefined && isNamedBy(url, resource ?? { url: definition.url, version: '4.0.1' }),
    );
    const found = byUrl ?? known.find(({ definition }) => definition.code === name);
    if (found?.resource) this.usedParameters.add(found.resource);
    return byUrl ? { ...byUrl.definition, url } : found?.definition;
  }

  parameter(type: string, name: string, url?: string): ParameterDefinition {
    const found = this.findParameter(type, name, url);
    if (!found) throw new QueryError(`${type} has no search parameter ${name}`);
    return found;
  }

  typeOfProfile(canonical: string): string | undefined {
    return textOf(this.all('StructureDefinition').find((each) => isNamedBy(canonical, each))?.type);
  }

  /** For the topic's own criteria. */
  readonly valueSetOfTrigger: ValueSetLookup = (canonical) => {
    const valueSet = this.all('ValueSet').find((each) => isNamedBy(canonical, each));
    if (!valueSet) throw new QueryError(`the ValueSet ${canonical} is not at hand; put its file beside the topic`);
    const codes = this.usedValueSets.get(valueSet) ?? listedCodes(valueSet);
    if (!codes)
      throw new QueryError(`the ValueSet ${canonical} does not list all its codes; save it with its expansion`);
    this.usedValueSets.set(valueSet, codes);
    return this.termsOf(valueSet);
  };

  /** For subscribers, whose values no message repeats. Nothing if there is no ValueSet to offer. */
  valueSetsOfFilters(): ValueSetLookup | undefined {
    const listing = this.all('ValueSet').filter((each) => this.termsOf(each).size > 0);
    if (listing.length === 0) return undefined;
    return (canonical) => {
      const valueSet = listing.find((each) => isNamedBy(canonical, each));
      if (valueSet) return this.termsOf(valueSet);
      throw new QueryError(
        `The ValueSet must be one of ${listing.flatMap(({ url }) => textOf(url) ?? []).join(', ')}.`,
      );
    };
  }

  private termsOf(valueSet: JsonObject): ReadonlySet<string> {
    const terms = this.terms.get(valueSet) ?? termsOfCodes(listedCodes(valueSet) ?? []);
    this.terms.set(valueSet, terms);
    return terms;
  }

  private all(type: string): JsonObject[] {
    return [...this.contained, ...this.beside].filter(({ resourceType }) => resourceType === type);
  }
}
