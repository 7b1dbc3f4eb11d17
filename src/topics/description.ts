// Describes a topic to clients as it is served: without what is not offered, and with the definitions that it rests on.
import { createHash } from 'node:crypto';
import { absentBecause } from '../fhir/absent.js';
import { inStandardFhirPath } from '../fhir/fhirpath.js';
import { type JsonObject, objectsOf, textOf } from '../fhir/json.js';
import { isId } from '../fhir/reference.js';
import { listOf } from '../fhir/tidy.js';
import { parameterDefinition } from '../search/parameters.js';
import { wrapped } from './basic-form.js';
import type { Definitions } from './definitions.js';
import type { Filter } from './listed-filters.js';
import type { Include } from './includes.js';
import type { TopicInput } from './input.js';

const CORE = 'http://hl7.org/fhir/StructureDefinition/';

/** The same in every process, and none that a publisher would choose for a Basic of its own. */
export function basicIdOf(url: string): string {
  return `topic-${createHash('sha256').update(url).digest('hex').slice(0, 32)}`;
}

/** An expression that no other engine could read is marked as withheld. Without the mark, a trigger would claim every write. */
function published(element: string, expression: string | undefined): JsonObject {
  if (expression === undefined) return {};
  const standard = inStandardFhirPath(expression);
  return { [element]: standard, [`_${element}`]: standard === undefined ? absentBecause('unsupported') : undefined };
}

/** Only what the broker reads of each, and what R4 requires, since a file may be of R5. */
function containedFor({ usedParameters, usedValueSets }: Definitions): JsonObject[] {
  const parameters = [...usedParameters].map((resource): JsonObject => {
    const { url, code, type, expression, target } = parameterDefinition.parse(resource);
    return {
      resourceType: 'SearchParameter',
      id: resource.id,
      url: url ?? `urn:maia-broker:SearchParameter:${code}`,
      version: textOf(resource.version),
      name: textOf(resource.name) ?? code,
      status: 'active',
      description: textOf(resource.description) ?? code,
      code,
      base: listOf(resource.base),
      type,
      ...published('expression', expression),
      target: target.length > 0 ? target : undefined,
    };
  });
  const valueSets = [...usedValueSets].map(([{ id, url, version }, codes]): JsonObject => {
    const include = [...new Set(codes.map(({ system }) => system))].map((system) => ({
      system,
      concept: codes.filter((each) => each.system === system).map(({ code }) => ({ code })),
    }));
    return { resourceType: 'ValueSet', id, url, version, status: 'active', compose: { include } };
  });
  // A file needs no id, and two of different types may share one.
  return [...parameters, ...valueSets].map((resource, index, all) => {
    const isOwn = isId(textOf(resource.id) ?? '') && all.findIndex(({ id }) => id === resource.id) === index;
    return isOwn ? resource : { ...resource, id: `definition-${index + 1}` };
  });
}

/** `written` is the SubscriptionTopic as its file has it, with the elements that only describe it. */
export function describeTopic(
  written: JsonObject,
  { file, definitions }: TopicInput,
  filters: Filter[],
  includes: Include[],
): JsonObject {
  const writtenTriggers = objectsOf(written.resourceTrigger);
  const elements = {
    ...written,
    resourceTrigger: file.resourceTrigger.map((trigger, index) => ({
      ...trigger,
      ...published('fhirPathCriteria', trigger.fhirPathCriteria),
      description: writtenTriggers[index]?.description,
      resource: CORE + trigger.resource,
    })),
    eventTrigger: file.eventTrigger.map((trigger) => ({ ...trigger, resource: CORE + trigger.resource })),
    canFilterBy: filters.flatMap(({ type, listing }) => (listing ? { ...listing, resource: CORE + type } : [])),
    notificationShape: [...new Set(includes.map(({ type }) => type))].map((type) => ({
      resource: CORE + type,
      include: includes.filter((each) => each.type === type).map(({ spelling }) => spelling),
    })),
  };
  return wrapped(basicIdOf(file.url), elements, containedFor(definitions));
}
