// `maia-broker listen`: a stand-in EHR that prints what arrives and checks it as a careful one would.
import { createPublicKey, type KeyObject } from 'node:crypto';
import { Command, InvalidArgumentError, Option } from 'commander';
import { hashToken, sameHash } from '../../src/access/tokens.js';
import { gatherEnvironment } from '../../src/config/environment.js';
import { unquoted } from '../../src/config/secret-text.js';
import { SetupError } from '../../src/config/setup-error.js';
import { sign } from '../../src/delivery/channels/rest-hook/signature.js';
import { objectsOf, textOf } from '../../src/fhir/json.js';
import { nameEvents } from '../../src/operator/schemas.js';
import { Client, type ClientOptions, outcomeText, withClientOptions } from '../client.js';
import { type Opened, opened, readDecryptionKey } from '../decrypt.js';
import { describeNotification, type Notification, readNotification } from '../notification.js';
import { JSON_FLAG, type JsonOption, print, printable, warnOnce } from '../output.js';
import { sampleSubscription, websocketSubscription } from '../samples.js';
import { stopRequested } from '../signals.js';
import { SocketStandIn } from '../socket-stand-in.js';
import { type Arrival, bundleIn, startStandIn } from '../stand-in.js';

const MAX_SIGNATURE_AGE_SECONDS = 300;
const REASON = 'maia-broker listen';

/** Of the topics that every broker serves, the one that allows a websocket. */
const WEBSOCKET_TOPIC = 'https://gematik.de/fhir/isik/SubscriptionTopic/patient-merge';

const ENCRYPTION_FLAGS = {
  decrypted: [],
  failed: ['NOT DECRYPTED: give the private key of this subscription with --key'],
  missing: ['NOT ENCRYPTED: the subscription has no key; use $set-encryption-key'],
};

interface Options extends ClientOptions, JsonOption {
  port: number;
  host: string;
  subscribe?: boolean;
  secret?: string;
  key?: KeyObject;
  websocket?: true | string[];
  topic?: string;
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

/** Notices duplicates by their webhook-id or, on a websocket, by their number; and gaps. */
class Sequence {
  private readonly seen = new Set<string>();
  private readonly highest = new Map<string, number>();

  flagsFor(webhookId: string | undefined, { subscription, type, number, isTest }: Notification): string[] {
    if (isTest) return [];
    if (type === 'handshake') {
      // A backlog may follow a handshake, so only a count of none says where the numbers start.
      if (number === 0) this.highest.set(subscription, 0);
      return [];
    }
    const name = webhookId ?? `${subscription} ${number}`;
    if (type !== 'heartbeat' || webhookId !== undefined) {
      if (this.seen.has(name))
        return [`DUPLICATE: this ${webhookId === undefined ? 'number' : 'webhook-id'} has arrived before`];
      this.seen.add(name);
    }
    const shouldHave = type === 'heartbeat' ? number : number - 1;
    const have = this.highest.get(subscription) ?? shouldHave;
    this.highest.set(subscription, Math.max(have, number));
    return have < shouldHave ? [`GAP: ${nameEvents(have + 1, shouldHave)} did not arrive; use $events`] : [];
  }
}

interface Findings {
  webhookId?: string;
  signature?: 'unchecked' | 'valid' | 'invalid';
  flags: string[];
}

function show(options: JsonOption, { notification, bundle, encryption }: Opened, findings: Findings): void {
  const flags = [...findings.flags, ...(encryption ? ENCRYPTION_FLAGS[encryption] : [])];
  const checks = `${findings.signature === 'valid' ? '(signature valid) ' : ''}${encryption === 'decrypted' ? '(decrypted) ' : ''}`;
  const [headline, ...details] = describeNotification(notification);
  const { subscription, type, number, isTest } = notification;
  print(options, { subscription, type, number, isTest, ...findings, flags, encryption, bundle }, [
    `${new Date().toLocaleTimeString('en-GB')} Subscription/${subscription} ${checks}${headline}`,
    ...details,
    ...flags.map((flag) => `  ! ${flag}`),
  ]);
}

async function setKey(client: Client, id: string, { key }: Options): Promise<void> {
  if (!key) return;
  const valueString = JSON.stringify(createPublicKey(key).export({ format: 'jwk' }));
  const parameters = { resourceType: 'Parameters', parameter: [{ name: 'jwk', valueString }] };
  await client.send('POST', `/fhir/Subscription/${id}/$set-encryption-key`, parameters);
}

async function listenOnWebsocket(options: Options, named: string[]): Promise<void> {
  const client = Client.from(options);
  const sequence = new Sequence();
  const stopping = new AbortController();
  void stopRequested().then(() => stopping.abort());
  const onNote = (text: string): void => console.error(printable(text));
  const take = async (body: Buffer): Promise<void> => {
    const bundle = bundleIn(body);
    const notification = readNotification(bundle);
    const inner = notification && (await opened({ notification, bundle }, options.key));
    if (inner) show(options, inner, { flags: sequence.flagsFor(undefined, inner.notification) });
    else onNote(outcomeText(bundle));
  };
  // Decrypting takes time, and must not change the order.
  let taken = Promise.resolve();
  const onMessage = (body: Buffer): void => void (taken = taken.then(() => take(body)));

  const wanted = options.subscribe && websocketSubscription(options.topic ?? WEBSOCKET_TOPIC, REASON);
  const own = wanted ? [String((await client.send('POST', '/fhir/Subscription', wanted)).id)] : [];
  for (const id of own) onNote(`Subscribed as /fhir/Subscription/${id}; Ctrl-C deletes it again.`);
  try {
    for (const id of own) await setKey(client, id, options);
    await new SocketStandIn(client, [...named, ...own], { onMessage, onNote }).run(stopping.signal);
  } finally {
    for (const id of own) await client.send('DELETE', `/fhir/Subscription/${id}`);
  }
}

async function listenAsWebhook(options: Options): Promise<void> {
  const client = options.subscribe ? Client.from(options) : undefined;
  const sequence = new Sequence();
  const given = options.secret ?? gatherEnvironment(warnOnce).environment.BROKER_WEBHOOK_SECRET;
  let secret = given === undefined ? undefined : unquoted(given);
  let ownHandshakePending = client !== undefined;

  const ehr = await startStandIn(options.host, options.port, async (arrival) => {
    const inner = await opened(arrival, options.key);
    const { notification, encryption } = inner;
    // The first handshake may leave before the secret exists.
    const exempt = ownHandshakePending && notification.type === 'handshake';
    const signature =
      secret === undefined || exempt ? 'unchecked' : isSignedWith(secret, arrival) ? 'valid' : 'invalid';
    if (exempt) ownHandshakePending = false;
    const webhookId = String(arrival.headers['webhook-id']);
    const answer = (status: number, flags: string[]): number => {
      show(options, inner, { webhookId, signature, flags });
      return status;
    };
    if (signature === 'invalid') return answer(401, ['BAD SIGNATURE: answered 401']);
    // The event is not to blame, so the broker is to keep it and try again.
    if (encryption === 'failed') return answer(503, []);
    return answer(200, sequence.flagsFor(webhookId, notification));
  });
  const stopping = stopRequested();
  console.error(`Listening on ${ehr.url}`);

  const created = await client?.send('POST', '/fhir/Subscription', sampleSubscription(ehr.url, REASON));
  const path = `/fhir/Subscription/${String(created?.id)}`;
  try {
    if (client) {
      secret = textOf(objectsOf((await client.send('POST', `${path}/$rotate-secret`)).parameter)[0]?.valueString);
      await setKey(client, String(created?.id), options);
      console.error(`Subscribed as ${path}; Ctrl-C deletes it again.`);
    }
    await stopping;
  } finally {
    await client?.send('DELETE', path);
    ehr.close();
  }
}

function run(options: Options): Promise<void> {
  const { websocket, subscribe, topic } = options;
  if (topic !== undefined && !(websocket && subscribe))
    throw new SetupError('--topic needs --websocket and --subscribe.');
  if (!websocket) return listenAsWebhook(options);
  return listenOnWebsocket(options, websocket === true ? [] : websocket);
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
  .option('--key <file>', 'decrypt with this private RSA key; --subscribe sets its public half', readDecryptionKey)
  .addOption(
    new Option(
      '--websocket [ids...]',
      'bind these subscriptions, or all of yours that have a websocket channel',
    ).conflicts(['port', 'host', 'secret']),
  )
  .option('--topic <url>', "the topic for --websocket --subscribe, since MAIA's allows none (default: patient-merge)")
  .option(...JSON_FLAG)
  .action(run);
