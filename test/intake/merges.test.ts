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

test('a merge is noticed however its two sides name each other', async () => {
  const { broker, ehr } = await startScene();
  const patient = (id, identifier, type, other) => survivor(id, [], { identifier, link: type && [{ type, other }] });
  const shared = { system: 'urn:insurer', value: 'shared' };
  const obsolete = (old, ...link) => patient(old, [number(old), shared], ...link);
  const replacing = (old, other, ...kept) => patient(`${old}-new`, [number('new'), shared, ...kept], 'replaces', other);
  const to = (id) => ({ reference: `Patient/${id}` });
  const CASES = {
    stored: [1, (old) => [obsolete(old), replacing(old, to(old))]],
    kept: [1, (old) => [obsolete(old), replacing(old, to(old), number(old))]],
    marked: [1, (old) => [replacing(old, to(old), number(old, { use: 'old' }))]],
    later: [0, (old) => [replacing(old, to(old)), obsolete(old, 'replaced-by', to(`${old}-new`))]],
    systemless: [0, (old) => [replacing(old, { identifier: { value: old } })]],
    alone: [0, (old) => [obsolete(old, 'replaced-by', { identifier: number('new') })]],
  };
  const subscribe = (value) => broker.subscribe(ehr, { topic: MERGE_TOPIC, filters: [`identifier=${value}`] });
  const onInsurer = await subscribe('urn:insurer|shared');
  for (const [old, [events, writes]] of Object.entries(CASES)) {
    const id = await subscribe(`${system}|${old}`);
    let warned = false;
    for (const resource of writes(old)) {
      const { headers } = await broker.put(resource);
      warned ||= /no known number/.test(headers.get('warning'));
    }
    expect.soft([await broker.count(id), await isFlagged(broker, id)], old).toEqual([events, true]);
    expect.soft(warned, old).toBe(['marked', 'later', 'systemless'].includes(old));
  }
  expect(await isFlagged(broker, onInsurer)).toBe(false);
});
