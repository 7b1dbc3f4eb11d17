import { Webhook } from 'standardwebhooks';
import { expect, test } from 'vitest';
import { readXml } from '../../src/fhir/xml/read.js';
import { eventNumbers } from '../support/api.js';
import { startBroker, startScene } from '../support/broker.js';
import { r4Errors } from '../support/conformance.js';
import { decrypt, EHR_KEY, keyPair, parametersOf, setKey } from '../support/protection.js';
import { onEvents, parameter, startReceiver } from '../support/receiver.js';
import { MERGE_TOPIC, subscription, survivor, upTo } from '../support/samples.js';
import { bind, hasBacklog, register } from '../support/websocket.js';

const [JSON_TYPE, XML] = ['application/fhir+json', 'application/fhir+xml'];
const typesIn = ({ entry }) => entry.map(({ resource }) => resource?.resourceType);
const ENVELOPE = ['Parameters', 'Binary'];

/** A bundle less what differs between two subscriptions. */
const essence = ({ entry: [status, ...entries], meta }) => ({
  meta,
  entries,
  status: status.resource.parameter.filter(({ name }) => name !== 'subscription'),
});

test('in each format, level and channel, the envelope names nothing and holds what a plain subscriber gets', async () => {
  const broker = await startBroker();
  const cases = [];
  for (const payload of [JSON_TYPE, XML]) {
    for (const content of ['empty', 'id-only', 'full-resource']) {
      const [plain, sealed] = [await startReceiver(), await startReceiver()];
      const [, { id }] = await Promise.all(
        [plain, sealed].map(({ url }) => {
          const resource = subscription(url, { topic: MERGE_TOPIC, content });
          return broker.ok('POST', '/fhir/Subscription', { ...resource, channel: { ...resource.channel, payload } });
        }),
      );
      const socketId = await register(broker, { content, channel: { payload } });
      for (const each of [id, socketId]) await setKey(broker, each, { ...EHR_KEY.jwk, kid: 'kis' });
      cases.push({ payload, content, plain, sealed, socketId });
    }
  }
  const socket = await bind(broker, broker, ...cases.map(({ socketId }) => socketId));
  // XML cannot carry this element, and a plain subscriber is warned of it.
  await broker.store(survivor('patient.4711', ['1'], { name: [{ family: 'Müller' }], diagnosis: true }));

  for (const { payload, content, plain, sealed, socketId } of cases) {
    const [expected, posted] = [await plain.event(1), await sealed.event(1)];
    await socket.event(1, socketId);
    expect(expected.headers.warning !== undefined).toBe(payload === XML && content === 'full-resource');
    expect([posted.headers['content-type'], posted.headers.warning]).toEqual([`${payload}; charset=utf-8`, undefined]);
    for (const { bundle, text } of [posted, ...socket.of('event-notification', socketId)]) {
      expect(text).not.toMatch(/patient\.4711|Müller|"focus"|"diagnosis"/);
      expect([typesIn(bundle), r4Errors(bundle), eventNumbers(bundle)]).toEqual([ENVELOPE, [], [1]]);
      expect(bundle.entry[1].resource.contentType).toBe('application/jose');
      const inner = await decrypt(bundle);
      expect(inner.header).toEqual({ alg: 'RSA-OAEP-256', enc: 'A256GCM', kid: 'kis', cty: payload });
      expect(essence(inner.bundle)).toEqual(essence(expected.bundle));
    }
  }
});

test('a key holds for what was queued, resent or tested, under a signature, until it is removed', async () => {
  const { broker, ehr, id } = await startScene({
    heartbeat: 1,
    answer: onEvents(({ bundle }) => (bundle.entry.length === 2 ? 200 : 503)),
    settings: { BROKER_RETRY_SCHEDULE: '1h' },
  });
  const operation = (name) => broker.ok('POST', `/fhir/Subscription/${id}/$${name}`);
  const secret = (await operation('rotate-secret')).parameter[0].valueString;
  await broker.alerts(2);
  await expect.poll(async () => (await broker.read(id)).error).toMatch(/503/);
  await setKey(broker, id, EHR_KEY.jwk);
  const second = await ehr.event(2);
  expect(ehr.attempts()).toEqual([1, 1, 2]);
  expect((await decrypt(second.bundle)).bundle.entry[1].resource.id).toBe('e2');
  expect(new Webhook(secret).verify(second.text, second.headers)).toEqual(second.bundle);

  await operation('test');
  const { bundle: invented } = await ehr.event(0);
  const labelled = [invented, invented.entry[1].resource, (await decrypt(invented)).bundle];
  expect(labelled.map(({ meta }) => meta.security[0].code)).toEqual(['HTEST', 'HTEST', 'HTEST']);

  // Written back as it was read, and to another origin.
  const moved = await startReceiver();
  await hasBacklog(broker, id, 0);
  const { channel } = await broker.read(id);
  await broker.update(id, { channel: { ...channel, endpoint: moved.url, header: undefined } });
  const next = keyPair();
  await broker.alert('e3');
  expect(typesIn((await moved.event(3)).bundle)).toEqual(ENVELOPE);
  await setKey(broker, id, next.jwk);
  await operation('resend?eventsSinceNumber=2&eventsUntilNumber=2');
  const resent = await moved.event(2);
  expect(resent.headers['webhook-id']).toBe(second.headers['webhook-id']);
  expect((await decrypt(resent.bundle, next)).bundle.entry[1].resource.id).toBe('e2');
  await expect.poll(() => moved.of('heartbeat').length).toBeGreaterThan(0);
  for (const type of ['handshake', 'heartbeat']) expect(typesIn(moved.of(type)[0].bundle)).toEqual(['Parameters']);

  await setKey(broker, id);
  await broker.alert('e4');
  expect(typesIn((await moved.event(4)).bundle)).toHaveLength(4);
  expect((await broker.read(id)).meta.tag).toBeUndefined();
});

test('$events pages in envelopes, in the format and at the level that are asked for', async () => {
  const { broker, id } = await startScene();
  await broker.ok('POST', `/admin/subscriptions/${id}/pause`);
  await broker.alertsAtOnce(101);
  await setKey(broker, id, EHR_KEY.jwk);
  const path = `/fhir/Subscription/${id}/$events`;
  const first = await broker.get(path);
  const next = first.body.link.find(({ relation }) => relation === 'next').url;
  const last = await broker.get(next.replace(broker.url, ''), { accept: XML });
  const pages = [first.body, readXml(Buffer.from(last.text)).resource];
  const inner = await Promise.all(pages.map((page) => decrypt(page)));
  expect(first.text + last.text).not.toMatch(/RiskAssessment|"focus"/);
  expect(inner.map(({ header }) => header.cty)).toEqual([JSON_TYPE, XML]);
  for (const each of [pages, inner.map(({ bundle }) => bundle)]) expect(each.flatMap(eventNumbers)).toEqual(upTo(101));
  expect(inner[0].bundle.link).toEqual(first.body.link);
  expect(inner[1].bundle.entry[1].resource.id).toBe('e101');
  for (const query of ['content=empty', 'eventsSinceNumber=200'])
    expect(typesIn((await decrypt(await broker.ok('GET', `${path}?${query}`))).bundle)).toEqual(['Parameters']);
});

test('in strict mode, a key that is set before the handshake is taken lets nothing out in the clear', async () => {
  const broker = await startBroker({ BROKER_MAIA_STRICT: 'true' });
  const ehr = await startReceiver(() => 503);
  await broker.seed();
  const id = await broker.register(ehr.url);
  await broker.reaches(id, 'error');
  await broker.alerts(2);
  ehr.answer = () => 200;
  await setKey(broker, id, EHR_KEY.jwk);
  await expect.poll(ehr.numbers).toEqual([1, 1]);
  const { text, bundle } = ehr.events()[1];
  const inner = await decrypt(bundle);
  expect([typesIn(bundle), inner.bundle.entry[1].resource.id]).toEqual([ENVELOPE, 'e2']);
  expect(text + inner.text).not.toContain('fullUrl');
  expect(parameter(inner.bundle.entry[0].resource, 'notification-event').part[0].valueString).toBe('1');
});

test('a key is masked and sealed, and a slip cannot undo it', async () => {
  const broker = await startBroker();
  const [kis, operator, ehr] = [await broker.as('subscriber'), await broker.as('operator'), await startReceiver()];
  const own = { system: 'urn:kis', code: 'ward-3' };
  const id = await kis.subscribe(ehr, { meta: { tag: [own] } });
  await kis.subscribe(ehr);
  await setKey(kis, id, { ...EHR_KEY.jwk, kid: 'kis' });

  const path = `/fhir/Subscription/${id}/$set-encryption-key`;
  const secret = EHR_KEY.privateKey.export({ format: 'jwk' });
  const refused = [
    await setKey(kis, id, secret),
    await kis.post(path),
    await kis.post(path, {}),
    await kis.post(path, parametersOf({ key: 'x' })),
    await kis.post(`${path}?jwk=x`, parametersOf()),
  ];
  expect(refused.map(({ status }) => status)).toEqual([422, 400, 400, 400, 400]);

  const tag = { system: 'urn:maia-broker:protection', code: 'encrypted' };
  const read = await kis.read(id);
  const written = await kis.put(read);
  expect([written.body.meta.tag, written.headers.get('warning')]).toEqual([
    [own, { ...tag, display: 'Key kis' }],
    null,
  ]);
  const found = await operator.ok('GET', '/fhir/Subscription?_tag=encrypted');
  expect(found.entry.map(({ resource }) => resource.meta.tag)).toEqual([[tag]]);
  const copy = await kis.post('/fhir/Subscription', { ...subscription(ehr.url), meta: read.meta });
  expect([copy.body.meta.tag, copy.headers.get('warning')]).toEqual([[own], expect.stringMatching(/has no effect/)]);

  const redis = broker.redis();
  const stored = await redis.hgetall((await redis.keys(`*:subscription:${id}`))[0]);
  const audit = await operator.get('/admin/audit?action=set-encryption-key');
  expect(audit.text).toContain(id);
  const seen = JSON.stringify([read, stored, refused, audit.text, broker.log()]);
  for (const value of [secret.n, secret.d]) expect(seen).not.toContain(value.slice(0, 30));
  expect((await kis.read(copy.body.id)).meta.tag).toEqual([own]);
});
