// The promised takeover time, held to what Redis stores. test/crash/ kills a worker and sees the takeover itself.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { tenantKey } from '../../src/redis/keys.js';
import { LEASE_MS, NOTICE_MS, TAKEOVER_MS } from '../../src/store/schedule/leases.js';
import { SWEEP_MS } from '../../src/store/schedule/sweeps.js';
import { startScene } from '../support/broker.js';
import { never, onEvents } from '../support/receiver.js';

const PROMISED_MS = 15_000;

test('the lease and the sweep, as Redis has them, let another worker take over within the promised time', async () => {
  const { broker, ehr, id } = await startScene({ answer: onEvents(never), timeout: 60 });
  const client = broker.redis();
  await expect.poll(() => client.sismember(tenantKey('default', 'idle'), id)).toBe(1);
  const beforeClaim = Date.now();
  await broker.alert('a');
  await expect.poll(ehr.attempts).toEqual([1]);
  const leaseEnd = await client.hget(tenantKey('default', 'subscription', id), 'leaseUntil');
  const foundBySweep = await client.zscore(tenantKey('default', 'due'), id);
  const afterClaim = Date.now();
  // However slow the machine, the lease was taken or renewed between these two instants.
  for (const time of [leaseEnd, foundBySweep]) {
    expect(time - LEASE_MS).toBeGreaterThanOrEqual(beforeClaim);
    expect(time - LEASE_MS).toBeLessThanOrEqual(afterClaim);
  }

  // One sweep finds the end of the lease, and another that of the notice.
  expect(TAKEOVER_MS + 2 * SWEEP_MS).toBeLessThanOrEqual(PROMISED_MS);
});

test('the guarantees name that time, and the lease and the sweep that it rests on', () => {
  const row =
    /resume within (\d+) s +\| A lease lasts (\d+) s and its notice (\d+) s, and a sweep runs every (?:second|(\d+) s)/;
  const [, promised, lease, notice, sweep = 1] = row.exec(readFileSync(packagePath('docs/guarantees.md'), 'utf8'));
  expect([promised, lease, notice, sweep].map((seconds) => seconds * 1000)).toEqual([
    PROMISED_MS,
    LEASE_MS,
    NOTICE_MS,
    SWEEP_MS,
  ]);
});
