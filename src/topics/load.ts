// Reads and compiles topic files, and blames the right file when one cannot be used.
import { dirname } from 'node:path';
import type { z } from 'zod';
import { messageOf, SetupError } from '../config/setup-error.js';
import { type JsonObject, objectOf } from '../fhir/json.js';
import { listOf } from '../fhir/tidy.js';
import { isWrappedTopic, unwrapped } from './basic-form.js';
import { Definitions } from './definitions.js';
import { readObject } from './file-formats.js';
import { INTERACTIONS, rulesFile, topicFile, type TopicFile } from './files.js';
import { definitionsIn, findTopics, type TopicPaths } from './find.js';
import { compileTopic, type Topic } from './topic.js';
import { describeKey, DESCRIPTIVE_ELEMENTS, type UnknownKey, unknownKeys } from './unknown-keys.js';

export interface LoadedTopic {
  path: string;
  topic: Topic;
  warnings: string[];
}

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

/**
 * Tells whether a key that nothing reads changes when a topic fires.
 * Only that stops the start, since other slips do no harm.
 */
function changesFiring({ resourceTrigger }: TopicFile, key: UnknownKey): boolean {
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

function blaming<T>(path: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof SetupError) throw error;
    throw new SetupError(`${path} cannot be used: ${messageOf(error).replaceAll(/\s+/g, ' ').replace(/\.$/, '')}.`);
  }
}

function parse<T>(
  json: JsonObject,
  schema: z.ZodType<T>,
  harmless?: Map<string, string[]>,
): { data: T; unknown: UnknownKey[] } {
  const { data, error } = schema.safeParse(json);
  const unknown = unknownKeys(schema, json, harmless);
  if (!error) return { data, unknown };
  // Of another kind of resource, nothing else is worth saying.
  if (error.issues[0]?.path[0] === 'resourceType') throw new Error(error.issues[0].message);
  const faults = error.issues
    .filter(({ code }) => code !== 'unrecognized_keys' || unknown.length === 0)
    .map((issue) => `${issue.path.join('.')}: ${issue.message}`);
  throw new Error([...unknown.map(describeKey), ...faults].join('; '));
}

export function readFileAs<T>(path: string, schema: z.ZodType<T>): T {
  return blaming(path, () => parse(readObject(path), schema).data);
}

function loadTopic(
  { topic: path, rules: rulesPath }: TopicPaths,
  beside: JsonObject[],
  bases: readonly string[],
): LoadedTopic {
  const rules = rulesPath === undefined ? rulesFile.parse({}) : readFileAs(rulesPath, rulesFile);
  return blaming(path, () => {
    const json = readObject(path);
    const written = isWrappedTopic(json) ? unwrapped(json) : json;
    const { data: file, unknown } = parse(written, topicFile, DESCRIPTIVE_ELEMENTS);
    const harmful = unknown.filter((key) => changesFiring(file, key));
    if (harmful.length > 0)
      throw new Error(`${harmful.map(describeKey).join('; ')}, which changes when the topic fires`);

    const warnings = new Set(unknown.map((key) => `${describeKey(key)}; it is ignored`));
    const definitions = new Definitions(file.contained, beside);
    const topic = compileTopic(written, { file, rules, definitions, bases, warn: (message) => warnings.add(message) });
    return { path, topic, warnings: [...warnings] };
  });
}

/** Loads a topic file, or a folder of topics. The files that are not read are named among the first topic's warnings. */
export function loadTopics(path: string, bases: readonly string[]): LoadedTopic[] {
  const { topics, ignored } = findTopics(path);
  const folders = new Set(topics.map(({ topic }) => dirname(topic)));
  const definitions = new Map([...folders].map((folder) => [folder, blaming(folder, () => definitionsIn(folder))]));
  const loaded = topics.map((paths) => loadTopic(paths, definitions.get(dirname(paths.topic)) ?? [], bases));
  loaded[0]?.warnings.push(...ignored);
  return loaded;
}

export function refuseRepeatedUrls(loaded: LoadedTopic[]): void {
  for (const { path, topic } of loaded) {
    const first = loaded.find((other) => other.topic.url === topic.url);
    if (first && first.topic !== topic)
      throw new SetupError(`${path} has the same url as ${first.path}; give each topic its own.`);
  }
}
