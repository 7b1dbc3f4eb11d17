// `maia-broker acknowledge-loss`: ends the warning that the store has lost data.
import { Command } from 'commander';
import { withClientOptions } from '../client.js';
import { ask, type Options } from '../operating.js';
import { JSON_FLAG, print } from '../output.js';

export const acknowledgeLossCommand = withClientOptions(new Command('acknowledge-loss'))
  .description('stop showing that the store has lost data; for the admin')
  .argument('<id>', 'as the warning gives it')
  .option(...JSON_FLAG)
  .action(async (id: string, options: Options) => {
    await ask(options, 'DELETE', `losses/${encodeURIComponent(id)}`);
    print(options, { acknowledged: id }, `Loss ${id} is acknowledged.`);
  });
