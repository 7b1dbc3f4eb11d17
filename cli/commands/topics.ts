// `maia-broker topics check`: lets a topic's author see what the broker would make of it.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { packagePath } from '../../src/config/package.js';
import { loadSettings } from '../../src/config/load-settings.js';
import { messageOf, SetupError } from '../../src/config/setup-error.js';
import { type JsonObject, plainObject, writeJson } from '../../src/fhir/json.js';
import { isError } from '../../src/fhir/outcome.js';
import { withStructure } from '../../src/topics/conformance.js';
import { offeredFilters } from '../../src/topics/filters.js';
import { findTopics, OWN_FILES } from '../../src/topics/find.js';
import { type LoadedTopic, loadTopics, refuseRepeatedUrls } from '../../src/topics/load.js';
import { readChange, ruleOn } from '../../src/topics/ruling.js';
import type { Change } from '../../src/topics/trigger.js';
import { JSON_FLAG, type JsonOption, print, warnOnce } from '../output.js';
import { readOneResource } from '../resource-files.js';

interface Options extends JsonOption {
  before?: string;
  after?: string;
}

interface DryRun {
  fires?: boolean;
  errors: string[];
  warnings: string[];
}

function readResource(path: string | undefined): JsonObject | undefined {
  return path === undefined ? undefined : plainObject(writeJson(readOneResource(path)));
}

/** Unlike the broker, this shows the engine's own message: the files are the author's. */
function dryRun({ topic }: LoadedTopic, change: Change): DryRun {
  const read = readChange(change);
  try {
    const { fires, findings } = ruleOn(topic, read);
    const warnings = findings.filter((finding) => !isError(finding));
    const all = fires && read.current ? withStructure(read.current, warnings) : warnings;
    return {
      fires,
      errors: findings.filter(isError).map(({ message }) => message),
      warnings: all.map(({ message }) => message),
    };
  } catch (error) {
    return { errors: [`The trigger failed: ${messageOf(error)}`], warnings: [] };
  }
}

function check(folder: string | undefined, options: Options): void {
  const path = folder ?? loadSettings(warnOnce).settings.BROKER_TOPICS_DIR ?? packagePath('topics');
  const ownFile = OWN_FILES.map((name) => join(path, name)).find((file) => existsSync(file));
  const loaded = loadTopics(ownFile ?? path, []);
  if (loaded.length === 0) {
    const ignored = findTopics(path).ignored.map((sentence) => ` ${sentence}.`);
    throw new SetupError(`There is no topic in ${path}: expected NAME.json, or NAME/topic.json.${ignored.join('')}`);
  }
  refuseRepeatedUrls(loaded);
  const change = { previous: readResource(options.before), current: readResource(options.after) };

  const reports = loaded.map((each) => ({
    file: each.path,
    url: each.topic.url,
    triggers: each.topic.triggers.map(({ type }) => type),
    relayed: each.topic.focusTypes.filter((type) => !each.topic.triggers.some((trigger) => trigger.type === type)),
    filters: offeredFilters(each.topic.filters),
    includes: each.topic.includes.map(({ type, name }) => `${type}:${name}`),
    warnings: each.warnings,
    dryRun: (change.previous ?? change.current) && dryRun(each, change),
  }));
  const lines = reports.flatMap(({ file, url, triggers, relayed, filters, includes, warnings, dryRun: run }) => [
    `${url} (${file})`,
    ...Object.entries({
      triggers: [...triggers, ...relayed.map((type) => `${type} (through the relay only)`)],
      filters,
      includes,
    }).map(([name, items]) => `  ${name}: ${items.join(', ') || 'none'}`),
    ...warnings.map((warning) => `  warning: ${warning}`),
    ...(run?.fires === undefined ? [] : [`  dry run: ${run.fires ? 'fires' : 'does not fire'}`]),
    ...(run?.errors ?? []).map((error) => `  error: ${error}`),
    ...(run?.warnings ?? []).map((warning) => `  warning: ${warning}`),
  ]);
  print(options, reports, lines);
  if (reports.some(({ dryRun: run }) => run?.errors.length)) process.exitCode = 1;
}

export const topicsCommand = new Command('topics').description('work with topic files');

topicsCommand
  .command('check')
  .description('load topics as the broker would, and try them on a change')
  .argument(
    '[folder]',
    "a folder of topics, one topic's folder, or one file (default: BROKER_TOPICS_DIR, else the packaged topics)",
  )
  .option('--before <file>', 'the resource before the change; leave it out for a create')
  .option('--after <file>', 'the resource after the change; leave it out for a delete')
  .option(...JSON_FLAG)
  .action(check);
