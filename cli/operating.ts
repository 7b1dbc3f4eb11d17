// What the operator's commands share.
import { createInterface } from 'node:readline/promises';
import type { Command } from 'commander';
import { formatDuration } from '../src/config/duration.js';
import { SetupError } from '../src/config/setup-error.js';
import { Client, type ClientOptions, withClientOptions } from './client.js';
import { JSON_FLAG, type JsonOption, printable } from './output.js';

export interface Options extends ClientOptions, JsonOption {
  tenant?: string;
  search?: string;
  owner?: string;
  offset?: string;
  count?: string;
  event?: string;
}

export function operatorCommand(parent: Command, name: string, description: string, isDefault = false): Command {
  return withClientOptions(parent.command(name, { isDefault }))
    .description(description)
    .option('--tenant <tenant>', "another tenant than the token's own; for the admin")
    .option(...JSON_FLAG);
}

export function ask(options: Options, method: string, path: string): Promise<unknown> {
  const { tenant, search, owner, offset, count, event } = options;
  const query = Object.entries({ tenant, search, owner, offset, count, event }).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
  );
  return Client.from(options).send(method, `/admin/${path}?${query.join('&')}`);
}

/** Asks a person at a terminal before a step that could do harm. A script is not asked; the answer repeats the risk. */
export async function confirmAtTerminal(findRisk: () => Promise<string | undefined>): Promise<void> {
  const risk = process.stdin.isTTY && process.stderr.isTTY ? await findRisk() : undefined;
  if (risk === undefined) return;
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question(`${printable(risk)} Go on? [y/N] `).catch(() => '');
  terminal.close();
  if (!/^y/i.test(answer.trim())) throw new SetupError('Nothing was changed.');
}

export function relative(time: number | undefined): string {
  if (time === undefined) return '-';
  return time > Date.now() ? `in ${formatDuration(time - Date.now())}` : `${formatDuration(Date.now() - time)} ago`;
}
