// `maia-broker accept`: stands in for the clinician's click.
import { Command } from 'commander';
import { Client, type ClientOptions, withClientOptions } from '../client.js';
import { JSON_FLAG, type JsonOption, print } from '../output.js';

export const acceptCommand = withClientOptions(new Command('accept'))
  .description('accept an evaluation, as a clinician would')
  .argument('<id>', "the RiskAssessment's id")
  .option(...JSON_FLAG)
  .action(async (argument: string, options: ClientOptions & JsonOption) => {
    const id = argument.replace(/^RiskAssessment\//, '');
    const evaluation = await Client.from(options).send(
      'POST',
      `/fhir/RiskAssessment/${encodeURIComponent(id)}/$accept`,
    );
    print(options, evaluation, `RiskAssessment/${id} is accepted.`);
  });
