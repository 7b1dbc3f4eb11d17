// Loads a pack: shipped topics that are off by default. Those that differ only in their type are made from a list.
import { readdirSync } from 'node:fs';
import { z } from 'zod';
import { packagePath } from '../config/package.js';
import { SetupError } from '../config/setup-error.js';
import { standardParameters } from '../search/parameters.js';
import { Definitions } from './definitions.js';
import { rulesFile, topicFile } from './files.js';
import { PACKS_FOLDER } from './find.js';
import { type LoadedTopic, loadTopics, readFileAs } from './load.js';
import { compileTopic, servedTypesOf } from './topic.js';

const template = z.strictObject({ url: z.string(), rules: rulesFile });

/** `NAME.json`. The pack's other topics are ordinary files in the folder `NAME`. */
const packFile = z.strictObject({
  /** What the CapabilityStatement claims while the pack is on; the profiles go by resource type. */
  instantiates: z.string(),
  supportedProfiles: z.record(z.string(), z.string()),
  /** One topic for every change of every served type, with all of R4's parameters. */
  anyType: template,
  /** A topic for each type that `filters` lists, whose name takes the place of `{type}` in the URL. */
  eachType: template.extend({ commonFilters: z.array(z.string()), filters: z.record(z.string(), z.array(z.string())) }),
});

export interface Pack extends Pick<z.output<typeof packFile>, 'instantiates' | 'supportedProfiles'> {
  topics: LoadedTopic[];
}

function pathOf(name: string): string {
  const names = readdirSync(packagePath('topics', PACKS_FOLDER)).flatMap(
    (file) => /^(.+)\.json$/.exec(file)?.[1] ?? [],
  );
  if (names.includes(name)) return packagePath('topics', PACKS_FOLDER, `${name}.json`);
  throw new SetupError(`BROKER_TOPIC_PACKS names "${name}", which is no pack. The packs are: ${names.join(', ')}.`);
}

function matchableParameters(type: string): string[] {
  const own = standardParameters(type).filter((each) => each.type !== 'composite' && each.type !== 'special');
  return [...own.map(({ code }) => code), '_type'];
}

/** `servedBesides` are the types of the topics that were loaded before. */
export function loadPack(name: string, servedBesides: string[], bases: readonly string[]): Pack {
  const path = pathOf(name);
  const { anyType, eachType, ...claims } = readFileAs(path, packFile);

  const onChangesOf = (filters: [string, string[]][], { url, rules }: z.output<typeof template>): LoadedTopic => {
    const written = {
      resourceType: 'SubscriptionTopic',
      url,
      status: 'active',
      resourceTrigger: filters.map(([resource]) => ({ resource })),
      canFilterBy: filters.flatMap(([resource, names]) => names.map((each) => ({ resource, filterParameter: each }))),
    };
    const warnings: string[] = [];
    const topic = compileTopic(written, {
      file: topicFile.parse(written),
      rules,
      definitions: new Definitions([], []),
      bases,
      warn: (message) => warnings.push(message),
      mayWatchSubscriptions: true,
    });
    return { path, topic, warnings };
  };

  const ofEachType = Object.entries(eachType.filters).map(([type, own]) =>
    onChangesOf([[type, [...own, ...eachType.commonFilters]]], {
      ...eachType,
      url: eachType.url.replace('{type}', type),
    }),
  );
  const specific = [...loadTopics(path.replace(/\.json$/, ''), bases), ...ofEachType];
  const served = new Set([...servedBesides, ...servedTypesOf(specific.map(({ topic }) => topic))]);
  const ofAnyType = onChangesOf(
    [...served].map((type) => [type, matchableParameters(type)]),
    anyType,
  );
  return { ...claims, topics: [...specific, ofAnyType] };
}
