// Has brokers make every kind of resource that they can, in JSON and XML. A sample is a name and the text as it was sent.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { FHIR_JSON, FHIR_XML, FORMATS } from '../../src/fhir/backport.js';
import { unwrapped } from '../../src/topics/basic-form.js';
import { faultOfType } from '../../src/topics/trigger.js';
import { apiFor } from './api.js';
import { startBroker, tempFile, tempFolder } from './broker.js';
import { PACK } from './isik.js';
import { decrypt, EHR_KEY, parametersOf, setKey } from './protection.js';
import { onEvents, startReceiver } from './receiver.js';
import { evaluation, MERGE_TOPIC, subscription, survivor } from './samples.js';
import { bind, socketSubscription } from './websocket.js';

const EXAMPLES = { BROKER_TOPICS_DIR: packagePath('examples', 'topics') };
const LEVELS = ['empty', 'id-only', 'full-resource'];
const shortName = (format) => format.split('+')[1];

/** Every resource type that a topic can name. */
export const publishableTypes = () =>
  Object.keys(JSON.parse(readFileSync(packagePath('dist', 'elements.json'), 'utf8'))).filter(
    (type) => !faultOfType(type),
  );

export const topicOn = (type) => `https://klinikum.example/fhir/SubscriptionTopic/${type}`;

/** A folder with a topic on each of these types. */
export function topicsFolder(types, supportedInteraction) {
  const folder = tempFolder();
  for (const resource of types) {
    const resourceTrigger = [{ resource, supportedInteraction }];
    tempFile(
      `${resource}.json`,
      { resourceType: 'SubscriptionTopic', url: topicOn(resource), resourceTrigger },
      folder,
    );
  }
  return folder;
}

function inFormat(resource, payload) {
  return { ...resource, channel: { ...resource.channel, payload } };
}

async function subscribe(client, resource) {
  const { id } = await client.ok('POST', '/fhir/Subscription', resource);
  await client.reaches(id, 'active');
  return id;
}

/** One sample of each type of notification that has arrived, and of each event. */
function received(name, { requests }) {
  const named = requests.map(({ type, number, text }) => [
    `${name} ${type} ${type === 'heartbeat' ? '' : number}`,
    text,
  ]);
  return [...new Map(named)].map(([each, text]) => ({ name: each.trim(), text }));
}

/** Calls every route under /fhir. `unsampled` lists those of the route table that were not called in both formats. */
export async function answersOfRoutes() {
  const samples = [];
  const unsampled = [];
  for (const format of FORMATS) {
    const broker = await startBroker();
    const [ehr, failing] = await Promise.all([startReceiver(), startReceiver(onEvents(() => 503))]);
    const called = new Set();
    const values = { type: 'RiskAssessment', version: '1' };

    /** `route` is as the table has it; `given` has its path's parameters, and what else the request carries. */
    async function call(route, status, { query = '', body, headers, client = broker, ...given } = {}) {
      const [method, pattern] = route.split(' ');
      const path = pattern.replaceAll(/:(\w+)/g, (_, name) => ({ ...values, ...given })[name]) + query;
      const answer = await client.send(method, path, body, { accept: format, ...headers });
      expect(answer.status, `${method} ${path}: ${answer.text}`).toBe(status);
      if (status < 400 || /Patient\/\$everything|\/ws$/.test(route)) called.add(route);
      if (status !== 204) samples.push({ name: `${shortName(format)} ${method} ${path} ${status}`, text: answer.text });
      return answer;
    }
    const eitherWay = async (path, status, options) => {
      for (const method of ['GET', 'POST']) await call(`${method} ${path}`, status, options);
    };
    const asOutcome = { prefer: 'return=OperationOutcome' };
    const form = { body: '_count=1', headers: { 'content-type': 'application/x-www-form-urlencoded' } };

    await call('GET /fhir/metadata', 200);
    await call('GET /fhir/metadata', 200, { query: '?_summary=true' });
    await call('GET /fhir/Basic', 200, { query: '?_summary=count' });
    await call('POST /fhir/Basic/_search', 200, form);
    await call('GET /fhir/Subscription', 200);
    await call('GET /fhir/Subscription/$status', 200);

    const filters = ['RiskAssessment?patient:identifier=100234'];
    const wanted = subscription(ehr.url, { filters, timeout: 20 });
    await call('POST /fhir/Subscription/$validate', 200, { body: wanted });
    await call('POST /fhir/Subscription/$validate', 200, { body: { resourceType: 'Subscription' } });
    const careless = { ...subscription(failing.url), contact: [], extension: [], text: {}, language: null };
    const { headers } = await call('POST /fhir/Subscription', 201, { body: careless });
    const troubled = { id: headers.get('location').split('/').at(-3) };
    const socket = { id: (await broker.ok('POST', '/fhir/Subscription', socketSubscription())).id };
    await eitherWay('/fhir/Subscription/:id/$attempts', 200, socket);
    await eitherWay('/fhir/Subscription/:id/$get-ws-binding-token', 200, socket);
    await eitherWay('/fhir/Subscription/$get-ws-binding-token', 200);
    await call('GET /fhir/ws', 426);

    const id = await subscribe(broker, wanted);
    await call('GET /fhir/Subscription/:id/_history/:version', 200, { id });
    await call('PUT /fhir/Subscription', 200, { query: `?_id=${id}`, body: wanted });
    await call('PUT /fhir/Subscription/:id', 200, { id, body: await broker.read(id), headers: asOutcome });
    await eitherWay('/fhir/Subscription/:id/$validate', 200, { id });
    await call('GET /fhir/Subscription/:id/$events', 200, { id });

    await broker.seed();
    await broker.store({ resourceType: 'Patient', id: 'p' });
    const ofPatient = (resource) => (resource.subject.reference = 'Patient/p');
    await call('POST /fhir/:type/$validate', 200, { body: { ...evaluation('a'), status: 7, colour: 'red' } });
    await call('POST /fhir/:type', 201, { body: evaluation('a'), headers: asOutcome });
    await call('PUT /fhir/:type/:id', 201, { id: 'a', body: evaluation('a', 'open', ofPatient) });
    await call('GET /fhir/:type/:id/_history/:version', 200, { id: 'a' });
    await eitherWay('/fhir/:type/:id/$validate', 200, { id: 'a' });
    await call('POST /fhir/RiskAssessment/:id/$accept', 200, { id: 'a' });
    await call('GET /fhir/:type/:id', 200, { id: 'a' });
    const put = (name) => ({
      resource: evaluation(name, 'accepted'),
      request: { method: 'PUT', url: `RiskAssessment/${name}` },
    });
    const other = (method, url) => ({ request: { method, url } });
    const reads = [
      other('GET', 'Device/maia?_elements=id'),
      other('GET', 'Device/none'),
      other('DELETE', 'Device/none'),
    ];
    for (const [type, prefer] of [
      ['transaction'],
      ['batch'],
      ['batch', 'minimal'],
      ['transaction', 'OperationOutcome'],
    ]) {
      const body = { resourceType: 'Bundle', type, entry: [put(`${type}-${prefer}`), ...reads] };
      await call('POST /fhir', 200, { body, headers: prefer && { prefer: `return=${prefer}` } });
    }
    await call('POST /fhir', 200, { body: { resourceType: 'Bundle', type: 'batch' } });
    const readAgain = [put('twice'), other('GET', 'RiskAssessment/twice'), other('GET', 'RiskAssessment/twice')];
    await call('POST /fhir', 200, { body: { resourceType: 'Bundle', type: 'transaction', entry: readAgain } });

    const { bundle } = await ehr.event(1);
    await expect.poll(() => failing.attempts().length).toBeGreaterThan(1);
    await eitherWay('/fhir/RiskAssessment/:id/$delivery', 200, { id: 'a' });
    await eitherWay('/fhir/Subscription/:id/$events', 200, { id, query: '?eventsUntilNumber=2' });
    await call('POST /fhir/Subscription/:id/$resend', 200, { id, query: '?eventsUntilNumber=1' });
    await call('POST /fhir/Subscription/:id/$rotate-secret', 200, { id });
    await call('POST /fhir/Subscription/:id/$set-oauth', 200, { id, body: parametersOf() });
    const jwk = JSON.stringify(EHR_KEY.jwk);
    await call('POST /fhir/Subscription/:id/$set-encryption-key', 200, { ...socket, body: parametersOf({ jwk }) });
    for (const each of [{ id }, troubled]) {
      await call('POST /fhir/Subscription/:id/$test', 200, each);
      await call('GET /fhir/Subscription/:id/$attempts', 200, each);
      await eitherWay('/fhir/Subscription/:id/$status', 200, each);
      await call('GET /fhir/Subscription/:id', 200, each);
    }
    await eitherWay('/fhir/Subscription/$status', 200);
    await call('GET /fhir/Subscription', 200);
    await call('GET /fhir/Subscription', 200, { client: await broker.as('operator') });
    await call('POST /fhir/Subscription/_search', 200, form);
    await eitherWay('/fhir/Patient/:id/$everything', 200, { id: 'p' });
    await call('GET /fhir/Patient/:id/$everything', 200, { id: 'p', query: '?_count=1' });
    await eitherWay('/fhir/Patient/$everything', 400);
    await call('POST /fhir/$relay', 200, { body: bundle });
    await call('POST /fhir/Patient/$erase', 200, { body: parametersOf({ patient: 'Patient/p' }) });
    await call('DELETE /fhir/Subscription/:id', 204, troubled);
    await call('POST /fhir/Patient/$erase', 200, { body: parametersOf({ patient: 'Patient/p' }) });
    await call('GET /fhir/Subscription/:id/$events', 200, { id, query: '?eventsUntilNumber=1' });
    await call('DELETE /fhir/:type/:id', 204, { id: 'twice' });

    const write = (status, options) =>
      call('PUT /fhir/:type/:id', status, { id: 'b', body: evaluation('b'), ...options });
    await write(400, { body: '{' });
    await write(401, { client: apiFor(broker.url) });
    await write(403, { client: await broker.as('subscriber') });
    await write(404, { type: 'Medication' });
    await call('PATCH /fhir/:type/:id', 405, { id: 'b' });
    await write(406, { query: '?_format=ttl' });
    await call('POST /fhir/Subscription/:id/$rotate-secret', 409, socket);
    await call('GET /fhir/:type/:id', 410, { id: 'twice' });
    await write(412, { headers: { 'if-match': 'W/"7"' } });
    await write(413, { body: ' '.repeat(3_000_000) });
    await write(415, { headers: { 'content-type': 'text/csv' } });
    await write(422, { body: evaluation('b', 'accepted', (resource) => delete resource.performer) });
    await call('POST /fhir/Subscription', 422, { body: { resourceType: 'Subscription' } });
    await call('POST /fhir', 400, {
      body: { resourceType: 'Bundle', type: 'transaction', entry: [put('c'), put('c')] },
    });

    const routes = broker.routes.filter(({ path }) => path.startsWith('/fhir'));
    unsampled.push(...routes.map(({ method, path }) => `${method} ${path}`).filter((route) => !called.has(route)));
    await broker.stop();
  }
  return { samples, unsampled };
}

/** Handshakes, heartbeats, events, tests and `$events`: at each level, encrypted, and on a websocket. */
export async function notifications() {
  const broker = await startBroker({ BROKER_TOPICS_DIR: topicsFolder(['Patient'], ['delete']) });
  await broker.seed();

  const kinds = FORMATS.flatMap((format) => [
    ...LEVELS.map((content) => ({ name: content, format, options: { topic: MERGE_TOPIC, content, heartbeat: 1 } })),
    { name: 'encrypted', format, options: { topic: MERGE_TOPIC } },
    { name: 'deletion', format, options: { topic: topicOn('Patient') } },
    ...(format === FHIR_JSON ? [{ name: 'alert', format, options: {} }] : []),
  ]);
  const subscribers = await Promise.all(
    kinds.map(async ({ name, format, options }) => {
      const ehr = await startReceiver();
      const id = await subscribe(broker, inFormat(subscription(ehr.url, options), format));
      if (name === 'encrypted') await setKey(broker, id, EHR_KEY.jwk);
      return { name: `${shortName(format)} ${name}`, format, ehr, id, beats: options.heartbeat };
    }),
  );
  const sockets = [];
  for (const format of FORMATS) {
    const { id } = await broker.ok('POST', '/fhir/Subscription', inFormat(socketSubscription(), format));
    sockets.push({ name: `${shortName(format)} websocket`, client: await bind(broker, broker, id) });
  }
  await broker.alert('a');
  await broker.store(survivor('p', ['old']));
  await broker.ok('DELETE', '/fhir/Patient/p');

  const samples = [];
  for (const { name, format, ehr, id, beats } of subscribers) {
    await ehr.event(1);
    await broker.ok('POST', `/fhir/Subscription/${id}/$test`);
    if (beats) await expect.poll(() => ehr.of('heartbeat').length).toBeGreaterThan(0);
    const { text } = await broker.get(`/fhir/Subscription/${id}/$events`, { accept: format });
    samples.push(...received(name, ehr), { name: `${name} $events`, text });
    if (name.endsWith('encrypted'))
      samples.push({ name: `${name}, decrypted`, text: (await decrypt(ehr.events()[0].bundle)).text });
  }
  for (const { name, client } of sockets) {
    await client.event(1);
    samples.push(...received(name, { requests: client.messages }));
  }
  const [{ client }] = sockets;
  const refused = once(client.socket, 'message');
  client.socket.send('hello');
  const [refusal] = await refused;
  return [...samples, { name: 'websocket refusal', text: refusal.toString() }];
}

/** What a broker sends that imitates Tiplu's. Each name starts with "strict". */
export async function strictBundles() {
  const [broker, ehr] = await Promise.all([startBroker({ BROKER_MAIA_STRICT: 'true' }), startReceiver()]);
  await broker.seed();
  const id = await broker.subscribe(ehr);
  await broker.alert('a');
  await ehr.event(1);
  await broker.ok('POST', `/fhir/Subscription/${id}/$test`);
  const samples = received('strict json', ehr);
  for (const format of FORMATS) {
    for (const path of ['metadata', `Subscription/${id}/$status`, `Subscription/${id}/$events`]) {
      const { text } = await broker.get(`/fhir/${path}`, { accept: format });
      samples.push({ name: `strict ${shortName(format)} ${path.split('/').at(-1)}`, text });
    }
  }
  return samples;
}

/** The `$test` event of a topic, at the fullest level and in each format that the topic allows. */
async function testEvents(broker, ehr, topic) {
  const samples = [];
  for (const format of FORMATS) {
    for (const content of ['full-resource', 'id-only']) {
      const filters = topic.endsWith('/generic') ? ['Observation?status=final'] : undefined;
      const wanted = inFormat(subscription(ehr.url, { topic, content, filters }), format);
      const { status, body } = await broker.post('/fhir/Subscription', wanted);
      if (status !== 201) continue;
      await broker.ok('POST', `/fhir/Subscription/${body.id}/$test`);
      samples.push({ name: `${shortName(format)} $test ${topic}`, text: ehr.of('event-notification').at(-1).text });
      break;
    }
  }
  expect(samples, topic).not.toEqual([]);
  return samples;
}

/** Each shipped and example topic as a Basic, its `$test` event, and the CapabilityStatement that lists them all. */
export async function topicsAndTests() {
  const [broker, ehr] = await Promise.all([startBroker({ ...PACK, ...EXAMPLES }), startReceiver()]);
  const topics = (await broker.ok('GET', '/fhir/Basic')).entry.map(({ resource }) => [
    unwrapped(resource).url,
    resource.id,
  ]);
  const samples = [];
  for (const [name, path] of [
    ['metadata', 'metadata'],
    ...topics.map(([url, id]) => [`topic ${url}`, `Basic/${id}`]),
  ]) {
    for (const accept of [FHIR_JSON, FHIR_XML])
      samples.push({
        name: `${shortName(accept)} ${name}`,
        text: (await broker.get(`/fhir/${path}`, { accept })).text,
      });
  }
  for (const [url] of topics) samples.push(...(await testEvents(broker, ehr, url)));
  return samples;
}

/** The `$test` event of a topic on each of these types. */
export async function testsOfTypes(types) {
  const [broker, ehr] = await Promise.all([startBroker({ BROKER_TOPICS_DIR: topicsFolder(types) }), startReceiver()]);
  const samples = [];
  for (const type of types) samples.push(...(await testEvents(broker, ehr, topicOn(type))));
  return samples;
}
