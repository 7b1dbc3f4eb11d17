// `maia-broker subscriptions`: the console's list, detail and actions on a terminal.
import { Command } from 'commander';
import {
  ACTION_NAMES,
  actionResultSchema,
  ACTIONS,
  deletionSchema,
  describeAttempt,
  type Detail,
  detailSchema,
  listSchema,
  overviewSchema,
  riskOfDeleting,
} from '../../src/operator/schemas.js';
import { ask, confirmAtTerminal, operatorCommand, type Options, relative } from '../operating.js';
import { print, printable, table } from '../output.js';

function pathOf(id: string): string {
  return `subscriptions/${encodeURIComponent(id.replace(/^.*Subscription\//, ''))}`;
}

async function detailOf(id: string, { url, token, tenant }: Options): Promise<Detail> {
  return detailSchema.parse(await ask({ url, token, tenant }, 'GET', pathOf(id)));
}

export const subscriptionsCommand = new Command('subscriptions').description(
  "an operator's view of the subscriptions, and what can be done about them",
);

operatorCommand(subscriptionsCommand, 'list', 'list subscriptions, worst first', true)
  .showHelpAfterError('For one subscription, use `subscriptions show ID`; `subscriptions --help` lists the actions.')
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
      [each.cause, each.outlook].filter(Boolean).join(' '),
    ]);
    const lines = table(['ID', 'OWNER', 'HEALTH', 'SINCE', 'BACKLOG', 'DEAD', 'ENDPOINT', 'CAUSE'], rows);
    print(options, list, list.total === 0 ? 'No subscriptions.' : [...lines, `${rows.length} of ${list.total}`]);
    const { url, token, tenant } = options;
    const { warnings, refused } = overviewSchema.parse(await ask({ url, token, tenant }, 'GET', 'overview'));
    if (refused > 0)
      warnings.push(`Alerts that were refused, and have reached nobody: ${refused}; see \`maia-broker refusals\`.`);
    for (const warning of warnings) console.error(printable(`Warning: ${warning}`));
  });

operatorCommand(subscriptionsCommand, 'show <id>', 'show one, with its recent attempts').action(
  async (id: string, options: Options) => {
    const detail = await detailOf(id, options);
    const facts = Object.entries({
      Owner: `${detail.owner} (${detail.reason})`,
      Endpoint: detail.endpoint,
      Health: `${detail.health} (status ${detail.status}) ${detail.cause ?? ''}`,
      Outlook: detail.outlook ?? '-',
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
    await confirmAtTerminal(async () => (await detailOf(id, options)).risks[action]);
    const result = actionResultSchema.parse(await ask(options, 'POST', `${pathOf(id)}/${action}`));
    print(options, result, result.message);
  });
}

operatorCommand(
  subscriptionsCommand,
  'delete <id>',
  'delete it without sending anything, dropping what is undelivered',
).action(async (id: string, options: Options) => {
  await confirmAtTerminal(async () => riskOfDeleting(await detailOf(id, options)));
  const result = deletionSchema.parse(await ask(options, 'DELETE', pathOf(id)));
  print(options, result, result.message);
});
