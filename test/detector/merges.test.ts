import { expect, test } from 'vitest';
import { startScene } from '../support/broker.js';
import { evaluation, MERGE_TOPIC, subscription, survivor } from '../support/samples.js';

const { system } = evaluation('any').subject.identifier;
const number = (value, elements) => ({ system, value, ...elements });
const merged = (other, identifier = [number('555000')]) =>
  survivor('new', [], { identifier, link: [{ type: 'replaces', other }] });
const isFlagged = async (broker, id) => /has been merged/.test(JSON.stringify(await broker.status(id)));

test('a merge flags the subscriptions whose filters name the replaced patient alone', async () => {
  const { broker, ehr, id: unfiltered } = await startScene();
  const FILTERS = {
    'patient:identifier=100234': true,
    [`RiskAssessment?patient:identifier=7,${system}|100234`]: true,
    'patient:identifier=100234,555000': false,
    'patient:identifier=555000': false,
    'patient:identifier=urn:other|100234': false,
    [`patient:identifier=${system}|`]: false,
  };
  const ids = await Promise.all(Object.keys(FILTERS).map((filter) => broker.subscribe(ehr, { filters: [filter] })));
  const onMerges = await broker.subscribe(ehr, { topic: MERGE_TOPIC, filters: ['identifier=100234'] });

  await broker.store(merged({ identifier: number('100234') }, [number('555000'), number('100234')]));
  const flags = await Promise.all([unfiltered, onMerges, ...ids].map((id) => isFlagged(broker, id)));
  expect(flags).toEqual([false, true, ...Object.values(FILTERS)]);
  expect(await broker.count(onMerges)).toBe(1);

  const overview = await broker.get('/admin/overview');
  expect(overview.body.needAttention).toMatchObject(Array(3).fill({ health: 'flawed', flags: ['flawed'] }));
  expect(await broker.metric('subscriptions_flagged', { flag: 'flawed' })).toBe(3);
  expect(overview.text + JSON.stringify(await broker.status(ids[0])) + broker.log()).not.toMatch(/\b(100234|555000)\b/);
});

test('the flag stays through other changes, and goes when the filters follow', async () => {
  const { broker, ehr, id } = await startScene({ filters: ['patient:identifier=100234'] });
  await broker.store(survivor('old', [], { identifier: [number('100234')] }));
  await broker.store(merged({ reference: 'Patient/old' }, [number('555000'), number('100234', { use: 'old' })]));
  const flaggedWith = async (values) => {
    const { _criteria } = subscription(ehr.url, { filters: [`patient:identifier=${values}`] });
    await broker.update(id, { _criteria });
    return isFlagged(broker, id);
  };
  expect(await flaggedWith('100234,7')).toBe(true);
  expect(await flaggedWith('100234,555000')).toBe(false);
});
