import { expect, test } from 'vitest';
import { eventNumbers } from '../support/api.js';
import { sharedSettings, startBroker, startScene } from '../support/broker.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { definition, evaluation, MERGE_TOPIC, survivor, upTo } from '../support/samples.js';

const kept = (broker, id) => async () => eventNumbers(await broker.ok('GET', `/fhir/Subscription/${id}/$events`));

test('delivered events expire; undelivered ones and dead letters do not', async () => {
  const answer = onEvents(({ number }) => [200, 422, 200, 503][number - 1]);
  const { broker, ehr, id } = await startScene({ settings: { BROKER_EVENT_RETENTION: '200ms' }, answer });
  await broker.alerts(4);
  await expect.poll(kept(broker, id)).toEqual([2, 4]);

  ehr.answer = () => 200;
  await broker.ok('POST', `/fhir/Subscription/${id}/$resend`);
  await Promise.all([ehr.event(2), ehr.event(4)]);
  await expect.poll(kept(broker, id)).toEqual([]);
  expect(await broker.redis().keys('*:event:*')).toEqual([]);
  await broker.alert('next');
  expect((await ehr.event(5)).bundle.entry[1].resource.id).toBe('next');
});

test('after deletion and retention, nothing of a subscription remains, and another keeps its events', async () => {
  const answer = onEvents(({ number }) => [200, 400][number - 1] ?? 503);
  const { broker, ehr, id } = await startScene({
    settings: { BROKER_EVENT_RETENTION: '500ms' },
    answer,
    heartbeat: 3600,
  });
  const stuck = await broker.subscribe(await startReceiver(onEvents(() => 503)));
  const entry = upTo(600).map((n) => ({
    resource: evaluation(`e${n}`, 'accepted'),
    request: { method: 'PUT', url: `RiskAssessment/e${n}` },
  }));
  await broker.ok('POST', '/fhir', { resourceType: 'Bundle', type: 'transaction', entry });
  await expect.poll(ehr.attempts).toContain(3);

  await broker.ok('DELETE', `/fhir/Subscription/${id}`);
  await expect.poll(async () => (await broker.get(`/fhir/Subscription/${id}`)).status).toBe(404);
  expect(await kept(broker, stuck)()).toEqual(upTo(100));

  await broker.ok('DELETE', `/fhir/Subscription/${stuck}`);
  const redis = broker.redis();
  const left = async () => (await redis.keys('maia:1:{default}:*')).map((key) => key.split(':')[3]);
  await expect
    .poll(async () => [...new Set(await left())].sort())
    .toEqual(['audit', 'index', 'resource', 'roster', 'terms', 'written']);
  await expect.poll(() => redis.keys('maia:1:queue:delivery:default*')).toEqual([]);
  expect(await redis.xlen('maia:1:queue:delivery:events')).toBeLessThan(5);
});

test('a process that missed a deletion for the whole retention still matches rightly', async () => {
  const { broker, ehr, id } = await startScene({ settings: { BROKER_EVENT_RETENTION: '100ms' } });
  await broker.alert('a');
  const later = await broker.subscribe(await startReceiver());
  await broker.ok('DELETE', `/fhir/Subscription/${id}`);
  await expect.poll(async () => (await broker.get(`/fhir/Subscription/${id}`)).status).toBe(404);
  await broker.alert('b');
  expect([await broker.count(later), ehr.foci().includes('b')]).toEqual([1, false]);
});

test('resources shrink to stubs that raise no false news; definitions and Devices stay', async () => {
  const { broker, ehr, id } = await startScene({ settings: { BROKER_RESOURCE_RETENTION: '300ms' } });
  const merges = await broker.subscribe(ehr, { topic: MERGE_TOPIC });
  await Promise.all([broker.alert('accepted'), broker.alert('deleted'), broker.store(evaluation('open'))]);
  await broker.store(survivor('p', ['1'], { name: [{ family: 'Beispiel' }] }));
  const paths = [
    'RiskAssessment/accepted',
    'RiskAssessment/deleted',
    'RiskAssessment/open',
    'Patient/p',
    'Basic/aki-rule',
    'Device/maia',
  ];
  const statuses = () => Promise.all(paths.map(async (path) => (await broker.get(`/fhir/${path}`)).status));
  await expect.poll(statuses).toEqual([410, 410, 410, 410, 200, 200]);

  await broker.alert('accepted');
  await broker.store(survivor('p', ['1']));
  expect([await broker.count(id), await broker.count(merges)]).toEqual([2, 1]);
  await broker.alert('open');
  await broker.ok('DELETE', '/fhir/RiskAssessment/deleted');
  await broker.alert('deleted');
  expect(await broker.count(id)).toBe(4);
});

test('a deleted resource is forgotten after its retention', async () => {
  const broker = await startBroker({ BROKER_RESOURCE_RETENTION: '100ms' });
  await broker.store(evaluation('a'));
  await broker.ok('DELETE', '/fhir/RiskAssessment/a');
  const redis = broker.redis();
  await expect.poll(() => redis.keys('*RiskAssessment*')).toEqual([]);
});

test('a malformed resource and a resend that waits hold up no other retention', async () => {
  const { broker, ehr, id } = await startScene({
    settings: { BROKER_RESOURCE_RETENTION: '100ms', BROKER_EVENT_RETENTION: '3s' },
  });
  await broker.store({ resourceType: 'RiskAssessment', id: 'odd', extension: [null] });
  await broker.alert('a');
  await ehr.event(1);
  await broker.ok('POST', `/admin/subscriptions/${id}/pause`);
  await expect.poll(async () => (await broker.post(`/fhir/Subscription/${id}/$resend`)).message).toMatch(/: 1\./);
  const other = await broker.subscribe(await startReceiver());
  await broker.alert('b');
  await expect.poll(kept(broker, other)).toEqual([]);
  expect([await kept(broker, id)(), (await broker.get('/fhir/RiskAssessment/odd')).status]).toEqual([[1, 2], 410]);
});

test('retention counts from delivery, not from the event', async () => {
  const { broker, ehr, id } = await startScene({
    settings: { BROKER_EVENT_RETENTION: '2s' },
    answer: onEvents(() => 503),
  });
  const clock = await broker.subscribe(await startReceiver());
  await broker.alerts(3);
  await expect.poll(kept(broker, clock)).toEqual([]);
  const releasedAt = Date.now();
  ehr.answer = () => 200;
  await expect.poll(kept(broker, id)).not.toContain(3);
  expect(Date.now() - releasedAt).toBeGreaterThanOrEqual(2000);
});

test('a rule that is published anew after its tombstone expired takes the next version, in every process', async () => {
  const { settings } = await sharedSettings();
  const { broker, ehr } = await startScene({ settings: { ...settings, BROKER_RESOURCE_RETENTION: '100ms' } });
  const other = await startBroker(settings, { role: 'api' });
  await other.alert('first');

  const path = `/fhir/${definition().resourceType}/${definition().id}`;
  await broker.ok('DELETE', path);
  await expect.poll(async () => (await broker.get(path)).status).toBe(404);
  expect((await broker.store({ ...definition(), title: 'Published anew' })).meta.versionId).toBe('3');
  await other.alert('second');

  expect((await ehr.event(2)).text).toContain('Published anew');
});
