// `maia-broker alerts`: finds alerts, shows what became of one, and sends one again.
import { Command, Option } from 'commander';
import { SetupError } from '../../src/config/setup-error.js';
import { instant } from '../../src/fhir/instant.js';
import {
  type Alert,
  ALERT_STATES,
  type AlertPage,
  alertPageSchema,
  type AlertSearch,
  type Delivery,
  type Timeline,
  timelineSchema,
} from '../../src/operator/alert-schemas.js';
import { actionResultSchema } from '../../src/operator/schemas.js';
import { Client } from '../client.js';
import { operatorCommand, type Options } from '../operating.js';
import { print, table, warnOnce } from '../output.js';

type SearchOptions = Options & Omit<AlertSearch, 'count'>;

export const alertsCommand = new Command('alerts').description('find an alert, and see who got it and who did not');

/** What is searched for goes in the body, so that no number stands in a URL. */
function send(options: Options, method: string, path: string, body?: object): Promise<unknown> {
  const query = options.tenant === undefined ? '' : `?tenant=${encodeURIComponent(options.tenant)}`;
  return Client.from(options).send(method, `/admin/alerts/${path}${query}`, body);
}

/** A page may come back short, so this asks on until it has the count or the end. */
async function search(options: SearchOptions): Promise<AlertPage> {
  const { resource, account, patient, subscription, state, since, until } = options;
  const wanted = Number(options.count);
  if (!Number.isInteger(wanted)) throw new SetupError('--count must be a whole number.');
  const alerts: Alert[] = [];
  for (let { next } = options; ;) {
    const body = { resource, account, patient, subscription, state, since, until, next, count: wanted - alerts.length };
    const page = alertPageSchema.parse(await send(options, 'POST', 'search', body));
    alerts.push(...page.alerts);
    if (page.next === null || alerts.length >= wanted) return { ...page, alerts };
    next = page.next;
  }
}

function outcomeOf({ state, deliveredAt, cause, warning }: Delivery): string {
  if (cause !== undefined) return `${state}: ${cause}`;
  const outcome = deliveredAt === undefined ? state : `${state} at ${instant(deliveredAt)}`;
  return warning === undefined ? outcome : `${outcome}. ${warning}`;
}

function recipientOf({ owner, number }: Delivery): string {
  return number === undefined ? owner : `${owner}, no. ${number}`;
}

function listOf({ alerts, next }: AlertPage): string[] {
  if (alerts.length === 0) return ['No such alert is on record.'];
  const [heading = '', ...rows] = table(
    ['AT', 'RESOURCE', 'BY', 'STATE', 'ID'],
    alerts.map(({ at, resource, by = '-', state, id }) => [instant(at), resource || '-', by, state, id]),
  );
  return [
    heading,
    ...alerts.flatMap(({ cause, deliveries }, index) => [
      rows[index] ?? '',
      ...(cause === undefined ? [] : [`  ${cause}`]),
      ...deliveries.map((delivery) => `  ${recipientOf(delivery)}: ${outcomeOf(delivery)}`),
    ]),
    ...(next === null ? [] : [`There may be older ones; add --next ${next}`]),
  ];
}

function historyOf(delivery: Timeline['deliveries'][number]): string[] {
  const { subscription, attempts, nextAttemptAt } = delivery;
  return [
    '',
    `${recipientOf(delivery)} (subscription ${subscription})`,
    ...attempts.map(({ at, outcome, reason, cause, status, deadLetter }) => {
      const answer = status === undefined ? '' : ` (HTTP ${status})`;
      const result = outcome === 'success' ? `taken${answer}` : `failed: ${cause ?? `${reason}${answer}.`}`;
      return `  ${instant(at)}  ${result}${deadLetter ? ' It became a dead letter.' : ''}`;
    }),
    ...(nextAttemptAt === undefined ? [] : [`  ${instant(nextAttemptAt)}  next attempt`]),
    `  ${outcomeOf(delivery)}`,
  ];
}

operatorCommand(alertsCommand, 'search', 'list them, newest first', true)
  .option('--resource <reference>', 'such as RiskAssessment/123')
  .option('--account <number>', 'a case number, with or without system|')
  .option('--patient <number>', 'a patient number, with or without system|, or Patient/ID')
  .option('--subscription <subscription>', "a subscription's id, or its owner's name")
  .addOption(new Option('--state <state>', 'what has become of the alert').choices(ALERT_STATES))
  .option('--since <instant>', 'such as 2026-12-01T14:00:00+01:00')
  .option('--until <instant>', 'the same, for the end')
  .option('--count <number>', 'how many to show', '20')
  .option('--next <position>', 'where the list before has ended')
  .action(async (options: SearchOptions) => {
    const page = await search(options);
    if (page.incomplete !== undefined) warnOnce(page.incomplete);
    print(options, page, listOf(page));
  });

operatorCommand(alertsCommand, 'show <id>', "one alert's timeline").action(async (id: string, options: Options) => {
  const timeline = timelineSchema.parse(await send(options, 'GET', encodeURIComponent(id)));
  const { resource, state, at, by, cause, deliveries } = timeline;
  print(options, timeline, [
    `${resource || 'An alert that names no resource'}: ${state}`,
    `  ${instant(at)}  ${['refused', 'held', 'given-up'].includes(state) ? 'sent' : 'accepted'}${by === undefined ? '' : ` by ${by}`}`,
    ...(cause === undefined ? [] : [`  ${cause}`]),
    ...deliveries.flatMap(historyOf),
  ]);
});

operatorCommand(alertsCommand, 'resend <id> <subscription>', "send one again, to a subscription's id or owner").action(
  async (id: string, subscription: string, options: Options) => {
    const answer = await send(options, 'POST', `${encodeURIComponent(id)}/resend`, { subscription });
    const result = actionResultSchema.parse(answer);
    print(options, result, result.message);
  },
);
