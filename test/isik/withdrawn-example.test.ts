import { expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { startScene } from '../support/broker.js';
import { evaluation } from '../support/samples.js';

const WITHDRAWN = 'https://maia-broker.example/fhir/SubscriptionTopic/alert-withdrawn';

test('the example topic fires once when an acceptance is taken back, and at no other time', async () => {
  const settings = { BROKER_TOPICS_DIR: packagePath('examples', 'topics') };
  const filters = ['patient:identifier=100234', 'account=2026004711', 'code=aki'];
  const { broker, ehr, id } = await startScene({ settings, topic: WITHDRAWN, filters });
  const amended = (resource) => (resource.status = 'amended');
  const counts = [];
  for (const [review, change] of [
    ['open'],
    ['accepted'],
    ['accepted', amended],
    ['rejected'],
    ['open'],
    ['accepted'],
    ['open'],
  ]) {
    await broker.store(evaluation('a', review, change));
    counts.push(await broker.count(id));
  }
  await broker.alert('b');
  await broker.ok('DELETE', '/fhir/RiskAssessment/b');
  expect([...counts, await broker.count(id)]).toEqual([0, 0, 0, 1, 1, 1, 2, 2]);
  expect((await ehr.event(1)).bundle.entry[1].resource.extension[0].valueCoding.code).toBe('rejected');
});
