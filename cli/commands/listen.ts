// `maia-broker listen`: a stand-in EHR that prints what arrives and checks it as a careful one would.
import { Command, InvalidArgumentError } from 'commander';
import { hashToken, sameHash } from '../../src/access/tokens.js';
import { gatherEnvironment } from '../../src/config/environment.js';
import { unquoted } from '../../src/config/secret-text.js';
import { sign } from '../../src/delivery/channels/rest-hook/signature.js';
import { objectsOf, textOf } from '../../src/fhir/json.js';
import { nameEvents } from '../../src/operator/schemas.js';
import { Client, type ClientOptions, withClientOptions } from '../client.js';
import { describeNotification, type Notification } from '../notification.js';
import { JSON_FLAG, type JsonOption, print, warnOnce } from '../output.js';
import { sampleSubscription } from '../samples.js';
import { stopRequested } from '../signals.js';
import { type Arrival, startStandIn } from '../stand-in.js';

const MAX_SIGNATURE_AGE_SECONDS = 300;

interface Options extends ClientOptions, JsonOption {
  port: number;
  host: string;
  subscribe?: boolean;
  secret?: string;
}

function isSignedWith(secret: string, { headers, body }: Arrival): boolean {
  const timestamp = String(headers['webhook-timestamp']);
  const expected = hashToken(sign(secret, String(headers['webhook-id']), timestamp, body));
  const isFresh = Math.abs(Date.now() / 1000 - Number(timestamp)) <= MAX_SIGNATURE_AGE_SECONDS;
  return (
    isFresh &&
    String(headers['webhook-signature'])
      .split(' ')
      .some((signature) => sameHash(hashToken(signature), expected))
  );
}

/** Notices duplicates by their id, and gaps by their numbers. */
class Sequence {
  private readonly seen = new Set<string>();
  private readonly highest = new Map<string, number>();

  flagsFor(webhookId: string, { subscription, type, number, isTest }: Notification): string[] {
    if (isTest) return [];
    if (type === 'handshake') {
      // A backlog may follow a handshake, so only a count of none says where the numbers start.
      if (number === 0) this.highest.set(subscription, 0);
      return [];
    }
    if (this.seen.has(webhookId)) return ['DUPLICATE: this webhook-id has arrived before'];
    this.seen.add(webhookId);
    const shouldHave = type === 'heartbeat' ? number : number - 1;
    const have = this.highest.get(subscription) ?? shouldHave;
    this.highest.set(subscription, Math.max(have, number));
    return have < shouldHave ? [`GAP: ${nameEvents(have + 1, shouldHave)} did not arrive; use $events`] : [];
  }
}

async function run(options: Options): Promise<void> {
  const client = options.subscribe ? Client.from(options) : undefined;
  const sequence = new Sequence();
  const given = options.secret ?? gatherEnvironment(warnOnce).environment.BROKER_WEBHOOK_SECRET;
  let secret = given === undefined ? undefined : unquoted(given);
  let ownHandshakePending = client !== undefined;

  const ehr = await startStandIn(options.host, options.port, (arrival) => {
    const { notification, bundle, headers } = arrival;
    // The first handshake may leave before the secret exists.
    const exempt = ownHandshakePending && notification.type === 'handshake';
    const signature =
      secret === undefined || exempt ? 'unchecked' : isSignedWith(secret, arrival) ? 'valid' : 'invalid';
    if (exempt) ownHandshakePending = false;
    const webhookId = String(headers['webhook-id']);
    const flags =
      signature === 'invalid' ? ['BAD SIGNATURE: answered 401'] : sequence.flagsFor(webhookId, notification);

    const [headline, ...details] = describeNotification(notification);
    const { subscription, type, number, isTest } = notification;
    print(options, { subscription, type, number, isTest, webhookId, signature, flags, bundle }, [
      `${new Date().toLocaleTimeString('en-GB')} Subscription/${subscription} ${signature === 'valid' ? '(signature valid) ' : ''}${headline}`,
      ...details,
      ...flags.map((flag) => `  ! ${flag}`),
    ]);
    return signature === 'invalid' ? 401 : 200;
  });
  const stopping = stopRequested();
  console.error(`Listening on ${ehr.url}`);

  const created = await client?.send('POST', '/fhir/Subscription', sampleSubscription(ehr.url, 'maia-broker listen'));
  const path = `/fhir/Subscription/${String(created?.id)}`;
  if (client) {
    secret = textOf(objectsOf((await client.send('POST', `${path}/$rotate-secret`)).parameter)[0]?.valueString);
    console.error(`Subscribed as ${path}; Ctrl-C deletes it again.`);
  }
  await stopping;
  await client?.send('DELETE', path);
  ehr.close();
}

function parsePort(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > 65535) throw new InvalidArgumentError('A port is a number up to 65535.');
  return Number(text);
}

export const listenCommand = withClientOptions(new Command('listen'))
  .description('stand in for an EHR: print each notification, and flag gaps, duplicates and bad signatures')
  .option('--port <number>', 'the port to listen on', parsePort, 9090)
  .option('--host <address>', 'the address to listen on', '127.0.0.1')
  .option('--subscribe', "subscribe to MAIA's topic, with a signing secret, until stopped")
  .option('--secret <whsec>', 'verify signatures with this secret (default: BROKER_WEBHOOK_SECRET)')
  .option(...JSON_FLAG)
  .action(run);
