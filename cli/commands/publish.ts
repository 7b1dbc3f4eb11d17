// `maia-broker publish`: sends files in batches, in order, and names each entry that is refused.
import { Command } from 'commander';
import { type JsonObject, objectOf, objectsOf, textOf, writeJson } from '../../src/fhir/json.js';
import { MAX_RESOURCE_BYTES } from '../../src/fhir/limits.js';
import { Client, type ClientOptions, outcomeText, Refused, withClientOptions } from '../client.js';
import { JSON_FLAG, type JsonOption, print, printable } from '../output.js';
import { isRequestBundle, type Item, readItems } from '../resource-files.js';

const BATCH_ENTRIES = 100;

interface Result {
  place: string;
  stored?: string;
  error?: string;
}

function entryFor({ resource }: Item): JsonObject {
  const type = String(resource.resourceType);
  const id = textOf(resource.id);
  return {
    resource,
    request:
      id === undefined ? { method: 'POST', url: type } : { method: 'PUT', url: `${type}/${encodeURIComponent(id)}` },
  };
}

function travelsAlone({ resource }: Item): boolean {
  return isRequestBundle(resource) || resource.resourceType === 'Subscription';
}

/** Neighbouring resources share a batch. Their order is kept, since it is the order of the alerts. */
function inGroups(items: Item[]): [Item, ...Item[]][] {
  const groups: [Item, ...Item[]][] = [];
  let bytes = 0;
  for (const item of items) {
    const open = groups.at(-1);
    const fits =
      open &&
      open.length < BATCH_ENTRIES &&
      bytes < MAX_RESOURCE_BYTES &&
      !travelsAlone(open[0]) &&
      !travelsAlone(item);
    bytes = (fits ? bytes : 0) + writeJson(item.resource).length;
    if (fits) open.push(item);
    else groups.push([item]);
  }
  return groups;
}

async function sendGroup(client: Client, group: [Item, ...Item[]]): Promise<Result[]> {
  const [{ place, resource }] = group;
  try {
    if (resource.resourceType === 'Subscription') {
      const { id } = await client.send('POST', '/fhir/Subscription', resource);
      return [{ place, stored: `Subscription/${String(id)}` }];
    }
    const own = isRequestBundle(resource);
    const answer = await client.send(
      'POST',
      '/fhir',
      own ? resource : { resourceType: 'Bundle', type: 'batch', entry: group.map(entryFor) },
    );
    return objectsOf(answer.entry).map(({ response }, index) => {
      const { status, location, outcome } = objectOf(response);
      const where = own ? `${place} entry ${index}` : (group[index]?.place ?? place);
      if (!String(status).startsWith('2'))
        return { place: where, error: `${outcomeText(outcome)} (HTTP ${String(status).slice(0, 3)})` };
      return { place: where, stored: textOf(location)?.replace(/\/_history.*/, '') ?? String(status) };
    });
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    return group.map((item) => ({ place: item.place, error: error.message }));
  }
}

async function publish(paths: string[], options: ClientOptions & JsonOption & { charset?: string }): Promise<void> {
  // Everything is read first, so that an unreadable line stops the command before anything is sent.
  const items = paths.flatMap((path) => readItems(path, options.charset));
  const client = Client.from(options);
  const isLong = items.length > BATCH_ENTRIES;
  const results: Result[] = [];
  let done = 0;
  let reportedAt = 0;
  for (const group of inGroups(items)) {
    results.push(...(await sendGroup(client, group)));
    done += group.length;
    if (isLong && Date.now() - reportedAt > 1000) {
      console.error(`${done} of ${items.length} sent`);
      reportedAt = Date.now();
    }
  }

  const failed = results.filter(({ error }) => error !== undefined);
  const published = results.length - failed.length;
  for (const { place, error } of failed) console.error(printable(`${place}: ${error}`));
  const lines = isLong
    ? []
    : results.flatMap(({ place, stored }) => (stored === undefined ? [] : `${place} → ${stored}`));
  print(options, { published, failed: failed.length, results }, [
    ...lines,
    `${published} published, ${failed.length} refused.`,
  ]);
  if (failed.length > 0) process.exitCode = 1;
}

export const publishCommand = withClientOptions(new Command('publish'))
  .description('send resources, Bundles or NDJSON to a broker, in the order given')
  .argument('<file...>', 'JSON or NDJSON, gzipped or not; - is standard input')
  .option('--charset <name>', 'for files that are neither UTF-8 nor UTF-16, such as windows-1252')
  .option(...JSON_FLAG)
  .action(publish);
