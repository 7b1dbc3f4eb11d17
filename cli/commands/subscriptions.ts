import { Command } from 'commander';
import { formatDuration } from '../../src/config/duration.js';
import {
  ACTION_NAMES,
  actionResultSchema,
  ACTIONS,
  describeAttempt,
  detailSchema,
  listSchema,
  watcherSchema,
} from '../../src/ops/reports.js';
import { Client, type ClientOptions, withClientOptions } from '../client.js';
import { JSON_FLAG, type JsonOption, print, table } from '../output.js';

interface Options extends ClientOptions, JsonOption {
  tenant?: string;
  search?: string;
  offset?: string;
  count?: string;
  event?: string;
}

function operatorCommand(parent: Command, name: string, description: string, isDefault = false): Command {
  return withClientOptions(parent.command(name, { isDefault }))
    .description(description)
    .option('--tenant <tenant>', "another tenant than the token's own; for the admin")
    .option(...JSON_FLAG);
}

function ask(options: Options, method: string, path: string): Promise<unknown> {
  const { tenant, search, offset, count, event } = options;
  const query = Object.entries({ tenant, search, offset, count, event }).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
  );
  return Client.from(options).send(method, `/admin/${path}?${query.join('&')}`);
}

function relative(time: number | undefined): string {
  if (time === undefined) return '-';
  return time > Date.now() ? `in ${formatDuration(time - Date.now())}` : `${formatDuration(Date.now() - time)} ago`;
}

export const subscriptionsCommand = new Command('subscriptions').description(
  "an operator's view of the subscriptions, and what can be done about them",
);

operatorCommand(subscriptionsCommand, 'list', 'list subscriptions, worst first', true)
  .option('--search <text>', 'part of an id, owner, reason, endpoint, topic or health')
  .option('--offset <number>', 'subscriptions to skip')
  .option('--count <number>', 'how many to show', '50')
  .action(async (options: Options) => {
    const list = listSchema.parse(await ask(options, 'GET', 'subscriptions'));
    const rows = list.subscriptions.map((each) => [
      each.id,
      each.owner,
      each.health,
      relative(each.since),
      each.backlog,
      each.deadLetters,
      each.endpoint,
      each.cause ?? '',
    ]);
    const lines = table(['ID', 'OWNER', 'HEALTH', 'SINCE', 'BACKLOG', 'DEAD', 'ENDPOINT', 'CAUSE'], rows);
    print(options, list, list.total === 0 ? 'No subscriptions.' : [...lines, `${rows.length} of ${list.total}`]);
  });

operatorCommand(subscriptionsCommand, 'show <id>', 'show one, with its recent attempts').action(
  async (id: string, options: Options) => {
    const detail = detailSchema.parse(await ask(options, 'GET', `subscriptions/${encodeURIComponent(id)}`));
    const facts = Object.entries({
      Owner: `${detail.owner} (${detail.reason})`,
      Endpoint: detail.endpoint,
      Health: `${detail.health} (status ${detail.status}) ${detail.cause ?? ''}`,
      Backlog: `${detail.backlog} of ${detail.events} events; oldest ${relative(detail.oldestEventAt)}`,
      'Next retry': relative(detail.nextRetryAt),
      'Dead letters': detail.deadLetterNumbers.join(', ') || 'none',
      Suggestion: detail.suggestion ? `maia-broker subscriptions ${detail.suggestion} ${id}` : '-',
    });
    const attempts = detail.attempts.map((attempt) => [
      relative(attempt.at),
      ...Object.values(describeAttempt(attempt)),
      `${attempt.durationMs} ms`,
    ]);
    print(options, detail, [
      ...table(['Subscription', id], facts),
      '',
      ...table(['WHEN', 'WHAT', 'RESULT', 'TOOK'], attempts),
    ]);
  },
);

for (const action of ACTION_NAMES) {
  const command = operatorCommand(subscriptionsCommand, `${action} <id>`, ACTIONS[action].toLowerCase());
  if (action === 'set-aside') command.option('--event <number>', 'refuse unless this event is the one that blocks');
  command.action(async (id: string, options: Options) => {
    const result = actionResultSchema.parse(
      await ask(options, 'POST', `subscriptions/${encodeURIComponent(id)}/${action}`),
    );
    print(options, result, result.message);
  });
}

export const watcherCommand = new Command('watcher').description(
  "the watcher's progress, and the alerts that it holds",
);

operatorCommand(watcherCommand, 'show', 'show its state', true).action(async (options: Options) => {
  const report = watcherSchema.parse(await ask(options, 'GET', 'watcher'));
  const held = report.held.map(({ ref, since, reason }) => [ref, relative(since), reason]);
  print(options, report, [
    report.source === undefined
      ? 'This tenant is not watched.'
      : `Watching ${report.source}; caught up ${relative(report.caughtUpAt)}. ${report.error ?? ''}`,
    ...(held.length > 0 ? table(['HELD', 'SINCE', 'REASON'], held) : []),
  ]);
});

operatorCommand(watcherCommand, 'dismiss <reference>', 'give up a held alert, such as RiskAssessment/123').action(
  async (ref: string, options: Options) => {
    await ask(options, 'DELETE', `watcher/held/${ref.split('/').map(encodeURIComponent).join('/')}`);
    print(options, { dismissed: ref }, `${ref} is no longer held.`);
  },
);
