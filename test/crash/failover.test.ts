import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../bench/support/free-port.js';
import { redisChild } from '../../bench/support/processes.js';
import { redisClient, startRedis, startScene, tempFile, tempFolder } from '../support/broker.js';
import { device, evaluation, upTo } from '../support/samples.js';

async function replicated(count) {
  const primary = await startRedis('--repl-diskless-sync-delay', '0');
  const replicas = await Promise.all(
    upTo(count).map(() => startRedis('--replicaof', '127.0.0.1', `${primary.port}`, '--repl-diskless-sync-delay', '0')),
  );
  const client = primary.client();
  await client.set('synced', '');
  await expect.poll(() => client.wait(count, 100)).toBe(count);
  return { primary, replicas };
}

async function startSentinel(primary) {
  const [port, folder] = [await freePort(), tempFolder()];
  const lines = [
    `port ${port}`,
    'bind 127.0.0.1',
    `sentinel monitor maia 127.0.0.1 ${primary.port} 2`,
    'sentinel down-after-milliseconds maia 2000',
    'sentinel failover-timeout maia 3000',
  ];
  const sentinel = await redisChild(
    folder,
    [tempFile('sentinel.conf', lines.join('\n'), folder), '--sentinel'],
    /\+monitor/,
  );
  onTestFinished(() => sentinel.kill());
  const client = redisClient(port);
  await expect.poll(async () => (await client.info('sentinel')).includes('slaves=2,sentinels=3')).toBe(true);
  return `127.0.0.1:${port}`;
}

test('a failover amid writes loses no acknowledged alert and reuses no number', async () => {
  const { primary } = await replicated(2);
  const sentinels = await Promise.all(upTo(3).map(() => startSentinel(primary)));
  const settings = { REDIS_SENTINELS: sentinels.join(), REDIS_SENTINEL_NAME: 'maia', BROKER_REDIS_MIN_REPLICAS: '1' };
  const { broker, ehr, id } = await startScene({ settings });

  const statuses = new Set();
  for (const number of upTo(60)) {
    if (number === 30) primary.signal('SIGKILL');
    const write = async () => {
      const { status } = await broker.put(evaluation(`e${number}`, 'accepted'));
      statuses.add(status);
      return status;
    };
    await expect.poll(write).toBeLessThan(300);
  }
  await ehr.event(60);
  expect(statuses).toContain(503);
  expect(await broker.count(id)).toBe(60);
  expect([...new Set(ehr.events().map(({ number, bundle }) => `${number} ${bundle.entry[1].resource.id}`))]).toEqual(
    upTo(60).map((n) => `${n} e${n}`),
  );
});

test('without its replica nothing is acknowledged, not even a repeat, and nothing is delivered', async () => {
  const { primary, replicas } = await replicated(1);
  const settings = { REDIS_URL: primary.url, BROKER_REDIS_MIN_REPLICAS: '1' };
  const { broker, ehr } = await startScene({ settings });
  await broker.alert('before');
  await ehr.event(1);
  replicas[0].signal('SIGSTOP');

  const alert = evaluation('a', 'accepted');
  for (const resource of [alert, alert, device()]) {
    expect(await broker.put(resource)).toMatchObject({
      status: 503,
      message: expect.stringMatching(/0 of 1 required replicas/),
    });
  }
  expect([(await broker.post('/fhir/RiskAssessment/a/$accept')).status, (await broker.get('/readyz')).status]).toEqual([
    503, 503,
  ]);
  expect(ehr.attempts()).toEqual([1]);

  replicas[0].signal('SIGCONT');
  await expect.poll(ehr.foci).toEqual(['before', 'a']);
  expect((await broker.put(alert)).status).toBe(200);
});
