// A small, correct receiver: it checks who is calling, files each alert once and in order, and fetches what it has missed.
// It serves one subscription. README.md, beside this file, has the steps and the settings.
//
//   AUTHORIZATION='Bearer …' BROKER_TOKEN=… node examples/receiver.js alerts.ndjson
import {
  createDecipheriv,
  createHash,
  createHmac,
  createPrivateKey,
  privateDecrypt,
  timingSafeEqual,
} from 'node:crypto';
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';

/** @typedef {import('fhir/r4.js').Bundle<import('fhir/r4.js').FhirResource>} Bundle */
/** @typedef {import('fhir/r4.js').ParametersParameter} Parameter */
/** @typedef {{ number: number, timestamp?: string, webhookId?: string, focus: unknown }} Alert */

const { PORT = '9090', AUTHORIZATION = '', WEBHOOK_SECRET = '', PRIVATE_KEY_FILE } = process.env;
const { BROKER_URL = 'http://127.0.0.1:8080', BROKER_TOKEN, SUBSCRIPTION_URL } = process.env;
const file = process.argv[2];
if (!file || !BROKER_TOKEN || !(AUTHORIZATION || WEBHOOK_SECRET)) {
  console.error('Name a file for the alerts, and set BROKER_TOKEN, and AUTHORIZATION or WEBHOOK_SECRET or both.');
  process.exit(1);
}

const privateKey = PRIVATE_KEY_FILE ? createPrivateKey(readFileSync(PRIVATE_KEY_FILE)) : undefined;

// The file stands in for the EHR's database. It is the only state, so an alert and the knowledge of it are stored together.
const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n').filter(Boolean) : [];
/** @type {Alert[]} */
const filed = lines.map((line) => JSON.parse(line));
const lastNumber = () => filed.reduce((last, { number }) => Math.max(last, number), 0);

/** @type {(alert: Alert) => void} */
const fileOnce = (alert) => {
  // One that came through $events has no webhook-id, and is known by its number and time.
  const isKnown = filed.some(
    ({ webhookId, number, timestamp }) =>
      (webhookId && webhookId === alert.webhookId) || (number === alert.number && timestamp === alert.timestamp),
  );
  if (isKnown) return;
  appendFileSync(file, `${JSON.stringify(alert)}\n`, { flush: true });
  filed.push(alert);
};

/** @type {(text: string) => Buffer} */
const digest = (text) => createHash('sha256').update(text).digest();

// Digests have one length, so the time that this takes gives away neither a secret's letters nor their number.
/** @type {(given: string, expected: string) => boolean} */
const isSame = (given, expected) => timingSafeEqual(digest(given), digest(expected));

/** @type {(headers: import('node:http').IncomingHttpHeaders, body: Buffer) => boolean} */
const isSigned = ({ 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': signatures }, body) => {
  const key = Buffer.from(WEBHOOK_SECRET.replace('whsec_', ''), 'base64');
  const expected = `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.`).update(body).digest('base64')}`;
  const given = String(signatures).split(' ');
  const isFresh = Math.abs(Date.now() / 1000 - Number(timestamp)) < 300;
  return isFresh && given.some((signature) => isSame(signature, expected));
};

/** @type {(parameters: Parameter[] | undefined, name: string) => Parameter | undefined} */
const named = (parameters, name) => parameters?.find((parameter) => parameter.name === name);

/** @type {(bundle: Bundle) => Parameter[]} */
const statusOf = ({ entry }) =>
  (entry?.[0]?.resource?.resourceType === 'Parameters' && entry[0].resource.parameter) || [];

// A compact JWE with RSA-OAEP-256 and A256GCM. Any JOSE library does the same in one call.
/** @type {(jwe: string, key: import('node:crypto').KeyObject) => string} */
const decrypt = (jwe, key) => {
  const parts = jwe.split('.');
  /** @type {(index: number) => Buffer} */
  const part = (index) => Buffer.from(parts[index] ?? '', 'base64url');
  const contentKey = privateDecrypt({ key, oaepHash: 'sha256' }, part(1));
  const decipher = createDecipheriv('aes-256-gcm', contentKey, part(2), { authTagLength: 16 });
  decipher.setAAD(Buffer.from(parts[0] ?? '')).setAuthTag(part(4));
  return Buffer.concat([decipher.update(part(3)), decipher.final()]).toString();
};

// An encrypted bundle lies in a Binary that the status does not name as a focus. Any other is taken as it is.
/** @type {(text: string) => Bundle} */
const readBundle = (text) => {
  /** @type {Bundle} */
  const bundle = JSON.parse(text);
  const binary = bundle.entry?.[1]?.resource;
  if (binary?.resourceType !== 'Binary' || statusOf(bundle).some(({ part }) => named(part, 'focus'))) return bundle;
  if (!privateKey) throw new Error('The bundle is encrypted; set PRIVATE_KEY_FILE.');
  return JSON.parse(decrypt(Buffer.from(binary.data ?? '', 'base64').toString(), privateKey));
};

/** @type {(bundle: Bundle) => Alert[]} */
const alertsIn = (bundle) =>
  statusOf(bundle)
    .filter(({ name }) => name === 'notification-event')
    .map(({ part }) => ({
      number: Number(named(part, 'event-number')?.valueString),
      timestamp: named(part, 'timestamp')?.valueInstant,
      focus: bundle.entry?.find(({ fullUrl }) => fullUrl === named(part, 'focus')?.valueReference?.reference)?.resource,
    }));

// Only the id is taken from the bundle, so that no sender can have our token sent to another address.
/** @type {(bundle: Bundle) => string} */
const subscriptionUrlOf = (bundle) => {
  const id = named(statusOf(bundle), 'subscription')?.valueReference?.reference?.split('/').at(-1) ?? '';
  return SUBSCRIPTION_URL ?? `${BROKER_URL.replace(/\/$/, '')}/fhir/Subscription/${encodeURIComponent(id)}`;
};

/** @type {(subscriptionUrl: string, until: number) => Promise<void>} */
const catchUp = async (subscriptionUrl, until) => {
  /** @type {string | undefined} */
  let url = `${subscriptionUrl}/$events?eventsSinceNumber=${lastNumber() + 1}&eventsUntilNumber=${until}`;
  while (url) {
    const response = await fetch(url, { headers: { authorization: `Bearer ${BROKER_TOKEN}` } });
    if (!response.ok) throw new Error(`$events answered ${response.status}`);
    const page = readBundle(await response.text());
    alertsIn(page).forEach(fileOnce);
    url = page.link?.find(({ relation }) => relation === 'next')?.url;
  }
};

/** @type {(request: import('node:http').IncomingMessage) => Promise<number>} */
const receive = async (request) => {
  if (AUTHORIZATION && !isSame(request.headers.authorization ?? '', AUTHORIZATION)) return 401;
  const body = await buffer(request);
  if (WEBHOOK_SECRET && !isSigned(request.headers, body)) return 401;
  const bundle = readBundle(body.toString());
  // What $test sends is invented, and has no place among the numbers.
  if (bundle.meta?.security?.some(({ code }) => code === 'HTEST')) return 200;
  // The backlog follows a handshake by itself.
  if (named(statusOf(bundle), 'type')?.valueCode === 'handshake') return 200;

  const [alert] = alertsIn(bundle);
  const shouldHave = alert
    ? alert.number - 1
    : Number(named(statusOf(bundle), 'events-since-subscription-start')?.valueString);
  if (lastNumber() < shouldHave) await catchUp(subscriptionUrlOf(bundle), shouldHave);
  if (alert) fileOnce({ ...alert, webhookId: String(request.headers['webhook-id']) });
  return 200;
};

createServer(async (request, response) => {
  // A 2xx only once the alert is on disk. Our own trouble is a 503, so that the broker tries again.
  response.writeHead(await receive(request).catch(() => 503)).end();
}).listen(Number(PORT), '127.0.0.1', () => console.log(`Receiving on port ${PORT}`));
