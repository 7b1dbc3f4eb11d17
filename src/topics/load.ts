// Finds topic files on disk, and blames the right file when one cannot be used.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { z } from 'zod';
import { messageOf, SetupError } from '../config/setup-error.js';
import { fileProblem, readTextFile } from '../config/text-file.js';
import { readJson } from '../fhir/json.js';
import { rulesFile, topicFile } from './files.js';
import { compileTopic, type Topic } from './topic.js';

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

function readFile<T>(path: string, schema: z.ZodType<T>): T {
  return blaming(path, () => {
    const { data, error } = schema.safeParse(readJson(readTextFile(path)));
    // Of another kind of resource, nothing else is worth saying.
    if (error?.issues[0]?.path[0] === 'resourceType') throw new Error(error.issues[0].message);
    if (error) throw new Error(error.issues.map((issue) => `${issue.path.join('.')}: ${issue.message}`).join('; '));
    return data;
  });
}

function loadTopic(path: string, bases: readonly string[]): LoadedTopic {
  const rulesPath = join(dirname(path), 'rules.json');
  const hasRules = basename(path) === 'topic.json' && existsSync(rulesPath);
  const rules = hasRules ? readFile(rulesPath, rulesFile) : rulesFile.parse({});
  const file = readFile(path, topicFile);
  const warnings: string[] = [];
  const topic = blaming(path, () => compileTopic({ file, rules, bases, warn: (message) => warnings.push(message) }));
  return { path, topic, warnings };
}

function topicPaths(path: string): string[] {
  if (!statSync(path).isDirectory()) return [path];
  // Names with a leading dot are an editor's, or the inner folders of a Kubernetes volume.
  const names = readdirSync(path).filter((name) => !name.startsWith('.') && name !== 'rules.json');
  return names.sort().flatMap((name) => {
    const entry = join(path, name);
    if (statSync(entry).isDirectory()) return [join(entry, 'topic.json')];
    return /\.json(\.gz)?$/i.test(name) ? [entry] : [];
  });
}

/** Loads a topic file, or a folder of bare files and of folders with `topic.json` and `rules.json`. */
export function loadTopics(path: string, bases: readonly string[]): LoadedTopic[] {
  let paths: string[];
  try {
    paths = topicPaths(path);
  } catch (error) {
    throw new SetupError(`Cannot read the topics in ${path} (see BROKER_TOPICS_DIR): ${fileProblem(error)}.`);
  }
  return paths.map((each) => loadTopic(each, bases));
}

export function refuseRepeatedUrls(loaded: LoadedTopic[]): void {
  for (const { path, topic } of loaded) {
    const first = loaded.find((other) => other.topic.url === topic.url);
    if (first && first.topic !== topic)
      throw new SetupError(`${path} has the same url as ${first.path}; give each topic its own.`);
  }
}
