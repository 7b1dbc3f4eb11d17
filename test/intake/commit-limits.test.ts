// A transaction that would hold Redis up for seconds is refused whole, and says how to go on.
import { expect, test } from 'vitest';
import { indexBudget } from '../../src/store/commit/limits.js';
import { startScene } from '../support/broker.js';
import { definition, evaluation } from '../support/samples.js';

test('alerts that would each hold a copy of one huge definition', async () => {
  const { broker, id } = await startScene();
  await broker.store({ ...definition(), code: { text: 'x'.repeat(2_000_000) } });
  const entry = Array.from({ length: 70 }, (_, index) => ({
    resource: evaluation(`e${index}`, 'accepted'),
    request: { method: 'PUT', url: `RiskAssessment/e${index}` },
  }));

  const { status, body } = await broker.post('/fhir', { resourceType: 'Bundle', type: 'transaction', entry });
  expect([status, JSON.stringify(body)]).toEqual([413, expect.stringContaining('over 128 MiB; split it')]);
  expect(await broker.count(id)).toBe(0);
  await broker.ok('POST', '/fhir', { resourceType: 'Bundle', type: 'transaction', entry: entry.slice(0, 1) });
  expect(await broker.count(id)).toBe(1);
});

test('more numbers than the index can take at once', () => {
  const spend = indexBudget();
  spend(Array(99_999).fill('term').join(' '));
  spend('');
  spend('last');
  expect(() => spend('more')).toThrow(/over 100000 times; split it/);
});
