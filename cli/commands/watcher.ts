// `maia-broker watcher`: shows how far the watched server has been read, and gives up held alerts.
import { Command } from 'commander';
import { watcherSchema } from '../../src/operator/schemas.js';
import { ask, operatorCommand, type Options, relative } from '../operating.js';
import { print, table } from '../output.js';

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
