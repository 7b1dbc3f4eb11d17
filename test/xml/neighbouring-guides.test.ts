// Resources with the traits of German guides pass through a topic unchanged, by every way in and out, in either format.
// Each is written out in both formats in neighbours/, so that our own converter is never the judge of what arrives.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'lossless-json';
import { expect, test } from 'vitest';
import { isPatientRelated } from '../../src/search/parameters.js';
import { clientSettings, runCommand, startBroker, tempFile, tempFolder } from '../support/broker.js';
import { startScriptedServer } from '../support/fhir-server.js';
import { notification, refOf } from '../support/notifications.js';
import { startReceiver } from '../support/receiver.js';
import { MAIA_TOPIC, subscription } from '../support/samples.js';

const [JSON_TYPE, XML_TYPE] = ['application/fhir+json', 'application/fhir+xml'];
const NAMESPACE = ' xmlns="http://hl7.org/fhir"';
const TOPIC = 'https://klinikum.example/fhir/SubscriptionTopic/all';
const FOLDER = join(import.meta.dirname, 'neighbours');

function neighbour(name) {
  const files = ['json', 'xml'].map((ending) => join(FOLDER, `${name}.${ending}`));
  const [json, xml] = files.map((file) => readFileSync(file, 'utf8'));
  return { files, json, xml, resource: parse(json), type: JSON.parse(json).resourceType };
}

const ALL = readdirSync(FOLDER).flatMap((file) => (file.endsWith('.json') ? neighbour(file.slice(0, -5)) : []));
const [BUNDLE, BINARY] = ['recare-bundle', 'recare-binary'].map(neighbour);
const withId = ({ resource }, id) => ({ ...resource, id });

function expectInJson({ id, meta, ...arrived }, { resource }) {
  expect(arrived).toStrictEqual(resource);
}

/** Character for character, but for the white space between tags, and the id and meta that the broker gives. */
function expectInXml(arrived, { xml, type }) {
  const given = new RegExp(`(?<=<${type}>)<id value="[^"]*"/>(<meta>.*?</meta>)?`, 'g');
  const plain = (text) => text.replaceAll(NAMESPACE, '').replaceAll(/>\s+/g, '>');
  const [own] = plain(xml).match(given) ?? [];
  expect(plain(arrived).replaceAll(given, (found) => (found === own ? own : ''))).toContain(plain(xml));
}

/** A topic on these types, with a subscriber for each format. `arrives` waits for the next event at both. */
async function startCarrying(neighbours, settings = {}) {
  const folder = tempFolder();
  const resourceTrigger = [...new Set(neighbours.map(({ type }) => type))].map((resource) => ({ resource }));
  const canFilterBy = ['message', 'message.event'].map((filterParameter) => ({ filterParameter }));
  tempFile('all.json', { resourceType: 'SubscriptionTopic', url: TOPIC, resourceTrigger, canFilterBy }, folder);
  const broker = await startBroker({ BROKER_TOPICS_DIR: folder, ...settings });
  const [jsonEhr, xmlEhr] = [await startReceiver(), await startReceiver()];
  const id = await broker.subscribe(jsonEhr, { topic: TOPIC });
  const inXml = subscription(xmlEhr.url, { topic: TOPIC });
  inXml.channel.payload = XML_TYPE;
  await broker.reaches((await broker.ok('POST', '/fhir/Subscription', inXml)).id, 'active');

  let number = 0;
  async function arrives(sent) {
    number += 1;
    const [json, xml] = [await jsonEhr.event(number), await xmlEhr.event(number)];
    const [, focus, ...context] = parse(json.text).entry;
    expectInJson(focus.resource, sent);
    expectInXml(xml.text, sent);
    return context.map(({ resource }) => refOf(resource));
  }
  const post = (path, body, type = JSON_TYPE) =>
    broker.post(path, typeof body === 'string' ? body : stringify(body), { 'content-type': type, accept: JSON_TYPE });
  return { broker, id, arrives, post };
}

test('each reaches a subscriber of either format as it was sent in either, and is read and replayed so', async () => {
  const { broker, id, arrives, post } = await startCarrying(ALL);
  const reader = await broker.as('subscriber');
  const idsOnly = await startReceiver();
  await reader.subscribe(idsOnly, { topic: TOPIC, content: 'id-only' });
  const filters = ['message.event=urn:discharge', 'message=MessageHeader/head'];
  const filtered = await broker.subscribe(await startReceiver(), { topic: TOPIC, filters });

  const sent = [];
  for (const each of ALL) {
    for (const [type, body] of Object.entries({ [JSON_TYPE]: each.json, [XML_TYPE]: each.xml })) {
      const { status, headers } = await post(`/fhir/${each.type}`, body, type);
      expect([status, headers.get('warning')]).toEqual([201, null]);
      await arrives(each);
      const [, { resource, request }] = (await idsOnly.event(sent.push(each))).bundle.entry;
      expect(resource).toBeUndefined();
      expectInJson(parse((await reader.get(`/fhir/${request.url}`)).text), each);
      expectInXml((await reader.get(`/fhir/${request.url}?_format=xml`)).text, each);
    }
  }

  const replay = async (format) => (await broker.get(`/fhir/Subscription/${id}/$events?_format=${format}`)).text;
  const [{ entry }, xml] = [parse(await replay('json')), await replay('xml')];
  sent.forEach((each, index) => {
    expectInJson(entry[index + 1].resource, each);
    expectInXml(xml, each);
  });

  await post('/fhir/Bundle', BUNDLE.json.replace('urn:discharge', 'urn:admission'));
  expect(await broker.count(filtered)).toBe(2);
  expect(['Bundle', 'Binary'].map(isPatientRelated)).toEqual([true, true]);
});

test('a Bundle stays whole within a transaction, a batch, a relayed notification and `publish --whole`', async () => {
  const { broker, arrives, post } = await startCarrying([BUNDLE, BINARY]);
  // The outer entry has the fullUrl of an inner one, to which the Bundle's MessageHeader refers.
  const { fullUrl } = BUNDLE.resource.entry[1];
  for (const type of ['transaction', 'batch']) {
    const entry = [BUNDLE, BINARY].map((each) => ({
      fullUrl: each === BINARY ? fullUrl : undefined,
      resource: each.resource,
      request: { method: 'POST', url: each.type },
    }));
    const { body } = await post('/fhir', { resourceType: 'Bundle', type, entry });
    expect(body.entry.map(({ response }) => [response.status, response.outcome])).toEqual(
      Array(2).fill(['201 Created', undefined]),
    );
    await arrives(BUNDLE);
    await arrives(BINARY);
  }
  const entryInXml = ({ xml, type }, url) =>
    `<entry><fullUrl value="${url}"/><resource>${xml}</resource><request><method value="POST"/><url value="${type}"/></request></entry>`;
  const entries = entryInXml(BUNDLE, 'urn:oid:1.2') + entryInXml(BINARY, fullUrl);
  await post('/fhir', `<Bundle${NAMESPACE}><type value="transaction"/>${entries}</Bundle>`, XML_TYPE);
  await arrives(BUNDLE);
  await arrives(BINARY);
  expect((await post('/fhir', BUNDLE.json)).message).toMatch(/send it to \/fhir\/Bundle/);

  // The Patient/p1 that the Bundle refers to is not the one that belongs to the next event.
  const context = [{ resourceType: 'Patient', id: 'p1' }];
  const relayed = notification([{ focus: withId(BUNDLE, 'r1') }, { focus: withId(BINARY, 'r2'), context }]);
  expect((await post('/fhir/$relay', stringify(relayed).replace(MAIA_TOPIC, TOPIC))).status).toBe(200);
  expect([await arrives(BUNDLE), await arrives(BINARY)]).toEqual([[], ['Patient/p1']]);

  const request = { method: 'DELETE', url: 'Binary/b' };
  const unrun = { resourceType: 'Bundle', type: 'transaction', entry: [{ request }] };
  const files = [...BUNDLE.files, ...BINARY.files, tempFile('unrun.json', unrun)];
  expect(await runCommand(['publish', '--whole', ...files], clientSettings(broker))).toMatchObject({
    code: 0,
    stderr: '',
  });
  for (const each of [BUNDLE, BUNDLE, BINARY, BINARY]) await arrives(each);
  const xml = `<Bundle><type value="transaction"/><entry><request><method value="DELETE"/><url value="Binary/b"/></request></entry></Bundle>`;
  await arrives({ type: 'Bundle', resource: unrun, xml });
});

test('the watcher follows Bundles and Binaries, and the relay fetches them', async () => {
  const server = await startScriptedServer('history');
  const interaction = [{ code: 'history-type' }];
  const resource = ['Bundle', 'Binary'].map((type) => ({ type, interaction }));
  server.resources.metadata = { resourceType: 'CapabilityStatement', rest: [{ mode: 'server', resource }] };
  const history = (...resources) => ({
    resourceType: 'Bundle',
    type: 'history',
    entry: resources.map((each) => ({ resource: each, request: { method: 'PUT', url: refOf(each) } })),
  });
  for (const { type } of resource) server.resources[`${type}/_history`] = history();
  const { broker, arrives } = await startCarrying([BUNDLE, BINARY], {
    BROKER_WATCH_URL: server.url,
    BROKER_WATCH_INTERVAL: '100ms',
  });
  await expect.poll(() => broker.log().match(/the baseline is complete/g)).toHaveLength(2);
  for (const each of [BUNDLE, BINARY]) {
    const meta = { versionId: '1', lastUpdated: new Date((server.now += 1000)).toISOString() };
    server.resources[`${each.type}/_history`] = history({ ...withId(each, 'w'), meta });
    await arrives(each);
  }

  const relay = await startCarrying([BUNDLE, BINARY], { BROKER_RELAY_URL: server.url });
  for (const each of [BUNDLE, BINARY]) {
    const focus = (server.resources[`${each.type}/f`] = withId(each, 'f'));
    await relay.post(
      '/fhir/$relay',
      stringify(notification([{ focus }], { content: 'id-only' })).replace(MAIA_TOPIC, TOPIC),
    );
    await relay.arrives(each);
  }
});
