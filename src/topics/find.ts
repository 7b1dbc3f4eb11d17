// Picks the files of each topic out of a folder, under the names that Windows gives them too, and names the rest.
import { readdirSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { readingJson } from '../config/json-file.js';
import { SetupError } from '../config/setup-error.js';
import { fileProblem, readTextFile } from '../config/text-file.js';
import { type JsonObject, plainObject } from '../fhir/json.js';
import { isWrappedTopic } from './basic-form.js';
import { DEFINITION_TYPES } from './definitions.js';

export interface TopicPaths {
  topic: string;
  rules: string | undefined;
}

export interface Listing {
  topics: TopicPaths[];
  /** A sentence for each file that is not read. */
  ignored: string[];
}

/** Notepad adds `.txt`, and with endings hidden, people add `.json` a second time. */
const JSON_ENDING = /(\.json)+(\.txt)?(\.gz)?$/i;

function stemOf(name: string): string | undefined {
  return JSON_ENDING.test(name) ? name.replace(JSON_ENDING, '').toLowerCase() : undefined;
}

/** Names with a leading dot are an editor's, or the inner folders of a Kubernetes volume. */
function namesIn(folder: string): string[] {
  return readdirSync(folder)
    .filter((name) => !name.startsWith('.') && !/^readme\b/i.test(name))
    .sort();
}

function pick(folder: string, names: string[], stem: 'topic' | 'rules'): string | undefined {
  const candidates = names.filter((name) => stemOf(name) === stem);
  const chosen = candidates.length > 1 ? candidates.find((name) => name === `${stem}.json`) : candidates[0];
  if (chosen !== undefined) return join(folder, chosen);
  if (candidates.length === 0) return undefined;
  throw new SetupError(`${folder} holds ${candidates.join(' and ')}; keep one, as ${stem}.json.`);
}

function pathsOf(topic: string): TopicPaths {
  const folder = dirname(topic);
  return { topic, rules: stemOf(basename(topic)) === 'topic' ? pick(folder, namesIn(folder), 'rules') : undefined };
}

/** Empty for a file that holds none. If that file should have been a topic, loading it says what is wrong. */
function resourceIn(path: string): JsonObject {
  try {
    return stemOf(path) === undefined ? {} : readingJson(readTextFile(path), plainObject);
  } catch {
    return {};
  }
}

function isDefinition({ resourceType }: JsonObject): boolean {
  return DEFINITION_TYPES.some((type) => type === resourceType);
}

/** A definition, or a resource for a dry run. */
function belongsBesideTopic(path: string): boolean {
  const resource = resourceIn(path);
  return (
    resource.resourceType !== undefined && resource.resourceType !== 'SubscriptionTopic' && !isWrappedTopic(resource)
  );
}

/** The SearchParameters, ValueSets and StructureDefinitions in a folder, for the topics whose files lie in it. */
export function definitionsIn(folder: string): JsonObject[] {
  return namesIn(folder)
    .map((name) => resourceIn(join(folder, name)))
    .filter(isDefinition);
}

function listTopicFolder(folder: string): Listing {
  const names = namesIn(folder);
  const topic = pick(folder, names, 'topic');
  if (topic === undefined) {
    throw new SetupError(
      `There is no topic.json in ${folder}, which holds ${names.join(', ') || 'nothing'}. Rename the topic's file, or move the folder away.`,
    );
  }
  const paths = pathsOf(topic);
  const ignored = names
    .map((name) => join(folder, name))
    .filter((path) => path !== topic && path !== paths.rules && !belongsBesideTopic(path))
    .map(
      (path) =>
        `${path} is ignored: in a topic's folder, only topic.json, rules.json and definitions in valid JSON are read`,
    );
  return { topics: [paths], ignored };
}

function listFolder(folder: string): Listing {
  const names = namesIn(folder);
  const listings = names.map((name): Listing => {
    const path = join(folder, name);
    if (statSync(path).isDirectory()) return listTopicFolder(path);
    const ignoring = (reason: string): Listing => ({ topics: [], ignored: [`${path} is ignored: ${reason}`] });
    const original = name.replace(/\.txt$/i, '');
    if (stemOf(name) === undefined) return ignoring('its name does not end in .json');
    if (original !== name && names.includes(original)) return ignoring(`${original} is read instead`);
    if (isDefinition(resourceIn(path))) return { topics: [], ignored: [] };
    if (stemOf(name) !== 'rules') return { topics: [pathsOf(path)], ignored: [] };
    if (names.some((each) => stemOf(each) === 'topic') && pick(folder, names, 'rules') === path) {
      return { topics: [], ignored: [] };
    }
    return ignoring('rules apply only to a topic.json beside them, so move both into a folder of their own');
  });
  return { topics: listings.flatMap(({ topics }) => topics), ignored: listings.flatMap(({ ignored }) => ignored) };
}

/** Of a folder of bare files and of folders with `topic.json` and `rules.json`, or of one file. */
export function findTopics(path: string): Listing {
  try {
    if (statSync(path).isDirectory()) return listFolder(path);
    return basename(path) === 'topic.json' ? listTopicFolder(dirname(path)) : { topics: [pathsOf(path)], ignored: [] };
  } catch (error) {
    if (error instanceof SetupError) throw error;
    throw new SetupError(`Cannot read the topics in ${path} (see BROKER_TOPICS_DIR): ${fileProblem(error)}.`);
  }
}
