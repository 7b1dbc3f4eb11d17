#!/usr/bin/env node
// The entry point: picks the command, and shows a fault of the set-up as one sentence.
import { Command } from 'commander';
import { VERSION } from '../src/config/package.js';
import { SetupError } from '../src/config/setup-error.js';
import { StoreUnavailable } from '../src/redis/unavailable.js';
import { acceptCommand } from './commands/accept.js';
import { acknowledgeLossCommand } from './commands/acknowledge-loss.js';
import { alertsCommand } from './commands/alerts.js';
import { demoCommand } from './commands/demo.js';
import { listenCommand } from './commands/listen.js';
import { publicKeyCommand } from './commands/public-key.js';
import { publishCommand } from './commands/publish.js';
import { refusalsCommand } from './commands/refusals.js';
import { relayCommand } from './commands/relay.js';
import { repairAofCommand } from './commands/repair-aof.js';
import { serveCommand } from './commands/serve.js';
import { backupCommand, resealCommand, restoreCommand } from './commands/store.js';
import { subscriptionsCommand } from './commands/subscriptions.js';
import { tokenCommand } from './commands/token.js';
import { topicsCommand } from './commands/topics.js';
import { watcherCommand } from './commands/watcher.js';
import { printable } from './output.js';

const program = new Command('maia-broker')
  .description('A FHIR R4 subscription broker: accepted MAIA alerts reach the EHR, in order and without loss.')
  .version(VERSION);
for (const command of [
  serveCommand,
  demoCommand,
  listenCommand,
  publishCommand,
  acceptCommand,
  alertsCommand,
  subscriptionsCommand,
  refusalsCommand,
  relayCommand,
  watcherCommand,
  tokenCommand,
  publicKeyCommand,
  topicsCommand,
  backupCommand,
  restoreCommand,
  resealCommand,
  repairAofCommand,
  acknowledgeLossCommand,
]) {
  program.addCommand(command);
}

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof SetupError) console.error(printable(error.message));
  else if (error instanceof StoreUnavailable) console.error(`The store is unavailable: ${error.message}.`);
  else throw error;
  process.exitCode = 1;
}
// Idle keep-alive sockets would hold the process for seconds more. The empty write waits for the output before it.
process.stdout.write('', () => process.stderr.write('', () => process.exit()));
