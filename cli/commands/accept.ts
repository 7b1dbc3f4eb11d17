// `maia-broker accept`: stands in for the clinician's click.
import { Command } from 'commander';
import { Client, type ClientOptions, warningsOf, withClientOptions } from '../client.js';
import { JSON_FLAG, type JsonOption, print, printable } from '../output.js';

export const acceptCommand = withClientOptions(new Command('accept'))
  .description('accept an evaluation, as a clinician would')
  .argument('<id>', "the RiskAssessment's id")
  .option(...JSON_FLAG)
  .action(async (argument: string, options: ClientOptions & JsonOption) => {
    const id = argument.replace(/^RiskAssessment\//, '');
    const client = Client.from(options);
    const path = `/fhir/RiskAssessment/${encodeURIComponent(id)}`;
    const warnings = warningsOf((await client.sendForOutcome(`${path}/$accept`)).answer);
    for (const warning of warnings) console.error(printable(`RiskAssessment/${id}: warning: ${warning}`));
    const evaluation = options.json ? await client.send('GET', path) : {};
    print(options, warnings.length > 0 ? { ...evaluation, warnings } : evaluation, `RiskAssessment/${id} is accepted.`);
  });
