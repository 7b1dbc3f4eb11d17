// `maia-broker subscriptions`: the console's list, detail and actions on a terminal.
import { Command } from 'commander';
import { type JsonObject, objectsOf, textOf } from '../../src/fhir/json.js';
import {
  type Action,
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
import { Client, withClientOptions } from '../client.js';
import { subscriptionIdOf } from '../names.js';
import { ask, confirmAtTerminal, operatorCommand, type Options, relative } from '../operating.js';
import { JSON_FLAG, print, printable, table } from '../output.js';

const SUBSCRIPTION_ARGUMENT = ['<subscription>', "its id, or its subscriber's name"] as const;

function pathOf(id: string): string {
  return `subscriptions/${encodeURIComponent(id)}`;
}

async function detailOf(id: string, { url, token, tenant }: Options): Promise<Detail> {
  return detailSchema.parse(await ask({ url, token, tenant }, 'GET', pathOf(id)));
}

export const subscriptionsCommand = new Command('subscriptions').description(
  "an operator's view of the subscriptions, and what can be done about them",
);

function commandOnOne(
  name: string,
  description: string,
  run: (id: string, options: Options) => Promise<void>,
): Command {
  return operatorCommand(subscriptionsCommand, name, description)
    .argument(...SUBSCRIPTION_ARGUMENT)
    .action(async (idOrName: string, options: Options) => run(await subscriptionIdOf(idOrName, options), options));
}

/** The route has kept its released name, and the command has it as an alias. */
function commandNameOf(action: Action): string {
  return action === 'set-aside' ? 'dead-letter' : action;
}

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
    const lines = table(['ID', 'OWNER', 'HEALTH', 'SINCE', 'BACKLOG', 'DEAD LETTERS', 'ENDPOINT', 'CAUSE'], rows);
    print(options, list, list.total === 0 ? 'No subscriptions.' : [...lines, `${rows.length} of ${list.total}`]);
    const { url, token, tenant } = options;
    const { warnings, refused } = overviewSchema.parse(await ask({ url, token, tenant }, 'GET', 'overview'));
    if (refused > 0)
      warnings.push(`Alerts that were refused, and have reached nobody: ${refused}; see \`maia-broker refusals\`.`);
    for (const warning of warnings) console.error(printable(`Warning: ${warning}`));
  });

commandOnOne('show', 'show one, with its recent attempts', async (id, options) => {
  const detail = await detailOf(id, options);
  const facts = Object.entries({
    Owner: `${detail.owner} (${detail.reason})`,
    Endpoint: detail.endpoint,
    Health: `${detail.health} (status ${detail.status}) ${detail.cause ?? ''}`,
    Outlook: detail.outlook ?? '-',
    Backlog: `${detail.backlog} of ${detail.events} events; oldest ${relative(detail.oldestEventAt)}`,
    'Next retry': relative(detail.nextRetryAt),
    'Dead letters': detail.deadLetterNumbers.map((number) => `no. ${number}`).join(', ') || 'none',
    Suggestion: detail.suggestion ? `maia-broker subscriptions ${commandNameOf(detail.suggestion)} ${id}` : '-',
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
});

for (const action of ACTION_NAMES) {
  const command = commandOnOne(commandNameOf(action), ACTIONS[action].toLowerCase(), async (id, options) => {
    await confirmAtTerminal(async () => (await detailOf(id, options)).risks[action]);
    const result = actionResultSchema.parse(await ask(options, 'POST', `${pathOf(id)}/${action}`));
    print(options, result, result.message);
  });
  if (action === 'set-aside')
    command.alias(action).option('--event <number>', 'refuse unless the event with this number is the one that blocks');
}

commandOnOne('delete', 'delete it without sending anything, dropping what is undelivered', async (id, options) => {
  await confirmAtTerminal(async () => riskOfDeleting(await detailOf(id, options)));
  const result = deletionSchema.parse(await ask(options, 'DELETE', pathOf(id)));
  print(options, result, result.message);
});

// `$test` is a FHIR route, which knows no other tenant than the token's own.
withClientOptions(subscriptionsCommand.command('test'))
  .description("send one invented event to its endpoint; needs the admin's token, or its subscriber's and the id")
  .argument(...SUBSCRIPTION_ARGUMENT)
  .option(...JSON_FLAG)
  .action(async (idOrName: string, options: Options) => {
    const path = `/fhir/Subscription/${encodeURIComponent(await subscriptionIdOf(idOrName, options))}/$test`;
    const answer = await Client.from(options).send('POST', path);
    const named = (name: string): JsonObject => objectsOf(answer.parameter).find((each) => each.name === name) ?? {};
    const isTaken = named('outcome').valueCode === 'success';
    const result = isTaken
      ? `The endpoint took the test event, with HTTP ${String(named('httpStatus').valueInteger)}.`
      : `The test event was not taken. ${String(named('cause').valueString)}`;
    print(options, answer, [result, textOf(named('warning').valueString) ?? []].flat());
    if (!isTaken) process.exitCode = 1;
  });
