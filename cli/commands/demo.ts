// `maia-broker demo`: tells the story of three alerts on a throwaway broker.
import { EventEmitter, once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { parseSettings } from '../../src/config/settings.js';
import { SetupError } from '../../src/config/setup-error.js';
import { createLogger } from '../../src/telemetry/log.js';
import { findRedisBinary } from '../../src/redis/own/binary.js';
import { startBroker } from '../broker.js';
import { Client } from '../client.js';
import { keepTrafficFlowing } from '../demo-traffic.js';
import { describeNotification } from '../notification.js';
import { sample, sampleSubscription } from '../samples.js';
import { stopRequested } from '../signals.js';
import { startStandIn } from '../stand-in.js';

const STEP_TIMEOUT_MS = 30_000;

function say(who: string, ...lines: string[]): void {
  lines.forEach((line, index) => console.log(`   ${(index === 0 ? who : '').padEnd(10)} ${line}`));
}

async function tellTheStory(client: Client): Promise<void> {
  const arrivals = new EventEmitter();
  let isDown = false;
  const ehr = await startStandIn('127.0.0.1', 0, ({ notification }) => {
    const { type, number } = notification;
    const [headline = '', ...details] = describeNotification(notification);
    if (isDown) say('EHR', `✗ answers 503 to event no. ${number}; the broker keeps it and will retry`);
    else say('EHR', `✓ receives ${headline}`, ...details);
    arrivals.emit(isDown ? 'refusal' : `${type} ${number}`);
    return isDown ? 503 : 200;
  });
  const expecting = (what: string): Promise<unknown> =>
    once(arrivals, what, { signal: AbortSignal.timeout(STEP_TIMEOUT_MS) }).catch(() => {
      throw new SetupError(`The demo's EHR waited in vain for: ${what}.`);
    });
  const raise = (id: string): Promise<unknown> =>
    client.send('PUT', `/fhir/RiskAssessment/${id}`, { ...sample('evaluation'), id });
  const accept = (id: string): Promise<unknown> => {
    say('clinician', `POST /fhir/RiskAssessment/${id}/$accept`);
    return client.send('POST', `/fhir/RiskAssessment/${id}/$accept`);
  };

  console.log('\n1. The EHR registers its webhook, and the broker tries it with a handshake.');
  say('EHR', 'POST /fhir/Subscription');
  const [, subscription] = await Promise.all([
    expecting('handshake 0'),
    client.send('POST', '/fhir/Subscription', sampleSubscription(ehr.url, 'Sample EHR')),
  ]);

  console.log('\n2. MAIA raises a presumed diagnosis. Nobody has reviewed it, so nothing is sent.');
  say('MAIA', 'PUT /fhir/RiskAssessment/aki-4711, with its rule and its device');
  await client.send('PUT', '/fhir/Basic/aki-rule', sample('definition'));
  await client.send('PUT', '/fhir/Device/maia', sample('device'));
  await raise('aki-4711');

  console.log('\n3. A clinician accepts it, and the EHR hears of it at once.');
  await Promise.all([expecting('event-notification 1'), accept('aki-4711')]);

  console.log('\n4. The EHR has an outage while two more alerts are accepted.');
  isDown = true;
  await Promise.all(['aki-4712', 'aki-4713'].map(raise));
  await Promise.all([expecting('refusal'), accept('aki-4712')]);
  await accept('aki-4713');

  console.log('\n5. The EHR is back. The retry brings both, in order.');
  isDown = false;
  await Promise.all([expecting('event-notification 2'), expecting('event-notification 3')]);
  console.log('\nThree alerts accepted, three delivered, none out of order.');
  await client.send('DELETE', `/fhir/Subscription/${String(subscription.id)}`);
  ehr.close();
}

async function demo({ keep }: { keep?: boolean }): Promise<void> {
  console.log("maia-broker tells a hospital's EHR when a clinician accepts a diagnosis that MAIA has raised.");
  console.log('This is a throwaway broker with a real Redis, a sample EHR and invented data.');
  const folder = mkdtempSync(join(tmpdir(), 'maia-demo-'));
  const stopping = stopRequested();
  try {
    const settings = parseSettings({ BROKER_DATA_DIR: folder, PORT: keep ? (process.env.PORT ?? '0') : '0' });
    await findRedisBinary(console.error);
    const broker = await startBroker({ settings, role: 'all', log: createLogger('error') });
    try {
      const client = new Client(broker.url, broker.adminToken);
      const wasTold = await Promise.race([tellTheStory(client).then(() => true), stopping]);
      if (keep && wasTold) {
        console.log(
          `\nThe broker keeps running with sample traffic until Ctrl-C.\n  Console  ${broker.url}/console\n  Token    ${broker.adminToken}`,
        );
        await keepTrafficFlowing(client, stopping);
      }
    } finally {
      await broker.stop();
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

export const demoCommand = new Command('demo')
  .description('watch a throwaway broker deliver alerts to a sample EHR, through an outage')
  .option('--keep', 'leave it running with sample traffic, for a look at the console')
  .action(demo);
