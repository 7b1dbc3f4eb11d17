// Filters on what a reference leads to, as `patient.identifier` does. A target that is not at hand matches nothing, not even `:not`.
import type { Scope } from '../fhir/fhirpath.js';
import { isObject, type JsonObject, objectsOf, textOf } from '../fhir/json.js';
import { oncePer } from '../fhir/once.js';
import { tooLarge } from '../fhir/outcome.js';
import { targetType } from '../fhir/reference.js';
import { listOf } from '../fhir/tidy.js';
import { byIdentifier, Candidate, compileSelection, type Criterion, type SearchParameter } from './criterion.js';
import { type ParameterDefinition, selectsResource } from './parameters.js';
import { identifiersOf } from './terms.js';

/** A target's numbers are held against each reference to it, so they count once for each. */
const MAX_NUMBERS = 100_000;

export interface Chain {
  head: ParameterDefinition;
  /** The parameter after the dot, for each type of target that has it. */
  tails: Map<string, SearchParameter>;
  /** A Reference can state its target's identifier itself. */
  endsInIdentifier: boolean;
}

/** Of several with one id, the first. */
const containedById = oncePer(
  ({ contained }: JsonObject) =>
    new Map(
      objectsOf(contained)
        .reverse()
        .map((each) => [each.id, each]),
    ),
);

const identifiersBySystem = oncePer(({ identifier }: JsonObject) => {
  const bySystem = new Map<unknown, Map<unknown, JsonObject>>();
  for (const each of objectsOf([identifier].flat()))
    bySystem.set(each.system, (bySystem.get(each.system) ?? new Map<unknown, JsonObject>()).set(each.value, each));
  return bySystem;
});

function targetOf({ reference }: JsonObject, resource: JsonObject, { resolve }: Scope): JsonObject | undefined {
  if (typeof reference !== 'string') return undefined;
  if (!reference.startsWith('#')) return resolve?.(reference);
  return containedById(resource).get(reference.slice(1));
}

/** `resolve` throws where a relayed event lacks the target. A reference that has a number needs no waiting for it. */
function unlessLacking(find: () => JsonObject | undefined): JsonObject | undefined {
  try {
    return find();
  } catch {
    return undefined;
  }
}

/** Each number of a target, in the shape of a Reference. Those that contradict the reference's own share one, which makes them contested. */
function numbersOf(reference: JsonObject, target: JsonObject = {}): JsonObject[] {
  const own = identifiersOf(reference).identifiers;
  const theirs = identifiersBySystem(target);
  const contradicted = own.filter(({ system, value }) => !theirs.get(system)?.has(value)).map(({ system }) => system);
  const rivals = [...new Set(contradicted)].flatMap((system) => [...(theirs.get(system)?.values() ?? [])]);
  if (rivals.length > 0) return [{ identifier: [...own, ...rivals] }];
  return [reference, ...objectsOf([target.identifier].flat()).map((identifier) => ({ identifier }))];
}

export function compileChain({ head, tails, endsInIdentifier }: Chain, bases: readonly string[]): SearchParameter {
  const select = compileSelection(head, bases);
  const mayBeTarget = (type: string | undefined): boolean => type === undefined || tails.has(type);
  const referencesIn = (resource: JsonObject, scope: Scope): JsonObject[] =>
    select(resource, scope)
      .filter(isObject)
      .filter((reference) => mayBeTarget(targetType(reference)));

  const targetsOf = oncePer(({ resource, scope }: Candidate) => {
    const targets = referencesIn(resource, scope).map((found) =>
      selectsResource(head) ? found : targetOf(found, resource, scope),
    );
    return [...new Set(targets)].filter(isObject).map((target) => new Candidate(target));
  });
  const onTargets = (modifier: string, values: string[]): Criterion => {
    const byType = new Map([...tails].map(([type, tail]) => [type, tail.get(modifier)?.(values)]));
    const holds = (target: Candidate): boolean =>
      byType.get(String(target.resource.resourceType))?.matches(target) ?? false;
    return { matches: (candidate) => targetsOf(candidate).some(holds) };
  };
  const numbersIn = (resource: JsonObject, scope: Scope): JsonObject[] => {
    let count = 0;
    return referencesIn(resource, scope).flatMap((reference) => {
      const find = (): JsonObject | undefined => targetOf(reference, resource, scope);
      const target = identifiersOf(reference).identifiers.length > 0 ? unlessLacking(find) : find();
      if (!mayBeTarget(textOf(target?.resourceType))) return [];
      count += listOf(target?.identifier).length;
      if (count > MAX_NUMBERS)
        throw tooLarge(`The references of a filter's ${head.code} lead to over ${MAX_NUMBERS} identifiers.`);
      return numbersOf(reference, target);
    });
  };

  const modifiers = [...tails.values()].flatMap((tail) => [...tail.keys()]);
  const parameter: SearchParameter = new Map(
    modifiers.map((modifier) => [modifier, (values) => onTargets(modifier, values)]),
  );
  if (endsInIdentifier && !selectsResource(head)) {
    parameter.set(
      '',
      byIdentifier((terms) => (resource, scope) => numbersIn(resource, scope).flatMap(terms)),
    );
  }
  return parameter;
}
