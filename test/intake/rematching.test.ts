// A subscription that changes while a write is under way costs that write its matching, and no more.
import { expect, onTestFinished, test } from 'vitest';
import { startScene } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';
import { evaluation } from '../support/samples.js';

function transactionOf(count) {
  const entry = Array.from({ length: count }, (_, index) => ({
    resource: evaluation(`t${index}`, 'accepted'),
    request: { method: 'PUT', url: `RiskAssessment/t${index}` },
  }));
  return { resourceType: 'Bundle', type: 'transaction', entry };
}

test('a transaction is read once, however often it must be matched, and reaches a new subscriber whole or not at all', async () => {
  const { broker, id } = await startScene();
  const ehr = await startReceiver();
  const monitor = await broker.redis().monitor();
  onTestFinished(() => monitor.disconnect());
  const seen = { reads: 0, commits: 0, end: false };
  monitor.on('monitor', (_, [command, key, , , args = ''], source) => {
    if (source === 'lua') return;
    if (command === 'hmget' && key.endsWith('resource:RiskAssessment/t0')) seen.reads += 1;
    if (command === 'evalsha' && args.includes('"RiskAssessment/t0":0')) seen.commits += 1;
    if (command === 'echo') seen.end = true;
  });

  const stored = broker.ok('POST', '/fhir', transactionOf(60));
  const late = [];
  for (let count = 0; count < 3; count += 1) late.push(await broker.register(ehr.url));
  await stored;
  await broker.redis().echo('end');
  await expect.poll(() => seen.end).toBe(true);

  expect(seen.commits).toBeGreaterThan(1);
  expect(seen.reads).toBe(1);
  expect(await broker.count(id)).toBe(60);
  for (const each of late) expect([0, 60]).toContain(await broker.count(each));
});
