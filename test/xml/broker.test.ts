// XML through a running broker: the API, notifications, the relay and the commands.
import { gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import { Webhook } from 'standardwebhooks';
import { expect, onTestFinished, test } from 'vitest';
import { readItems } from '../../cli/publishing/read.js';
import { startStandIn } from '../../cli/stand-in.js';
import { readXml } from '../../src/fhir/xml/read.js';
import { writeXml } from '../../src/fhir/xml/write.js';
import { eventNumbers } from '../support/api.js';
import { startBroker, startScene, tempFile, tempFolder } from '../support/broker.js';
import { backportErrors } from '../support/conformance.js';
import { notification } from '../support/notifications.js';
import { startReceiver } from '../support/receiver.js';
import { device, evaluation, MERGE_TOPIC, subscription, survivor } from '../support/samples.js';

const XML = 'application/fhir+xml';
const xmlOf = (resource) => writeXml(resource).text;

/** A request in XML, and its answer read as XML. */
async function inXml(client, method, path, body, headers) {
  const text = typeof body === 'object' && !Buffer.isBuffer(body) ? xmlOf(body) : body;
  const answer = await client.send(method, path, text, { 'content-type': XML, accept: XML, ...headers });
  expect(answer.headers.get('content-type'), `${method} ${path}`).toBe(`${XML}; charset=utf-8`);
  expect(answer.headers.get('vary')).toBe('Accept');
  return { ...answer, body: readXml(Buffer.from(answer.text)).resource, warning: answer.headers.get('warning') };
}

function forMerges(endpoint, payload = XML) {
  const resource = subscription(endpoint, { topic: MERGE_TOPIC });
  resource.channel.payload = payload;
  return resource;
}

test('the API takes and gives XML', async () => {
  const { broker, ehr, id } = await startScene();
  const put = (resource, body = resource, headers = {}) =>
    inXml(broker, 'PUT', `/fhir/${resource.resourceType}/${resource.id}`, body, headers);

  // An accept in XML reaches a JSON subscriber whole, and its repeat in JSON raises no event.
  const accepted = evaluation('e1', 'accepted');
  expect(await put(accepted, accepted, { accept: '*/*' })).toMatchObject({
    status: 201,
    body: accepted,
    warning: null,
  });
  expect((await ehr.event(1)).bundle.entry[1].resource).toMatchObject(accepted);
  const reversed = Object.fromEntries(Object.entries(accepted).reverse());
  expect((await broker.put(reversed)).body.meta.versionId).toBe('1');
  const packed = gzipSync(iconv.encode(xmlOf(device()).replace('UTF-8', 'UTF-16'), 'utf-16'));
  expect((await put(device(), packed)).body.meta.versionId).toBe('1');

  const entry = [{ resource: evaluation('e2'), request: { method: 'PUT', url: 'RiskAssessment/e2' } }];
  const transaction = await inXml(broker, 'POST', '/fhir', { resourceType: 'Bundle', type: 'transaction', entry });
  expect(transaction.body.entry[0].response.status).toBe('201 Created');
  expect((await inXml(broker, 'POST', '/fhir/RiskAssessment/e2/$accept', { resourceType: 'Parameters' })).status).toBe(
    200,
  );
  const parameter = [{ name: 'eventsSinceNumber', valueString: '2' }];
  const events = `/fhir/Subscription/${id}/$events`;
  expect(eventNumbers((await inXml(broker, 'POST', events, { resourceType: 'Parameters', parameter })).body)).toEqual([
    2,
  ]);

  // No route has an answer of its own making that XML cannot carry.
  for (const { method, path } of broker.routes.filter(
    (each) => each.method === 'GET' && each.path.startsWith('/fhir'),
  )) {
    const values = { ':type': 'Device', ':id': path.includes('Subscription') ? id : 'maia', ':version': '1' };
    const url = path.replaceAll(/:\w+/g, (name) => values[name]);
    const [json, xml] = [await broker.get(url), await inXml(broker, method, url)];
    expect([xml.status, xml.body.resourceType], path).toEqual([json.status, json.body.resourceType]);
  }
  expect(await broker.metric('xml_incomplete_total')).toBe(0);
  expect((await inXml(broker, 'GET', '/fhir/metadata')).body.format).toContain(XML);

  await broker.register(ehr.url);
  const page = await inXml(broker, 'GET', '/fhir/Subscription?_count=1&_format=application/fhir+xml', undefined, {
    accept: '*/*',
  });
  const next = page.body.link.find(({ relation }) => relation === 'next').url.replace(broker.url, '');
  expect((await inXml(broker, 'GET', next, undefined, { accept: '*/*' })).body.entry).toHaveLength(1);

  for (const [status, method, path, body, headers] of [
    [401, 'GET', '/fhir/Subscription', undefined, { authorization: 'Bearer wrong' }],
    [404, 'GET', '/fhir/a/b/c/d/e/f'],
    [400, 'GET', '/fhir/Device/%E0'],
    [405, 'PATCH', '/fhir/Device/maia'],
    [413, 'PUT', '/fhir/Device/maia', xmlOf({ ...device(), manufacturer: 'a'.repeat(2 ** 21) })],
    [415, 'PUT', '/fhir/Device/maia', JSON.stringify(device())],
    [422, 'POST', '/fhir/Subscription', xmlOf(subscription(ehr.url)).replace('fhir+json', 'fhir+xml')],
    [
      422,
      'POST',
      '/fhir/Subscription',
      xmlOf(subscription(ehr.url)).replace('</channel>', '<heder value="a"/></channel>'),
    ],
  ]) {
    const answer = await inXml(broker, method, path, body, headers);
    expect([answer.status, answer.body.resourceType]).toEqual([status, 'OperationOutcome']);
  }
  const token = await broker.post('/admin/tokens', '<a/>', { 'content-type': XML, accept: XML });
  expect(token).toMatchObject({ status: 415, message: expect.stringMatching(/only under \/fhir/) });

  // A refused accept is on record, whatever it was refused for.
  const flawed = evaluation('lost-1', 'accepted', (resource) => delete resource.subject);
  const unserved = { accept: 'application/fhir+xml; fhirVersion=5.0' };
  expect((await put(flawed)).status).toBe(422);
  expect((await put(evaluation('lost-2'), `<!DOCTYPE a>`)).status).toBe(400);
  expect((await put(evaluation('lost-3'), evaluation('lost-3', 'accepted'), unserved)).status).toBe(406);
  expect((await broker.get('/admin/refusals')).text.match(/(?<="RiskAssessment\/)lost-\d(?=")/g).sort()).toEqual([
    'lost-1',
    'lost-2',
    'lost-3',
  ]);
  expect((await broker.get('/fhir/RiskAssessment/lost-3')).status).toBe(404);

  const unknown = await put(device(), xmlOf(device()).replace('</Device>', '<colour value="red"/></Device>'));
  expect(unknown.warning).toMatch(/at line 1, has the element \\"colour\\".*XML leaves it out/);
  expect((await broker.get('/fhir/Device/maia')).body.colour).toBe('red');
  expect(await broker.metric('xml_incomplete_total')).toBe(1);
});

test('a subscriber gets signed XML, is told what it lacks, and can be a relay or the stand-in', async () => {
  const broker = await startBroker();
  const [xmlEhr, jsonEhr] = [await startReceiver(), await startReceiver()];
  const arrivals = [];
  const standIn = await startStandIn('127.0.0.1', 0, ({ notification }) => arrivals.push(notification) && 200);
  onTestFinished(standIn.close);
  const ids = [];
  for (const wish of [forMerges(xmlEhr.url), forMerges(standIn.url), forMerges(jsonEhr.url, 'application/fhir+json')]) {
    ids.push((await inXml(broker, 'POST', '/fhir/Subscription', wish)).body.id);
    await broker.reaches(ids.at(-1), 'active');
  }
  const [id] = ids;
  const secret = (await broker.ok('POST', `/fhir/Subscription/${id}/$rotate-secret`)).parameter[0].valueString;

  const weight = '"extension":[{"url":"urn:weight","valueDecimal":0.700}],';
  await broker.ok('PUT', '/fhir/Patient/p1', JSON.stringify(survivor('p1', ['1'])).replace('{', `{${weight}`));
  const event = await xmlEhr.event(1);
  expect(event.headers['content-type']).toBe(`${XML}; charset=utf-8`);
  expect(event.headers.warning).toBeUndefined();
  expect(event.text).toContain('<valueDecimal value="0.700"/>');
  expect(
    new Webhook(secret).sign(
      event.headers['webhook-id'],
      new Date(event.headers['webhook-timestamp'] * 1000),
      event.text,
    ),
  ).toBe(event.headers['webhook-signature']);
  expect((await jsonEhr.event(1)).text).toContain('"valueDecimal":0.700');

  await broker.store(survivor('p2', ['2'], { Müller: true, text: { status: 'generated', div: '<div></text>' } }));
  const partial = await xmlEhr.event(2);
  expect(partial.headers.warning).toMatch(/R4 does not have.*no well-formed XHTML/);
  expect(partial.bundle.entry[1].resource.meta.tag.map(({ code }) => code)).toEqual([
    'SUBSETTED',
    'not-carried',
    'not-carried',
  ]);
  await expect.poll(() => arrivals.map(({ number }) => number)).toEqual([0, 1, 2]);
  // Two subscribers have got it from one conversion.
  expect(await broker.metric('xml_incomplete_total')).toBe(1);
  expect(broker.log()).toContain('"source":"Patient/p2","places":["Patient","Patient.text.div"]');
  expect(broker.log()).not.toContain('Müller');
  expect((await broker.get(`/fhir/Subscription/${id}/$events`)).body.entry[2].resource.Müller).toBe(true);

  await broker.ok('POST', `/fhir/Subscription/${id}/$test`);
  expect(xmlEhr.requests.at(-1).bundle.meta.security[0].code).toBe('HTEST');
  for (const { bundle, text } of xmlEhr.requests) expect([backportErrors(bundle), text[0]]).toEqual([[], '<']);

  const relayed = event.text.replaceAll('p1', 'p3');
  expect((await inXml(broker, 'POST', '/fhir/$relay', relayed)).text).toContain('Events taken: 1');
  expect((await jsonEhr.event(3)).text).toMatch(/"id":"p3".*"valueDecimal":0.700/);
  expect((await inXml(broker, 'POST', '/fhir/$relay', relayed)).text).toContain('Repeats: 1');

  // Another format is tried with a handshake, and heartbeats follow it.
  const { channel } = subscription(jsonEhr.url, { heartbeat: 1 });
  await broker.update(ids[2], { channel: { ...channel, payload: XML } });
  await expect.poll(() => jsonEhr.of('heartbeat')[0]?.text[0]).toBe('<');
  expect(jsonEhr.of('handshake').map(({ text }) => text[0])).toEqual(['{', '<']);
});

test('a repeat in the other format is known without a timestamp or an id', async () => {
  const { broker, id } = await startScene();
  const asJson = (resource) => ({
    text: { div: `<div xmlns='http://www.w3.org/1999/xhtml'><![CDATA[<]]></div>`, status: 'generated' },
    ...Object.fromEntries(Object.entries(resource).reverse()),
  });
  const undated = notification([{ at: null, focus: asJson(evaluation('e1', 'accepted')) }]);
  await broker.ok('POST', '/fhir/$relay', undated);
  expect((await inXml(broker, 'POST', '/fhir/$relay', undated)).text).toContain('Repeats: 1');
  expect(await broker.count(id)).toBe(1);

  const flawed = asJson({ ...evaluation('e2', 'accepted'), id: undefined, subject: undefined });
  expect((await broker.post('/fhir/RiskAssessment', flawed)).status).toBe(422);
  expect((await inXml(broker, 'POST', '/fhir/RiskAssessment', flawed)).status).toBe(422);
  expect(new Set((await broker.get('/admin/refusals')).text.match(/RiskAssessment\/new-\w+/g)).size).toBe(1);
});

test('publish reads XML files in their own encoding, and passes over other XML in a folder', () => {
  const folder = tempFolder();
  const resource = { ...device(), manufacturer: 'Müller' };
  tempFile('1.XML', iconv.encode(xmlOf(resource).replace('UTF-8', 'ISO-8859-1'), 'latin1'), folder);
  tempFile('2.xml.gz', gzipSync(iconv.encode(xmlOf(evaluation('e1')).replace('UTF-8', 'UTF-16'), 'utf-16')), folder);
  const other = tempFile('pom.xml', '<project/>', folder);
  const skipped = [];
  const items = readItems([folder], {}, (place) => skipped.push(place));
  expect(items.map((item) => item.resource)).toEqual([resource, evaluation('e1')]);
  expect(skipped).toEqual([other]);
  expect(() => readItems([other], {}, () => {})).toThrow(/pom.xml: Resource, at line 1, needs the namespace/);
});
