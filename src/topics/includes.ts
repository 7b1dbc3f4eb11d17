// Compiles a topic's `notificationShape` into the references to follow.
import { messageOf } from '../config/setup-error.js';
import { compileExpression, type Expression, isResourceType } from '../fhir/fhirpath.js';
import { findParameter, type TopicInput } from './input.js';

/** Further resources that travel with an event. */
export interface Include {
  /** The type of the event's focus. */
  type: string;
  name: string;
  /** The focus's element that holds the references, for messages. */
  element: string;
  references: Expression;
  targets: string[];
  /** An event cannot go without it, and carries exactly one. */
  required: boolean;
}

function compileInclude(input: TopicInput, type: string, spelling: string): Include {
  const [, owner = type, name, target] = /^(?:([A-Z]\w+)[:.])?([\w-]+)(?::(\w+))?$/.exec(spelling) ?? [];
  if (name === undefined || owner !== type) throw new Error(`write it as ${type}:parameter or ${type}:parameter:Type`);
  const definition = findParameter(input, type, name);
  const targets = (target === undefined ? definition.target : [target]).filter(
    (each) => isResourceType(each) && each !== 'Subscription',
  );
  if (definition.type !== 'reference' || targets.length === 0) throw new Error(`${name} does not refer to a resource`);
  return {
    type,
    name,
    element: /^\w+\.\w+/.exec(definition.expression)?.[0] ?? type,
    references: compileExpression(definition.expression),
    targets,
    required: input.rules.requiredIncludes.includes(`${type}:${name}`),
  };
}

export function compileIncludes(input: TopicInput, triggerTypes: string[]): Include[] {
  const includes: Include[] = [];
  for (const { resource, include, revInclude } of input.file.notificationShape) {
    for (const spelling of revInclude) input.warn(`the revInclude ${spelling} is not offered: only includes are`);
    for (const spelling of include) {
      const [first = '', ...iterated] = spelling.split('&');
      try {
        if (!triggerTypes.includes(resource)) throw new Error(`the topic has no trigger on ${resource}`);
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
