// Tells whether a key that nothing reads changes when a topic fires. Only that stops the start, since other slips do no harm.
import { objectOf, type JsonObject } from '../fhir/json.js';
import { listOf } from '../fhir/tidy.js';
import { INTERACTIONS, type TopicFile } from './files.js';
import type { UnknownKey } from './unknown-keys.js';

type Trigger = TopicFile['resourceTrigger'][number];

function hasQuery({ queryCriteria }: Trigger): boolean {
  return (queryCriteria?.previous ?? queryCriteria?.current) !== undefined;
}

function isUnconditional(trigger: Trigger): boolean {
  return !hasQuery(trigger) && trigger.fhirPathCriteria === undefined;
}

function mattersInQuery(trigger: Trigger, { meant, value }: UnknownKey): boolean {
  const { previous, current }: JsonObject = objectOf(trigger.queryCriteria);
  const covers = (interaction: 'create' | 'delete'): boolean => trigger.supportedInteraction.includes(interaction);
  switch (meant) {
    case 'previous':
    case 'current':
      return hasQuery(trigger) || isUnconditional(trigger);
    case 'requireBoth':
      return value === true && previous !== undefined && current !== undefined;
    case 'resultForCreate':
      return value === 'test-passes' && previous !== undefined && covers('create');
    case 'resultForDelete':
      return value === 'test-passes' && current !== undefined && covers('delete');
    default:
      return false;
  }
}

export function changesFiring({ resourceTrigger }: TopicFile, key: UnknownKey): boolean {
  const { path, meant, value, isBesideMeant } = key;
  const [element, index, parent] = path;
  if (isBesideMeant) return false;
  if (path.length === 1) return meant === 'resourceTrigger';
  const trigger = element === 'resourceTrigger' ? resourceTrigger[Number(index)] : undefined;
  if (!trigger) return false;
  if (parent === 'queryCriteria') return mattersInQuery(trigger, key);
  if (meant === 'supportedInteraction') return !INTERACTIONS.every((each) => listOf(value).includes(each));
  // Either kind of criteria stands in for the other. A `criteria`, or a query's part in the wrong place, counts too.
  return isUnconditional(trigger) && /criteri|^(previous|current)$/i.test(meant ?? String(parent));
}
