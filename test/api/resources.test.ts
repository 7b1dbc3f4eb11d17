import { describe, expect, test } from 'vitest';
import { startBroker, startScene } from '../support/broker.js';
import { definition, device, evaluation, upTo } from '../support/samples.js';

const put = (resource, request) => ({
  resource,
  request: { method: 'PUT', url: `${resource.resourceType}/${resource.id}`, ...request },
});
const bundle = (type, ...entry) => ({ resourceType: 'Bundle', type, entry });

describe('single resources', () => {
  test('are created, read, updated and deleted, with versions', async () => {
    const broker = await startBroker();
    const changed = { ...device(), status: 'inactive' };
    const brief = ({ status, headers }) => [status, headers.get('etag')];
    expect(brief(await broker.get('/fhir/Device/maia'))).toEqual([404, null]);
    expect(brief(await broker.put(device()))).toEqual([201, 'W/"1"']);
    expect(brief(await broker.put(device()))).toEqual([200, 'W/"1"']);
    expect(brief(await broker.put(changed, { 'if-match': 'W/"7"' }))).toEqual([412, null]);
    expect(brief(await broker.put(changed, { 'if-match': 'W/"1"' }))).toEqual([200, 'W/"2"']);
    expect((await broker.get('/fhir/Device/maia')).body).toEqual({
      ...changed,
      meta: { versionId: '2', lastUpdated: expect.any(String) },
    });
    expect((await broker.send('DELETE', '/fhir/Device/maia')).status).toBe(204);
    expect((await broker.get('/fhir/Device/maia')).status).toBe(410);
    expect(brief(await broker.put(device()))).toEqual([201, 'W/"4"']);
  });

  test('POST assigns the id, and Prefer chooses the answer', async () => {
    const broker = await startBroker();
    const { status, headers, text } = await broker.post('/fhir/Device', device(), { prefer: 'return=minimal' });
    expect([status, text]).toEqual([201, '']);
    expect((await broker.ok('GET', headers.get('location').slice(broker.url.length))).id).toMatch(/^[0-9a-f-]{36}$/);
    const sloppy = evaluation('a', 'open', (resource) => delete resource.status);
    const { body } = await broker.put(sloppy, { prefer: 'return=OperationOutcome' });
    expect(body.issue).toMatchObject([{ severity: 'warning', expression: ['RiskAssessment.status'] }]);
  });

  test('a type that no topic uses, and a wrong method, are explained', async () => {
    const broker = await startBroker();
    expect((await broker.put({ resourceType: 'Observation', id: 'x' })).message).toMatch(
      /Served: RiskAssessment, Patient, Basic, Device/,
    );
    expect((await broker.send('PATCH', '/fhir/Device/x', {})).headers.get('allow')).toBe('GET, PUT, DELETE');
  });

  test('arrive as written: decimals, unknown elements and all', async () => {
    const { broker, ehr } = await startScene();
    const odd =
      '"probabilityDecimal":0.700,"x":{"big":12345678901234567890,"tiny":1.0E-7,"list":[1.50,-0],"__proto__":{"a":2.0}},';
    await broker.ok(
      'PUT',
      '/fhir/RiskAssessment/a',
      JSON.stringify(evaluation('a')).replace('"whenPeriod"', `${odd}$&`),
    );
    expect((await broker.post('/fhir/RiskAssessment/a/$accept')).text).toContain(odd);
    expect((await ehr.event(1)).text).toContain(odd);
  });
});

describe('$accept', () => {
  test('keeps the system, and repeating it changes nothing', async () => {
    const { broker, id } = await startScene();
    await broker.store(evaluation('a', 'open', (resource) => (resource.extension[0].valueCoding.display = 'Offen')));
    const first = await broker.ok('POST', '/fhir/RiskAssessment/a/$accept');
    expect(first.extension[0].valueCoding).toEqual({
      system: 'https://klinikum.example/fhir/CodeSystem/review-status',
      code: 'accepted',
    });
    expect(await broker.ok('POST', '/fhir/RiskAssessment/a/$accept')).toEqual(first);
    expect(await broker.count(id)).toBe(1);
  });

  test('refuses a risk prediction and an unknown id', async () => {
    const broker = await startBroker();
    await broker.store(evaluation('a', 'open', (resource) => (resource.method.coding[0].code = 'TRPM')));
    expect(await broker.post('/fhir/RiskAssessment/a/$accept')).toMatchObject({
      status: 422,
      expressions: ['RiskAssessment.method'],
    });
    expect((await broker.post('/fhir/RiskAssessment/b/$accept')).status).toBe(404);
  });
});

describe('$validate', () => {
  test('passes the samples, and stores nothing', async () => {
    const { broker, id } = await startScene();
    for (const resource of [definition(), device(), evaluation('a', 'accepted')]) {
      expect((await broker.post(`/fhir/${resource.resourceType}/$validate`, resource)).message).toBe('No findings.');
    }
    expect([(await broker.get('/fhir/RiskAssessment/a')).status, await broker.count(id)]).toEqual([404, 0]);
  });

  test('reports all findings, each with its severity', async () => {
    const broker = await startBroker();
    await broker.store(definition());
    const resource = evaluation('a', 'open', (each) => {
      delete each.subject.identifier.value;
      delete each.code.coding[0].display;
    });
    const { body } = await broker.post('/fhir/RiskAssessment/$validate', {
      resourceType: 'Parameters',
      parameter: [{ name: 'resource', resource }],
    });
    expect(body.issue.map(({ severity, expression }) => `${severity} ${expression}`)).toEqual([
      'error RiskAssessment.subject.identifier',
      'warning RiskAssessment.code.coding',
      'warning RiskAssessment.performer',
    ]);
    expect((await broker.post('/fhir/Basic/$validate', { resourceType: 'Basic' })).body.issue).toHaveLength(4);
    expect((await broker.post('/fhir/Device/$validate', { ...device(), deviceName: {}, status: 1 })).message).toBe(
      'Device.status must be a string. Device.deviceName must be an array.',
    );
  });
});

describe('Bundles', () => {
  test('a transaction resolves urn:uuid references in any order', async () => {
    const { broker, ehr } = await startScene();
    const urn = 'urn:uuid:0b0e7d4e-6d0c-4c58-8b1d-3f1f0c3a7e11';
    const { entry, type } = await broker.ok(
      'POST',
      '/fhir',
      bundle(
        'transaction',
        { request: { method: 'GET', url: 'RiskAssessment/a' } },
        put(evaluation('a', 'accepted', (resource) => (resource.performer.reference = urn))),
        { fullUrl: urn, resource: device(), request: { method: 'POST', url: 'Device' } },
      ),
    );
    expect([type, ...entry.map(({ response }) => response.status)]).toEqual([
      'transaction-response',
      '200 OK',
      '201 Created',
      '201 Created',
    ]);
    const delivered = (await ehr.event(1)).bundle.entry;
    expect(delivered[1].resource.performer.reference).toBe(`Device/${entry[2].resource.id}`);
    expect(delivered[3].resource.id).toBe(entry[2].resource.id);
  });

  test('a transaction stores nothing if any entry fails', async () => {
    const { broker, id } = await startScene();
    const failures = [
      [422, put(evaluation('b', 'accepted', (resource) => delete resource.code))],
      [412, put(device(), { ifMatch: 'W/"9"' })],
      [400, put(evaluation('a'))],
      [400, put(device(), { url: 'Device?identifier=1' })],
      [422, { request: { method: 'DELETE', url: 'Device/maia' } }],
    ];
    for (const [status, entry] of failures) {
      expect((await broker.post('/fhir', bundle('transaction', put(evaluation('a', 'accepted')), entry))).status).toBe(
        status,
      );
    }
    expect([(await broker.get('/fhir/RiskAssessment/a')).status, await broker.count(id)]).toEqual([404, 0]);
  });

  test('a batch answers for each entry', async () => {
    const { broker, ehr } = await startScene();
    const { entry } = await broker.ok(
      'POST',
      '/fhir/',
      bundle(
        'batch',
        put(evaluation('a')),
        put(evaluation('b', 'accepted', (resource) => delete resource.code)),
        { request: { method: 'POST', url: 'RiskAssessment/a/$accept' } },
        {},
      ),
    );
    expect(entry.map(({ response }) => response.status.slice(0, 3))).toEqual(['201', '422', '200', '400']);
    await expect.poll(ehr.foci).toEqual(['a']);
  });

  test('a transaction of 1,000 alerts is delivered in the order of its entries', async () => {
    const { broker, ehr } = await startScene();
    const ids = upTo(1000).map((number) => `e${number}`);
    await broker.ok('POST', '/fhir', bundle('transaction', ...ids.map((id) => put(evaluation(id, 'accepted')))));
    await ehr.event(1000);
    expect(ehr.foci()).toEqual(ids);
  });
});
