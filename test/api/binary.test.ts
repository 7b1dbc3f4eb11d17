import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { startBroker } from '../support/broker.js';
import { topicOn, topicsFolder } from '../support/made-resources.js';
import { startReceiver } from '../support/receiver.js';

const PDF = Buffer.from('255044462d00ff80', 'hex');
const BROWSER = 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8';

async function start() {
  const broker = await startBroker({ BROKER_TOPICS_DIR: topicsFolder(['Binary']) });
  const upload = (type, body, headers) =>
    broker.send('PUT', '/fhir/Binary/b', body, { 'content-type': type, ...headers });
  async function download(accept, { token } = broker, path = 'b') {
    const answer = await fetch(`${broker.url}/fhir/Binary/${path}`, {
      headers: { authorization: `Bearer ${token}`, accept },
    });
    return {
      status: answer.status,
      ...Object.fromEntries(answer.headers),
      bytes: Buffer.from(await answer.arrayBuffer()),
    };
  }
  return { broker, upload, download };
}

test('a Binary is written and read as its content, by those alone who may read the resource', async () => {
  const { broker, download } = await start();
  const [owner, stranger, ehr] = await Promise.all([
    broker.as('subscriber'),
    broker.as('subscriber', 'other'),
    startReceiver(),
  ]);
  await owner.subscribe(ehr, { topic: topicOn('Binary') });
  const headers = { 'content-type': 'application/pdf', accept: 'application/pdf', 'x-security-context': 'Patient/p' };
  expect((await owner.post('/fhir/Binary', PDF, headers)).status).toBe(403);
  const { status, body } = await broker.post('/fhir/Binary', PDF, headers);
  const stored = {
    contentType: 'application/pdf',
    securityContext: { reference: 'Patient/p' },
    data: PDF.toString('base64'),
  };
  expect([status, body, (await ehr.event(1)).bundle.entry[1].resource]).toMatchObject([201, stored, stored]);

  for (const path of [body.id, `${body.id}/_history/1`]) {
    expect(await download('application/pdf', owner, path)).toMatchObject({
      bytes: PDF,
      etag: 'W/"1"',
      'content-type': 'application/pdf',
      'x-security-context': 'Patient/p',
    });
  }
  expect((await download('application/pdf', stranger, body.id)).status).toBe(404);
  expect((await download('application/pdf', { token: 'none' }, body.id)).status).toBe(401);
  await broker.ok('POST', '/fhir/Patient/$erase', {
    resourceType: 'Parameters',
    parameter: [{ name: 'patient', valueString: 'p' }],
  });
  expect((await download('application/pdf', broker, body.id)).bytes.toString()).toContain('OperationOutcome');
});

test('content is a download that no browser runs, whatever its publisher has written', async () => {
  const { broker, upload, download } = await start();
  await upload('text/html', '<script>alert(1)</script>');
  expect(await download(BROWSER)).toMatchObject({
    'content-type': 'text/html',
    'content-disposition': 'attachment',
    'content-security-policy': "sandbox; default-src 'none'",
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  });
  const odd = {
    resourceType: 'Binary',
    id: 'b',
    contentType: 'a/b\r\nc: d',
    securityContext: { reference: 'Patient/ä\n' },
  };
  await broker.store(odd);
  expect(await download('image/*')).toMatchObject({ status: 200, 'content-type': 'application/octet-stream' });
  await broker.store({ ...odd, data: 'not base64!' });
  expect((await download('image/*')).status).toBe(406);
});

test('the resource is served to a client that asks for FHIR, or for nothing in particular', async () => {
  const { broker, upload, download } = await start();
  const typeFor = async (accept, path) => (await download(accept, broker, path))['content-type'].split(';')[0];
  await upload('application/hl7-v3+xml', '<ClinicalDocument xmlns="urn:hl7-org:v3"/>');
  for (const [accept, type, path] of [
    ['*/*', 'application/fhir+json'],
    ['application/json, text/plain, */*', 'application/fhir+json'],
    ['application/fhir+xml', 'application/fhir+xml'],
    ['application/pdf', 'application/fhir+xml', 'b?_format=xml'],
    ['application/xml', 'application/fhir+xml'],
    ['text/html, image/gif, image/jpeg, */*; q=.2', 'application/fhir+json'],
    ['application/hl7-v3+xml, application/fhir+json;q=0.5', 'application/hl7-v3+xml'],
    ['application/pdf', 'application/hl7-v3+xml'],
  ])
    expect.soft(await typeFor(accept, path), accept).toBe(type);
  expect((await download('application/fhir+json; fhirVersion=5.0')).status).toBe(406);
  expect((await broker.get('/fhir/Device/d', { accept: 'application/pdf' })).status).toBe(406);
});

test('any body but a Binary resource is kept byte for byte, within the limit of a resource', async () => {
  const { broker, upload, download } = await start();
  for (const [type, content, headers] of [
    ['application/gzip', gzipSync(PDF)],
    ['text/plain; charset=iso-8859-1', Buffer.from('Müller', 'latin1')],
    ['application/json', Buffer.from('{ "a": 1.0, "a": 2 }')],
    ['text/xml', Buffer.from('<!DOCTYPE a><a/>')],
    ['application/fhir+json', Buffer.from('{ "resourceType": "Patient" }')],
    ['image/png', PDF, { 'content-encoding': 'gzip' }],
    ['image/png', Buffer.alloc(1_500_000)],
    ['image/png', Buffer.alloc(0)],
  ]) {
    await upload(type, headers ? gzipSync(content) : content, headers);
    const { bytes, 'content-type': served } = await download('application/octet-stream');
    expect.soft([served, bytes.equals(content)]).toEqual([type, true]);
  }
  const statuses = [
    await upload('image/png', Buffer.alloc(1_600_000)),
    await upload('image/png', gzipSync(Buffer.alloc(3_000_000)), { 'content-encoding': 'gzip' }),
    await upload('application/json', '{ "resourceType": "Binary", '),
    await upload('application/fhir+json', '{'),
    await upload('application/x-www-form-urlencoded', PDF),
    await broker.send('PUT', '/fhir/Device/d', PDF, { 'content-type': 'application/pdf' }),
  ].map(({ status }) => status);
  expect(statuses).toEqual([413, 413, 400, 400, 415, 415]);
  const asResource = await upload('application/json', {
    resourceType: 'Binary',
    contentType: 'image/png',
    data: 'AA==',
  });
  expect(asResource.body).toMatchObject({ contentType: 'image/png', data: 'AA==' });
});
