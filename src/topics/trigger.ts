// Compiles a topic's criteria, as a query or as FHIRPath, into a test on a change.
import { messageOf } from '../config/setup-error.js';
import { conjunctsOf } from '../fhir/conjuncts.js';
import { type Abilities, compileExpression, type Expression, isResourceType } from '../fhir/fhirpath.js';
import type { JsonObject } from '../fhir/json.js';
import { Candidate, compileClause, compileParameter } from '../search/criterion.js';
import { type ParameterDefinition, standardParameters } from '../search/parameters.js';
import { parseQuery } from '../search/query.js';
import { isMember } from '../search/value-sets.js';
import type { INTERACTIONS, TopicFile } from './files.js';
import type { TopicInput } from './input.js';
import { unknownProfile } from './resource-types.js';

/** A resource before and after a write. At least one of the two is there. */
export interface Change {
  previous: JsonObject | undefined;
  current: JsonObject | undefined;
}

export interface Trigger {
  type: string;
  /** Throws if the criteria cannot be evaluated on this change. */
  fires: (change: Change) => boolean;
  /** Whether a change to this version cannot fire, whatever the previous one was. Throws as `fires` does. */
  rulesOut: (current: JsonObject) => boolean;
  firesOnDelete: boolean;
  /** The FHIRPath that may be applied to the previous version, and so must survive in a stub. */
  readsOfPrevious: string;
}

type TriggerFile = TopicFile['resourceTrigger'][number];
type Criteria = Pick<Trigger, 'fires' | 'rulesOut' | 'readsOfPrevious'>;

const COMPARISON = /%(?:previous|current)\.([\w.]+)\s*!?=\s*'([^']*)'/g;

/**
 * Finds the codes in a trigger that R4 does not have. A topic written for R5 loads with them, and then never fires.
 * Returns a warning for each value that the parameter's element cannot have.
 */
function foreignCodes({ expression, codes }: ParameterDefinition, values: string[]): string[] {
  if (!codes) return [];
  return values
    .map((value) => value.slice(value.lastIndexOf('|') + 1))
    .filter((code) => code !== '' && !codes.includes(code))
    .map((code) => `${expression} is never ${code} in R4, so the trigger may never fire; R4 has ${codes.join(', ')}`);
}

/** Only plain comparisons are seen, such as `%current.status = 'completed'`. */
function foreignCodesInPath(type: string, fhirPath: string): string[] {
  return [...fhirPath.matchAll(COMPARISON)].flatMap(([, element = '', code = '']) => {
    const definition = standardParameters(type).find(({ expression }) => expression === `${type}.${element}`);
    return definition ? foreignCodes(definition, [code]) : [];
  });
}

/** R5's own example writes `(%previous.empty() | (…))` for "or". As a union it has two values, and fails on the very update that is meant. */
function withUnionAsOr(text: string): string {
  return text.replaceAll(/\((%(?:previous|current)(?:\.id)?\.empty\(\))\s*\|\s*\(/g, '($1 or (');
}

function pathCriteria({ definitions, warn }: TopicInput, type: string, text: string): Criteria {
  const source = withUnionAsOr(text);
  const abilities: Abilities = {
    variables: ['previous', 'current'],
    membership: (canonical) => {
      const members = definitions.valueSetOfTrigger(canonical);
      return (value) => isMember(value, members);
    },
  };
  const expression = compileExpression(source, abilities);
  let onCurrentAlone: Expression[] | undefined;
  for (const warning of foreignCodesInPath(type, text)) warn(warning);
  return {
    readsOfPrevious: text,
    rulesOut: (current) => {
      onCurrentAlone ??= conjunctsOf(source)
        .filter((conjunct) => !/%\W*previous/.test(conjunct))
        .map((conjunct) => compileExpression(conjunct, abilities));
      return onCurrentAlone.some((conjunct) => conjunct(current, { variables: { current } }).join() === 'false');
    },
    fires: ({ previous, current }) => {
      const variables = { previous: previous ?? [], current: current ?? [] };
      const [result = false, ...more] = expression(current ?? previous ?? {}, { variables });
      if (typeof result !== 'boolean' || more.length > 0) throw new Error('The result is not a single boolean.');
      return result;
    },
  };
}

function queryCriteria(input: TopicInput, type: string, query: NonNullable<TriggerFile['queryCriteria']>): Criteria {
  const sides = (['previous', 'current'] as const).flatMap((side) => {
    const text = query[side];
    if (text === undefined) return [];
    const clauses = parseQuery(text).map((clause) => ({
      clause,
      definition: input.definitions.parameter(type, clause.name),
    }));
    const criteria = clauses.map(({ clause, definition }) => {
      const parameter = compileParameter(definition, input.bases, input.definitions.valueSetOfTrigger);
      return { ...compileClause(clause, parameter), hasValue: parameter.get('missing')?.(['false']).matches };
    });
    for (const { clause, definition } of clauses) {
      const namesCodes = (clause.modifier ?? 'not') === 'not';
      for (const warning of foreignCodes(definition, namesCodes ? clause.values : [])) input.warn(warning);
    }
    const whenAbsent = (side === 'previous' ? query.resultForCreate : query.resultForDelete) === 'test-passes';
    const passes = ({ [side]: resource }: Change): boolean =>
      resource ? criteria.every(({ matches }) => matches(new Candidate(resource))) : whenAbsent;
    // A value that is absent says nothing against the topic.
    const rulesOut = (candidate: Candidate): boolean =>
      side === 'current' && criteria.some(({ matches, hasValue }) => hasValue?.(candidate) && !matches(candidate));
    return [
      { passes, rulesOut, reads: side === 'previous' ? clauses.map(({ definition }) => definition.expression) : [] },
    ];
  });
  return {
    readsOfPrevious: sides.flatMap(({ reads }) => reads).join(' | '),
    rulesOut: (current) =>
      sides[query.requireBoth ? 'some' : 'every'](({ rulesOut }) => rulesOut(new Candidate(current))),
    fires: (change) => sides[query.requireBoth ? 'every' : 'some'](({ passes }) => passes(change)),
  };
}

/** The query is preferred, because the FHIRPath of published topics often does not evaluate. */
function compileCriteria(input: TopicInput, trigger: TriggerFile): Criteria {
  const { resource, queryCriteria: query, fhirPathCriteria: path } = trigger;
  if (query && (query.previous ?? query.current) !== undefined) {
    try {
      return queryCriteria(input, resource, query);
    } catch (error) {
      if (path === undefined) throw error;
      input.warn(`fhirPathCriteria is used, since queryCriteria cannot be served: ${messageOf(error)}`);
    }
  }
  return pathCriteria(input, resource, path ?? 'true');
}

function interactionOf({ previous, current }: Change): (typeof INTERACTIONS)[number] {
  if (!current) return 'delete';
  return previous ? 'update' : 'create';
}

/** Nothing if it can be the focus of an event. */
export function faultOfType(type: string): string | undefined {
  if (type === 'Bundle' || type === 'Binary') return undefined;
  if (type.includes(':')) return unknownProfile(type);
  if (!isResourceType(type) || type === 'Subscription')
    return `${type} is not an R4 resource type that can be published`;
  return undefined;
}

export function compileTrigger(input: TopicInput, trigger: TriggerFile): Trigger {
  const type = trigger.resource;
  const fault = type === 'Subscription' && input.mayWatchSubscriptions ? undefined : faultOfType(type);
  if (fault !== undefined) throw new Error(fault);
  const { fires, rulesOut, readsOfPrevious } = compileCriteria(input, trigger);
  const firesOnDelete = trigger.supportedInteraction.includes('delete');
  return {
    type,
    firesOnDelete,
    // What an upstream sends with a deletion is the version before it.
    rulesOut: (current) => !firesOnDelete && rulesOut(current),
    readsOfPrevious,
    fires: (change) => trigger.supportedInteraction.includes(interactionOf(change)) && fires(change),
  };
}
