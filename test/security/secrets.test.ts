import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Webhook } from 'standardwebhooks';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Cipher } from '../../src/store/encryption/cipher.js';
import { runCommand, SECRET_KEY, startBroker, startScene } from '../support/broker.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { evaluation, subscription } from '../support/samples.js';

const NEW_KEY = Buffer.alloc(32, 2).toString('base64');
const rotate = async (client, id) =>
  (await client.ok('POST', `/fhir/Subscription/${id}/$rotate-secret`)).parameter[0].valueString;

function filesIn(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return files.map(({ parentPath, name }) => readFileSync(join(parentPath, name), 'latin1')).join();
}

test("markers in a patient number, a filter, a header and a query string are in no file of Redis's, log, metric or error", async () => {
  const broker = await startBroker();
  const owner = await broker.as('subscriber');
  const ehr = await startReceiver(
    onEvents(
      ({ text, url, headers }, response) =>
        void response.writeHead(500, 'MARKER-status').end(text + url + headers.authorization),
    ),
  );
  const wishes = {
    filters: ['patient:identifier=MARKER-patient,MARKER-filter'],
    header: ['Authorization: MARKER-header'],
  };
  const patient = (resource) => (resource.subject.identifier.value = 'MARKER-patient');
  await broker.seed();
  const id = await owner.subscribe({ url: `${ehr.url}?key=MARKER-query` }, wishes);
  const secret = await rotate(owner, id);
  await broker.alert('a', patient);
  await expect.poll(() => ehr.attempts().length).toBeGreaterThan(1);
  expect(ehr.requests.at(-1).text).toContain('MARKER-patient');

  const refusals = await Promise.all([
    broker.put(evaluation('b', 'accepted', (resource) => patient(resource) && delete resource.code)),
    broker.send('PUT', '/fhir/RiskAssessment/b', '{"subject": MARKER-patient}'),
    broker.post(
      '/fhir/Subscription',
      subscription('https://u:MARKER@localhost/?MARKER', {
        filters: ['x=MARKER', 'MARKER', 'risk=a|b|MARKER'],
        header: ['MARKER'],
      }),
    ),
    broker.get('/fhir/Subscription?nonsense=MARKER', { prefer: 'handling=strict' }),
    broker.get('/nowhere/MARKER'),
    broker.get('/fhir/Subscription', { authorization: 'Bearer MARKER' }),
  ]);
  expect(refusals.map(({ status }) => status)).toEqual([422, 400, 422, 400, 404, 401]);
  const views = await Promise.all(
    ['/metrics', '/admin/audit', '/admin/audit?kind=deliveries', `/fhir/Subscription/${id}/$status`].map((path) =>
      broker.get(path),
    ),
  );
  const redis = broker.redis();
  await redis.config('SET', 'rdbcompression', 'no');
  await redis.save();

  const places = {
    files: filesIn(broker.dataDir),
    log: broker.log(),
    error: (await owner.read(id)).error,
    ...[...refusals, ...views].map(({ text }) => text),
  };
  expect(places.files).toContain(`subscription:${id}`);
  for (const [place, text] of Object.entries(places)) {
    for (const marker of ['MARKER', secret.slice(6), owner.token.slice(-20), broker.token])
      expect.soft(text.includes(marker), `${marker} in ${place}`).toBe(false);
  }
  expect((await owner.get('/fhir/Subscription')).text).not.toMatch(/MARKER-header|whsec_/);
});

test('signatures verify, and the previous secret co-signs for 24 hours', async () => {
  const { broker, ehr, id } = await startScene();
  const verifies = (secret, { text, headers }) => {
    try {
      return Boolean(new Webhook(secret).verify(text, headers));
    } catch {
      return false;
    }
  };
  expect(ehr.requests[0].headers).not.toHaveProperty('webhook-signature');
  const secrets = [await rotate(broker, id), await rotate(broker, id), await rotate(broker, id)];
  await broker.update(id, { reason: 'an update keeps the secrets' });
  await broker.alert('a');
  const first = await ehr.event(1);
  expect(secrets.map((secret) => verifies(secret, first))).toEqual([false, true, true]);
  expect(verifies(secrets[2], { ...first, text: first.text.replace('100234', '100235') })).toBe(false);

  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 24 * 3_600_000, shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
  await broker.alert('b');
  const second = await ehr.event(2);
  expect(secrets.map((secret) => verifies(secret, second))).toEqual([false, false, true]);
});

test('a key is rotated, finished and dropped; a wrong or missing one stops the start', async () => {
  const { broker, ehr } = await startScene({ answer: onEvents(() => 503) });
  await broker.alert('a');
  const withKeys = (...keys) => ({ BROKER_DATA_DIR: broker.dataDir, BROKER_SECRET_KEY: keys.join() });
  expect((await runCommand(['reseal'], withKeys(NEW_KEY, SECRET_KEY))).stderr).toMatch(
    /^A running broker seals with another key/,
  );
  await broker.stop();
  await expect(startBroker(withKeys(NEW_KEY))).rejects.toThrow(
    /sealed with a key .* that BROKER_SECRET_KEY .* does not contain/,
  );
  await expect(startBroker(withKeys())).rejects.toThrow(/The data is sealed: set BROKER_SECRET_KEY/);

  const rotating = await startBroker(withKeys(NEW_KEY, SECRET_KEY));
  await rotating.alert('b');
  expect(JSON.parse((await runCommand(['reseal', '--json'], withKeys(NEW_KEY, SECRET_KEY))).stdout)).toEqual({
    resealed: 6,
  });
  await rotating.stop();

  ehr.answer = () => 200;
  const rotated = await startBroker(withKeys(NEW_KEY));
  await rotated.alert('c');
  await expect.poll(ehr.foci).toEqual(['a', 'b', 'c']);
});

test('a sealed value opens only unchanged, and in its own place', () => {
  const cipher = new Cipher([Buffer.alloc(32)]);
  const sealed = cipher.encrypt('Nierenschädigung', 'here');
  expect(cipher.decrypt(sealed, 'here')).toBe('Nierenschädigung');
  expect(() => cipher.decrypt(sealed, 'there')).toThrow(/authenticate/);
  expect(() => cipher.decrypt(sealed.slice(0, -8), 'here')).toThrow(/authenticate/);
});

test('a packed value keeps its form, its place and its text, also through a change of key', () => {
  const [old, rotated] = [new Cipher([Buffer.alloc(32)]), new Cipher([Buffer.alloc(32, 2), Buffer.alloc(32)])];
  const text = JSON.stringify(evaluation('a'));
  const sealed = rotated.reseal(old.encryptCompressed(text, 'here'), 'here');
  expect(sealed.length).toBeLessThan(text.length / 3);
  expect(new Cipher([Buffer.alloc(32, 2)]).decrypt(sealed, 'here')).toBe(text);
  expect(() => rotated.decrypt(sealed, 'there')).toThrow(/authenticate/);
  expect(() => rotated.decrypt(sealed.replace('~', '.'), 'here')).toThrow(/authenticate/);
  // A limit on what is read from the store must also limit what that unpacks to.
  expect(old.encryptCompressed('x'.repeat(100_000), 'here').length).toBeGreaterThan(100_000);
});

test('the audit trail says who did what, by id, in the store and in the log', async () => {
  const broker = await startBroker();
  const [publisher, owner, operator] = await Promise.all([
    broker.as('publisher', 'maia'),
    broker.as('subscriber', 'kis'),
    broker.as('operator', 'nurse'),
  ]);
  const ehr = await startReceiver();
  await broker.seed();
  const id = await owner.register(ehr.url);
  await publisher.store(evaluation('a'));
  await publisher.ok('POST', '/fhir/RiskAssessment/a/$accept');
  await ehr.event(1);
  await owner.ok('GET', '/fhir/RiskAssessment/a');
  await owner.ok('GET', `/fhir/Subscription/${id}/$events`);
  await operator.ok('POST', `/fhir/Subscription/${id}/$resend`);

  const { entries } = await operator.ok('GET', '/admin/audit');
  const byClients = entries.filter(({ actor }) => !actor.startsWith('@'));
  expect(byClients.reverse().map(({ actor, action, target }) => `${actor} ${action} ${target}`)).toEqual([
    `kis create Subscription/${id}`,
    'maia create RiskAssessment/a',
    'maia accept RiskAssessment/a',
    'kis read RiskAssessment/a',
    `kis read-events Subscription/${id} events 1-1`,
    `nurse resend Subscription/${id} events 1-1`,
  ]);
  expect((await operator.ok('GET', '/admin/audit?kind=deliveries')).entries).toContainEqual(
    expect.objectContaining({ subscription: id, eventNumber: 1, outcome: 'success', status: 200 }),
  );
  expect(broker.log()).toContain(`"actor":"maia","credential":"${publisher.tokenId}","action":"accept"`);
});

test('the stored audit trail is bounded', async () => {
  const { broker, ehr } = await startScene();
  await broker.redis().lpush('maia:1:{default}:audit:deliveries', ...Array(10_000).fill('{}'));
  await broker.alert('a');
  await ehr.event(1);
  await expect
    .poll(() => broker.ok('GET', '/admin/audit?kind=deliveries&count=1'))
    .toMatchObject({ total: 10_000, entries: [{ eventNumber: 1 }] });
});
