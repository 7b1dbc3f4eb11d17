// `maia-broker watcher`: shows how far the watched server has been read, and gives up held alerts.
import { Command } from 'commander';
import { watcherSchema, whyBehind } from '../../src/operator/schemas.js';
import { ask, operatorCommand, type Options, relative } from '../operating.js';
import { print, table } from '../output.js';

export const watcherCommand = new Command('watcher').description(
  "the watcher's progress, and the alerts that it holds",
);

operatorCommand(watcherCommand, 'show', 'show its state', true).action(async (options: Options) => {
  const report = watcherSchema.parse(await ask(options, 'GET', 'watcher'));
  const held = report.held.map(({ ref, since, reason }) => [ref, relative(since), reason]);
  const types = report.types.map(({ type, mode }) => [type, mode]);
  const behind = whyBehind(report);
  const progress =
    behind === undefined
      ? `caught up ${relative(report.caughtUpAt)}`
      : `fell behind ${relative(report.caughtUpAt ?? report.tryingSince)}`;
  print(options, report, [
    report.source === undefined ? 'This tenant is not watched.' : `Watching ${report.source}; ${progress}.`,
    ...(behind === undefined ? [] : [behind]),
    ...report.warnings,
    ...(types.length > 0 ? table(['TYPE', 'READ BY'], types) : []),
    ...(held.length > 0 ? table(['HELD', 'SINCE', 'REASON'], held) : []),
  ]);
});

operatorCommand(watcherCommand, 'dismiss <reference>', 'give up a held alert, such as RiskAssessment/123').action(
  async (ref: string, options: Options) => {
    await ask(options, 'DELETE', `watcher/held/${ref.split('/').map(encodeURIComponent).join('/')}`);
    print(options, { dismissed: ref }, `${ref} is no longer held.`);
  },
);
