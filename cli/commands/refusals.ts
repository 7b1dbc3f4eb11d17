// `maia-broker refusals`: shows which accepts were turned away at the door, and gives them up.
import { Command } from 'commander';
import { refusalsSchema } from '../../src/operator/schemas.js';
import { ask, confirmAtTerminal, operatorCommand, type Options, relative } from '../operating.js';
import { print, table } from '../output.js';

export const refusalsCommand = new Command('refusals').description(
  'alerts whose write was refused, and has not been mended',
);

operatorCommand(refusalsCommand, 'list', 'list them, oldest first', true)
  .option('--offset <number>', 'refusals to skip')
  .option('--count <number>', 'how many to show', '50')
  .action(async (options: Options) => {
    const list = refusalsSchema.parse(await ask(options, 'GET', 'refusals'));
    const rows = list.refusals.map(({ ref, at, by, cause }) => [ref, relative(at), by, cause]);
    const lines = [...table(['RESOURCE', 'REFUSED', 'SENT BY', 'CAUSE'], rows), `${rows.length} of ${list.total}`];
    print(options, list, list.total === 0 ? 'No refused alert is open.' : lines);
  });

operatorCommand(refusalsCommand, 'dismiss <reference>', 'give one up, such as RiskAssessment/123').action(
  async (ref: string, options: Options) => {
    await confirmAtTerminal(() => Promise.resolve(`No EHR will hear of ${ref}, unless it is published again.`));
    await ask(options, 'DELETE', `refusals/${ref.split('/').map(encodeURIComponent).join('/')}`);
    print(options, { dismissed: ref }, `The refusal of ${ref} is no longer shown.`);
  },
);
