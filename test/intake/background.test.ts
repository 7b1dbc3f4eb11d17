import { expect, onTestFinished, test, vi } from 'vitest';
import { Retries } from '../../src/alerts/waiting-room.js';
import { startBroker } from '../support/broker.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { evaluation, upTo } from '../support/samples.js';

test("a fault in one tenant's data is logged with its name, and another tenant's retries go on", async () => {
  // A retry that is this far ahead gets its job from the sweep alone.
  const broker = await startBroker({ BROKER_RETRY_SCHEDULE: '2500ms' });
  await (await broker.as('publisher', 'maia', { tenant: 'damaged' })).seed();
  await broker.redis().set('maia:1:{damaged}:due', 'of the wrong type');
  const ehr = await startReceiver(onEvents(() => (ehr.attempts().length === 1 ? 503 : 200)));
  await Promise.all([broker.seed(), broker.subscribe(ehr)]);
  await broker.alert('a');
  await ehr.event(1);
  expect(broker.log()).toMatch(/"task":"sweep","tenant":"damaged".*one tenant's data/);
});

test('tries that fail are rationed, but neither those that succeed nor those of the first in a line or the newest', async () => {
  let now = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  const due = async (tenant, kind, which, limit) =>
    (which === 'first' ? ['first'] : upTo(limit)).map((name) => ({ name }));
  const list = async () => [
    { name: 'newest', retryAt: 0 },
    { name: 'new, and not due', retryAt: Infinity },
  ];
  const retries = new Retries({ waiting: { due, list } }, 'relayed');
  const triesIn = async (steps, succeeds) => {
    const tried = [];
    for (let step = 0; step < steps; step += 1)
      await retries.step('default', async (entries) => entries.map((each) => tried.push(each) && succeeds));
    const urgent = tried.filter(({ name }) => typeof name === 'string');
    return [urgent.length, tried.length - urgent.length];
  };
  expect(await triesIn(100, false)).toEqual([200, 8]);
  now += 1000;
  expect(await triesIn(100, false)).toEqual([200, 4]);
  now += 250;
  expect(await triesIn(100, true)).toEqual([200, 100]);
});

test('a refused alert that is given up stays on record under its id, and is listed only on request', async () => {
  const broker = await startBroker();
  const search = async (criteria) => (await broker.ok('POST', '/admin/alerts/search', criteria)).alerts;
  expect((await broker.put(evaluation('a', 'accepted'))).status).toBe(422);
  const [{ id }] = await search({ state: 'refused' });
  await broker.ok('DELETE', '/admin/refusals/RiskAssessment/a');
  expect(await broker.ok('GET', `/admin/alerts/${id}`)).toMatchObject({ id, state: 'given-up', deliveries: [] });
  expect([await search({}), await search({ state: 'given-up' })]).toMatchObject([[], [{ id }]]);
});
