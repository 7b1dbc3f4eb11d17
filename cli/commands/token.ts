// `maia-broker token`: gives and takes away access, through the admin's routes.
import { Command, Option } from 'commander';
import { objectsOf } from '../../src/fhir/json.js';
import { TOKEN_ROLES } from '../../src/store/tokens/tokens.js';
import { Client, type ClientOptions, withClientOptions } from '../client.js';
import { tokenIdOf, tokenTable } from '../names.js';
import { JSON_FLAG, type JsonOption, print } from '../output.js';

type Options = ClientOptions & JsonOption;

export const tokenCommand = new Command('token').description('create, list and revoke tokens');

withClientOptions(tokenCommand.command('create'))
  .description('create a token and print it, this once')
  .requiredOption('--name <name>', 'who holds it; subscriptions belong to this name')
  .addOption(new Option('--role <role>', 'what it may do').choices(TOKEN_ROLES).makeOptionMandatory())
  .option('--tenant <tenant>', 'the hospital that it belongs to', 'default')
  .option('--expires-in <duration>', 'such as 90d (default: never)')
  .option(...JSON_FLAG)
  .action(async (options: Options & { name: string; role: string; tenant: string; expiresIn?: string }) => {
    const { name, role, tenant, expiresIn } = options;
    const created = await Client.from(options).send('POST', '/admin/tokens', { name, role, tenant, expiresIn });
    if (!options.json) console.error(`Created token ${String(created.id)}. It is shown only now:`);
    print(options, created, String(created.token));
  });

withClientOptions(tokenCommand.command('list'))
  .description('list the tokens of all tenants')
  .option(...JSON_FLAG)
  .action(async (options: Options) => {
    const { tokens } = await Client.from(options).send('GET', '/admin/tokens');
    const listed = objectsOf(tokens);
    print(options, tokens, listed.length > 0 ? tokenTable(listed) : 'No tokens.');
  });

withClientOptions(tokenCommand.command('revoke'))
  .description('revoke a token, at once and in every process')
  .argument('<token>', "its id, or its holder's name")
  .option(...JSON_FLAG)
  .action(async (idOrName: string, options: Options) => {
    const client = Client.from(options);
    const id = await tokenIdOf(idOrName, client);
    await client.send('DELETE', `/admin/tokens/${encodeURIComponent(id)}`);
    print(options, { revoked: id }, `Token ${id} is revoked.`);
  });
