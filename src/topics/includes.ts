// Compiles a topic's `notificationShape` into the references to follow.
import { messageOf } from '../config/setup-error.js';
import { compileExpression, type Expression, isResourceType } from '../fhir/fhirpath.js';
import type { ParameterDefinition } from '../search/parameters.js';
import type { TopicInput } from './input.js';

/** Further resources that travel with an event. */
export interface Include {
  /** The type of the event's focus. */
  type: string;
  name: string;
  /** As the topic writes it. */
  spelling: string;
  /** The focus's element that holds the references, for messages. */
  element: string;
  references: Expression;
  targets: string[];
  /** An event cannot go without it, and carries exactly one. */
  required: boolean;
}

export function elementOf(type: string, { expression }: ParameterDefinition): string {
  return /^\w+\.\w+/.exec(expression)?.[0] ?? type;
}

function compileInclude(input: TopicInput, type: string, spelling: string): Include {
  const [, owner = type, name, target] = /^(?:([A-Z]\w+)[:.])?([\w-]+)(?::(\w+))?$/.exec(spelling) ?? [];
  if (name === undefined || owner !== type) throw new Error(`write it as ${type}:parameter or ${type}:parameter:Type`);
  const definition = input.definitions.parameter(type, name);
  const targets = (target === undefined ? definition.target : [target]).filter(
    (each) => isResourceType(each) && each !== 'Subscription',
  );
  if (definition.type !== 'reference' || targets.length === 0) throw new Error(`${name} does not refer to a resource`);
  return {
    type,
    name,
    spelling,
    element: elementOf(type, definition),
    references: compileExpression(definition.expression),
    targets,
    required: input.rules.requiredIncludes.includes(`${type}:${name}`),
  };
}

export function compileIncludes(input: TopicInput, focusTypes: string[]): Include[] {
  const includes: Include[] = [];
  for (const { resource, include, revInclude } of input.file.notificationShape) {
    for (const spelling of revInclude) input.warn(`the revInclude ${spelling} is not offered: only includes are`);
    for (const spelling of include) {
      const [first = '', ...iterated] = spelling.split('&');
      try {
        if (!focusTypes.includes(resource)) throw new Error(`the topic has no trigger on ${resource}`);
        includes.push(compileInclude(input, resource, first));
        if (iterated.length > 0) input.warn(`of the include ${spelling}, only ${first} is offered`);
      } catch (error) {
        input.warn(`the include ${spelling} is not offered: ${messageOf(error)}`);
      }
    }
  }
  const unserved = input.rules.requiredIncludes.find(
    (each) => !includes.some(({ type, name }) => each === `${type}:${name}`),
  );
  if (unserved !== undefined) throw new Error(`rules.json requires the include ${unserved}, which is not served`);
  return includes;
}
