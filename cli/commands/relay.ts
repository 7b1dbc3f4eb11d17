// `maia-broker relay`: shows the broker's subscriptions upstream, and what may not have come through them.
import { Command } from 'commander';
import { instant } from '../../src/fhir/instant.js';
import { describeMissed, limitsOf, relaySchema } from '../../src/operator/schemas.js';
import { ask, operatorCommand, type Options, relative } from '../operating.js';
import { print, table } from '../output.js';

export const relayCommand = new Command('relay').description(
  "the relay's subscriptions upstream, what it may have missed, and what it holds",
);

function section(heading: string[], rows: string[][]): string[] {
  return rows.length > 0 ? ['', ...table(heading, rows)] : [];
}

operatorCommand(relayCommand, 'show', 'show its state', true).action(async (options: Options) => {
  const report = relaySchema.parse(await ask(options, 'GET', 'relay'));
  print(options, report, [
    report.source === undefined ? 'The broker subscribes nowhere for this tenant.' : `Relaying from ${report.source}.`,
    ...limitsOf(report),
    ...section(
      ['TOPIC', 'SUBSCRIPTION', 'HEARD', 'STATUS'],
      report.links.map(({ topic, id, heardAt, status, error }) => [
        topic,
        id ?? '-',
        relative(heardAt),
        error ?? status ?? '-',
      ]),
    ),
    ...section(
      ['MISSED', 'TOPIC', 'FROM', 'UNTIL', 'WHAT'],
      report.missed.map((miss) => [miss.id, miss.topic, instant(miss.from), instant(miss.until), describeMissed(miss)]),
    ),
    ...section(
      [`HELD (${report.heldCount})`, 'RESOURCE', 'SINCE', 'REASON'],
      report.held.map(({ id, ref, since, reason }) => [id, ref || '-', relative(since), reason]),
    ),
  ]);
});

operatorCommand(relayCommand, 'acknowledge <id>', 'stop showing a span in which alerts may have been missed').action(
  async (id: string, options: Options) => {
    await ask(options, 'DELETE', `relay/missed/${encodeURIComponent(id)}`);
    print(options, { acknowledged: id }, `Span ${id} is acknowledged.`);
  },
);

operatorCommand(relayCommand, 'dismiss <id>', 'give up a held event').action(async (id: string, options: Options) => {
  await ask(options, 'DELETE', `relay/held/${encodeURIComponent(id)}`);
  print(options, { dismissed: id }, `Event ${id} is no longer held.`);
});
