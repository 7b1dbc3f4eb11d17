// Picks the files of each topic out of a folder, under the names that Windows gives them too, and names the rest.
import { readdirSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { messageOf, SetupError } from '../config/setup-error.js';
import { fileProblem } from '../config/text-file.js';
import { type JsonObject, plainObject, writeJson } from '../fhir/json.js';
import { isWrappedTopic } from './basic-form.js';
import { DEFINITION_TYPES } from './definitions.js';
import { readObject } from './file-formats.js';

/** In a folder of topics, it holds those that only BROKER_TOPIC_PACKS switches on. */
export const PACKS_FOLDER = 'packs';

export interface TopicPaths {
  topic: string;
  rules: string | undefined;
}

export interface Listing {
  topics: TopicPaths[];
  /** A sentence for each file that is not read. */
  ignored: string[];
}

/** What makes a folder one topic's own. */
export const OWN_FILES = ['topic.json', 'topic.xml'];

/** Notepad adds `.txt`, and with endings hidden, people add `.json` a second time. */
const ENDING = /(\.json|\.xml)+(\.txt)?(\.gz)?$/i;

function stemOf(name: string): string | undefined {
  return ENDING.test(name) ? name.replace(ENDING, '').toLowerCase() : undefined;
}

function isXml(name: string): boolean {
  return ENDING.exec(name)?.[1]?.toLowerCase() === '.xml';
}

/** Guides publish each file in both formats. */
function jsonTwinOf(name: string, names: string[]): string | undefined {
  return isXml(name) ? names.find((other) => !isXml(other) && stemOf(other) === stemOf(name)) : undefined;
}

/** Names with a leading dot are an editor's, or the inner folders of a Kubernetes volume. */
function namesIn(folder: string): string[] {
  return readdirSync(folder)
    .filter((name) => !name.startsWith('.') && !/^readme\b/i.test(name))
    .sort();
}

function pick(folder: string, names: string[], stem: 'topic' | 'rules'): string | undefined {
  const candidates = names.filter(
    (name) => stemOf(name) === stem && !(isXml(name) && (stem === 'rules' || jsonTwinOf(name, names) !== undefined)),
  );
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
    return stemOf(path) === undefined ? {} : plainObject(writeJson(readObject(path)));
  } catch {
    return {};
  }
}

function isDefinition({ resourceType }: JsonObject): boolean {
  return DEFINITION_TYPES.some((type) => type === resourceType);
}

function isTopic(resource: JsonObject): boolean {
  return resource.resourceType === 'SubscriptionTopic' || isWrappedTopic(resource);
}

/** A folder may hold XML that has nothing to do with the broker, so this does not stop the start. */
function whyNoXmlTopic(path: string): string | undefined {
  try {
    return isTopic(readObject(path)) ? undefined : 'it is no SubscriptionTopic, nor a Basic with that code';
  } catch (error) {
    return messageOf(error).replace(/\.$/, '');
  }
}

/** A definition, or a resource for a dry run. */
function belongsBesideTopic(path: string): boolean {
  const resource = resourceIn(path);
  return resource.resourceType !== undefined && !isTopic(resource);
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
      `There is no topic.json or topic.xml in ${folder}, which holds ${names.join(', ') || 'nothing'}. Rename the topic's file, or move the folder away.`,
    );
  }
  const paths = pathsOf(topic);
  const ignored = names
    .map((name) => join(folder, name))
    .filter((path) => path !== topic && path !== paths.rules && !belongsBesideTopic(path))
    .map(
      (path) =>
        `${path} is ignored: in a topic's folder, only topic.json (or else topic.xml), rules.json and well-formed definitions are read`,
    );
  return { topics: [paths], ignored };
}

function listFolder(folder: string): Listing {
  const names = namesIn(folder);
  const listings = names.map((name): Listing => {
    const path = join(folder, name);
    if (statSync(path).isDirectory()) {
      const holdsPacks = name === PACKS_FOLDER && pick(path, namesIn(path), 'topic') === undefined;
      return holdsPacks ? { topics: [], ignored: [] } : listTopicFolder(path);
    }
    const ignoring = (reason: string): Listing => ({ topics: [], ignored: [`${path} is ignored: ${reason}`] });
    const original = name.replace(/\.txt$/i, '');
    if (stemOf(name) === undefined) return ignoring('its name does not end in .json or .xml');
    if (original !== name && names.includes(original)) return ignoring(`${original} is read instead`);
    if (isDefinition(resourceIn(path))) return { topics: [], ignored: [] };
    const twin = jsonTwinOf(name, names);
    if (twin !== undefined) return ignoring(`${twin} is read instead`);
    const fault = isXml(name) ? whyNoXmlTopic(path) : undefined;
    if (fault !== undefined) return ignoring(fault);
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
    return OWN_FILES.includes(basename(path))
      ? listTopicFolder(dirname(path))
      : { topics: [pathsOf(path)], ignored: [] };
  } catch (error) {
    if (error instanceof SetupError) throw error;
    throw new SetupError(`Cannot read the topics in ${path} (see BROKER_TOPICS_DIR): ${fileProblem(error)}.`);
  }
}
