import { expect, test } from 'vitest';
import { sharedSettings, startBroker, tempFile, tempFolder } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';
import { evaluation, subscription, survivor } from '../support/samples.js';

const TOPIC = 'https://hospital.example/SubscriptionTopic/any-evaluation';

function withTopic(settings, canFilterBy = []) {
  const folder = tempFolder();
  const resourceTrigger = [{ resource: 'RiskAssessment' }, { resource: 'Flag' }];
  tempFile('any.json', { resourceType: 'SubscriptionTopic', url: TOPIC, resourceTrigger, canFilterBy }, folder);
  return { ...settings, BROKER_TOPICS_DIR: folder };
}

test('a process that lacks a new topic acknowledges no write that one of its subscribers may want', async () => {
  const [{ settings }, ehr] = await Promise.all([sharedSettings(), startReceiver()]);
  const old = await startBroker(settings);
  await old.seed();
  const renewed = await startBroker(withTopic(settings));
  expect((await old.put(evaluation('before'))).status).toBe(201);

  expect((await old.post('/fhir/Subscription', subscription(ehr.url, { topic: TOPIC }))).status).toBe(503);
  const id = await renewed.subscribe(ehr, { topic: TOPIC });
  for (const resource of [evaluation('a'), { resourceType: 'Flag', id: 'f' }]) {
    const { status, headers, message } = await old.put(resource);
    expect([status, headers.get('retry-after'), message]).toEqual([503, '1', expect.stringContaining(TOPIC)]);
  }
  expect((await old.put(survivor('p', []))).status).toBe(201);
  expect((await renewed.put(evaluation('a'))).status).toBe(201);
  expect(await renewed.count(id)).toBe(1);

  const entry = [{ resource: evaluation('b'), request: { method: 'PUT', url: 'RiskAssessment/b' } }];
  await old.ok('POST', '/fhir', { resourceType: 'Bundle', type: 'batch', entry });
  expect(await old.metric('api_requests_total', { route: '/fhir#entry', status: 503 })).toBe(1);

  await renewed.ok('DELETE', `/fhir/Subscription/${id}`);
  expect((await old.put(evaluation('after'))).status).toBe(201);
});

test('the same holds for a new filter, and a topic that was removed blocks nothing', async () => {
  const [{ settings }, ehr] = await Promise.all([sharedSettings(), startReceiver()]);
  const old = await startBroker(withTopic(settings));
  const renewed = await startBroker(withTopic(settings, [{ resource: 'RiskAssessment', filterParameter: 'method' }]));
  await renewed.subscribe(ehr, { topic: TOPIC, filters: ['method=TRBE'] });
  expect((await old.put(evaluation('a'))).status).toBe(503);

  const without = await startBroker(settings);
  expect((await without.put(evaluation('a'))).status).toBe(201);
});
