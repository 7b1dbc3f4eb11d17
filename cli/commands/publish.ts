// `maia-broker publish`: sends files in order, and names each entry that is refused, warned of or left out.
import { Command } from 'commander';
import { Client, type ClientOptions, withClientOptions } from '../client.js';
import { JSON_FLAG, type JsonOption, print, printable } from '../output.js';
import type { Item } from '../publishing/bundles.js';
import { inSendingOrder } from '../publishing/order.js';
import { readItems, type ReadOptions } from '../publishing/read.js';
import { BATCH_ENTRIES, inGroups, type Result, sendGroup } from '../publishing/send.js';

const NOT_SENT = 'It was not sent, so that it cannot overtake what must be repeated.';

/** The results are in the order in which the items were given. */
async function sendAll(client: Client, items: Item[]): Promise<Result[]> {
  const results = new Map<Item, Result[]>();
  let reportedAt = 0;
  for (const group of inGroups(inSendingOrder(items))) {
    const own = await sendGroup(client, group, results.size === 0);
    // A transaction or batch travels alone, and has a result for each of its entries.
    group.forEach((item, index) => results.set(item, group.length === 1 ? own : own.slice(index, index + 1)));
    if (own.some(({ repeat }) => repeat)) break;
    if (items.length > BATCH_ENTRIES && Date.now() - reportedAt > 1000) {
      console.error(`${results.size} of ${items.length} sent`);
      reportedAt = Date.now();
    }
  }
  return items.flatMap((item) => results.get(item) ?? { place: item.place, error: NOT_SENT, repeat: true });
}

function remarksOn(results: Result[]): string[] {
  const unsent = results.filter(({ error }) => error === NOT_SENT);
  const remarks = results.flatMap(({ place, error, warnings = [] }) => [
    ...(error === undefined || error === NOT_SENT ? [] : [`${place}: ${error}`]),
    ...warnings.map((warning) => `${place}: warning: ${warning}`),
  ]);
  if (unsent[0]) remarks.push(`${unsent[0].place}, the first of ${unsent.length}: ${NOT_SENT}`);
  return remarks;
}

async function publish(paths: string[], options: ClientOptions & JsonOption & ReadOptions): Promise<void> {
  const skipped: { place: string; reason: string }[] = [];
  const skip = (place: string, reason: string): void => {
    skipped.push({ place, reason });
    console.error(printable(`${place}: skipped: ${reason}`));
  };
  // Everything is read first, so that an unreadable line stops the command before anything is sent.
  const items = readItems(paths, options, skip);
  const answered = await sendAll(Client.from(options), items);
  for (const { place, skipped: reason } of answered) if (reason !== undefined) skip(place, reason);
  const results = answered.filter((result) => result.skipped === undefined);
  for (const remark of remarksOn(results)) console.error(printable(remark));

  const failed = results.filter(({ error }) => error !== undefined).length;
  const toRepeat = results.filter(({ repeat }) => repeat).length;
  const published = results.length - failed;
  const lines =
    items.length > BATCH_ENTRIES
      ? []
      : results.flatMap(({ place, stored }) => (stored === undefined ? [] : `${place} → ${stored}`));
  print(options, { published, failed, results, skipped: skipped.length > 0 ? skipped : undefined }, [
    ...lines,
    `${published} published, ${failed - toRepeat} refused${toRepeat > 0 ? `, ${toRepeat} to be sent again` : ''}.`,
  ]);
  if (failed > 0) process.exitCode = 1;
}

export const publishCommand = withClientOptions(new Command('publish'))
  .description('send resources, Bundles or NDJSON to a broker, in the order given, each after what it refers to')
  .argument('<file...>', 'JSON, NDJSON or XML, gzipped or not, or a folder of such files; - is standard input')
  .option('--charset <name>', 'for files that are neither UTF-8 nor UTF-16, such as windows-1252')
  .option('--whole', 'store each Bundle as one resource, such as a document or a message, instead of its entries')
  .option(...JSON_FLAG)
  .action(publish);
