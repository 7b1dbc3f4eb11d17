// Reads and compiles topic files, and blames the right file when one cannot be used.
import type { z } from 'zod';
import { readingJson } from '../config/json-file.js';
import { messageOf, SetupError } from '../config/setup-error.js';
import { readTextFile } from '../config/text-file.js';
import { isObject, readJson } from '../fhir/json.js';
import { rulesFile, topicFile } from './files.js';
import { findTopics, type TopicPaths } from './find.js';
import { compileTopic, type Topic } from './topic.js';
import { DESCRIPTIVE_ELEMENTS, unknownKeys } from './unknown-keys.js';

export interface LoadedTopic {
  path: string;
  topic: Topic;
  warnings: string[];
}

function blaming<T>(path: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof SetupError) throw error;
    throw new SetupError(`${path} cannot be used: ${messageOf(error).replaceAll(/\s+/g, ' ').replace(/\.$/, '')}.`);
  }
}

function readFile<T>(
  path: string,
  schema: z.ZodType<T>,
  harmless?: Map<string, string[]>,
): { data: T; unknown: string[] } {
  return blaming(path, () => {
    const json = readingJson(readTextFile(path), readJson);
    if (!isObject(json)) throw new Error('it must hold one JSON object');
    // Editors are told by this key where the file's JSON schema is.
    delete json.$schema;
    const { data, error } = schema.safeParse(json);
    const unknown = unknownKeys(schema, json, harmless);
    if (!error) return { data, unknown };
    // Of another kind of resource, nothing else is worth saying.
    if (error.issues[0]?.path[0] === 'resourceType') throw new Error(error.issues[0].message);
    const faults = error.issues
      .filter(({ code }) => code !== 'unrecognized_keys' || unknown.length === 0)
      .map((issue) => `${issue.path.join('.')}: ${issue.message}`);
    throw new Error([...unknown, ...faults].join('; '));
  });
}

function loadTopic({ topic: path, rules: rulesPath }: TopicPaths, bases: readonly string[]): LoadedTopic {
  const rules = rulesPath === undefined ? rulesFile.parse({}) : readFile(rulesPath, rulesFile).data;
  const { data: file, unknown } = readFile(path, topicFile, DESCRIPTIVE_ELEMENTS);
  const warnings = unknown.map((sentence) => `${sentence}; it is ignored`);
  const topic = blaming(path, () => compileTopic({ file, rules, bases, warn: (message) => warnings.push(message) }));
  return { path, topic, warnings };
}

/** Loads a topic file, or a folder of topics. The files that are not read are named among the first topic's warnings. */
export function loadTopics(path: string, bases: readonly string[]): LoadedTopic[] {
  const { topics, ignored } = findTopics(path);
  const loaded = topics.map((paths) => loadTopic(paths, bases));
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
