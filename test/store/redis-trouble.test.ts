import { expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../bench/support/free-port.js';
import { tenantKey, tenantPrefix } from '../../src/redis/keys.js';
import { RedisHealth } from '../../src/redis/health.js';
import { startBroker, startRedis, startScene } from '../support/broker.js';
import { makeCertificates } from '../support/certificates.js';
import { gate, onEvents, startReceiver } from '../support/receiver.js';
import { evaluation, upTo } from '../support/samples.js';

const readiness = (broker) => async () => (await broker.get('/readyz')).status;

async function expectWritesRefused(broker) {
  await expect.poll(readiness(broker)).toBe(503);
  const { status, headers } = await broker.put(evaluation('refused', 'accepted'));
  expect([status, headers.get('retry-after'), (await broker.get('/healthz')).status]).toEqual([503, '1', 200]);
}

async function sceneOn(redis, options) {
  return startScene({ settings: { REDIS_URL: redis.url }, ...options });
}

test('while Redis is away writes get a 503; afterwards retries and heartbeats resume unaided', async () => {
  const redis = await startRedis();
  const { broker, ehr, id } = await sceneOn(redis, { heartbeat: 1, answer: onEvents(() => 503) });
  await broker.alert('a');
  await expect.poll(() => ehr.attempts().length).toBeGreaterThan(0);
  await redis.kill();
  await expectWritesRefused(broker);

  ehr.answer = () => 200;
  await redis.start();
  await ehr.event(1);
  await expect.poll(() => ehr.requests.at(-1).type).toBe('heartbeat');
  await expect.poll(readiness(broker)).toBe(200);
  expect([(await broker.get('/fhir/RiskAssessment/refused')).status, await broker.count(id)]).toEqual([404, 1]);
});

test('a success that comes while Redis is away is recorded when it is back, not sent again', async () => {
  const redis = await startRedis();
  const answered = gate();
  const { broker, ehr } = await sceneOn(redis, { answer: onEvents(() => answered) });
  await broker.alerts(2);
  await expect.poll(ehr.attempts).toEqual([1]);
  await redis.kill();
  answered.open(200);
  await expect.poll(() => broker.log()).toMatch(/"eventNumber":1,"outcome":"success"/);
  await redis.start();
  await ehr.event(2);
  expect(ehr.attempts()).toEqual([1, 2]);
});

test('a Redis that hangs counts as away', async () => {
  const redis = await startRedis();
  const { broker, ehr } = await sceneOn(redis);
  redis.signal('SIGSTOP');
  await expectWritesRefused(broker);
  redis.signal('SIGCONT');
  await expect.poll(readiness(broker)).toBe(200);
  await broker.alert('a');
  await expect.poll(ehr.foci).toEqual(['a']);
});

test('a read-only Redis refuses writes whole, until it is a primary again', async () => {
  const [redis, other] = await Promise.all([
    startRedis(),
    startRedis('--requirepass', 'keeps-the-replica-from-syncing'),
  ]);
  const { broker, ehr } = await sceneOn(redis);
  await redis.client().replicaof('127.0.0.1', other.port);
  await expectWritesRefused(broker);
  await redis.client().replicaof('NO', 'ONE');
  await expect.poll(async () => (await broker.put(evaluation('a', 'accepted'))).status).toBeLessThan(300);
  await expect.poll(ehr.foci).toEqual(['a']);
});

test('above the high-water mark new writes are refused, while delivery and deletion go on', async () => {
  const redis = await startRedis('--maxmemory', '24mb');
  const { broker, ehr, id } = await sceneOn(redis, { answer: onEvents(() => 503) });
  const bulky = (resource) => (resource.note = [{ text: 'x'.repeat(200_000) }]);
  let stored = 0;
  while ((await broker.put(evaluation(`e${stored}`, 'accepted', bulky))).status === 201) stored += 1;
  // Right at the mark, Redis's buffers would take it back and forth across.
  await redis.client().setrange('ballast', 1_500_000, 'x');
  expect((await broker.put(evaluation('refused', 'accepted'))).message).toMatch(/over 85 % of its maxmemory/);
  await expectWritesRefused(broker);

  ehr.answer = () => 200;
  await ehr.event(stored);
  expect(await broker.count(id)).toBe(stored);
  for (let index = 0; index < stored; index += 1) await broker.ok('DELETE', `/fhir/RiskAssessment/e${index}`);
  await expect.poll(readiness(broker)).toBe(200);
});

/** The tenant's keys with their values, but for the audit trail, which is written in the background. */
async function storedData(client) {
  const keys = (await client.keys(`${tenantPrefix('default')}*`)).filter((key) => !/:(audit|attempts):/.test(key));
  // A turn starts beside each commit. Where that fails, the turn finds nothing, and leaves only the end of its lease.
  const contentOf = async (key) =>
    key.includes(':subscription:') ? { ...(await client.hgetall(key)), leaseUntil: '' } : client.dumpBuffer(key);
  return Object.fromEntries(await Promise.all(keys.map(async (key) => [key, await contentOf(key)])));
}

test('a Redis that is quite full by the time of the commit stores nothing of it, and work resumes once it has room', async () => {
  const redis = await startRedis();
  const client = redis.client();
  const { broker, ehr, id } = await sceneOn(redis);
  await expect.poll(() => client.sismember(tenantKey('default', 'idle'), id)).toBe(1);
  const before = await storedData(client);

  // Redis fills up just after the broker has found room in it, so that only the commit script can refuse.
  const { requireRoom } = RedisHealth.prototype;
  const check = vi.spyOn(RedisHealth.prototype, 'requireRoom').mockImplementationOnce(async function () {
    await requireRoom.call(this);
    await client.config('SET', 'maxmemory', '1');
  });
  onTestFinished(() => check.mockRestore());
  expect(await broker.put(evaluation('refused', 'accepted'))).toMatchObject({
    status: 503,
    message: expect.stringMatching(/OOM command not allowed/),
  });
  await expectWritesRefused(broker);
  await expect.poll(() => storedData(client)).toEqual(before);

  await client.config('SET', 'maxmemory', '0');
  await broker.alert('a');
  await expect.poll(ehr.foci).toEqual(['a']);
  expect([(await broker.get('/fhir/RiskAssessment/refused')).status, await broker.count(id)]).toEqual([404, 1]);
});

test("heartbeats go on after the queue's keys are lost", async () => {
  const redis = await startRedis();
  const { ehr } = await sceneOn(redis, { heartbeat: 3 });
  const client = redis.client();
  await client.eval("for _, key in ipairs(redis.call('KEYS', 'maia:1:queue:*')) do redis.call('DEL', key) end", 0);
  await expect.poll(() => ehr.of('heartbeat')).not.toEqual([]);
});

test('at start, eviction and a newer format are refused, and a missing append-only file is warned of', async () => {
  const redis = await startRedis('--maxmemory-policy', 'allkeys-lru', '--appendonly', 'no');
  const settings = { REDIS_URL: redis.url };
  await expect(startBroker(settings)).rejects.toThrow(/evicts keys \(allkeys-lru\).*noeviction/);
  await redis.client().config('SET', 'maxmemory-policy', 'noeviction');
  const broker = await startBroker(settings);
  expect(broker.log()).toMatch(/no append-only file/);
  await broker.stop();
  await redis.client().set('maia:format', '4');
  await expect(startBroker(settings)).rejects.toThrow(/format 4.*use a newer maia-broker/);
});

test('a managed Redis works: TLS, an ACL user held to our keys, and no CONFIG', async () => {
  const { ca, server } = makeCertificates();
  const port = await freePort();
  const tls = [
    '--tls-port',
    `${port}`,
    '--tls-cert-file',
    server.certFile,
    '--tls-key-file',
    server.keyFile,
    '--tls-auth-clients',
    'no',
  ];
  const redis = await startRedis(...tls, '--rename-command', 'CONFIG', '');
  await redis.client().acl('SETUSER', 'broker', 'on', '>p@ss/word', '~maia:*', '+@all', '-@dangerous', '+info');
  const settings = { REDIS_URL: `rediss://broker:p%40ss%2Fword@127.0.0.1:${port}/2`, BROKER_CA_FILE: ca.certFile };

  await expect(startBroker({ ...settings, BROKER_CA_FILE: '' })).rejects.toThrow(/UNABLE_TO_VERIFY/);
  await expect(startBroker({ ...settings, REDIS_URL: settings.REDIS_URL.replace('word', 'x') })).rejects.toThrow(
    /WRONGPASS/,
  );
  const { broker, ehr } = await startScene({ settings, heartbeat: 3 });
  await broker.alert('a');
  await expect.poll(() => [ehr.foci(), ehr.of('heartbeat').length > 0]).toEqual([['a'], true]);
});

test.each([0, 1])(
  'above maxmemory, with %i replicas, retries, deletions and retention go on and make room',
  async (replicas) => {
    const redis = await startRedis('--repl-diskless-sync-delay', '0');
    if (replicas > 0) await startRedis('--replicaof', '127.0.0.1', `${redis.port}`);
    const client = redis.client();
    await client.set('synced', '');
    await expect.poll(() => client.wait(replicas, 100)).toBe(replicas);
    const settings = {
      REDIS_URL: redis.url,
      BROKER_REDIS_MIN_REPLICAS: `${replicas}`,
      BROKER_EVENT_RETENTION: '100ms',
    };
    const { broker: first, ehr } = await startScene({ settings, answer: onEvents(() => 503) });
    const abandoned = await first.subscribe(await startReceiver(onEvents(() => 503)));
    await first.alerts(5);
    await first.stop();

    await client.config('SET', 'maxmemory', '1');
    const broker = await startBroker(settings);
    await expect.poll(() => broker.metric('backlog_events')).toBe(10);
    expect((await broker.ok('GET', '/admin/overview')).warnings).toEqual([
      expect.stringMatching(/^New alerts are refused/),
    ]);
    ehr.answer = () => 200;
    await ehr.event(5);
    await broker.ok('DELETE', `/fhir/Subscription/${abandoned}`);
    for (const number of upTo(5)) await broker.ok('DELETE', `/fhir/RiskAssessment/e${number}`);
    await expect.poll(() => client.keys('*:event:*')).toEqual([]);
    expect([ehr.numbers(), await client.hexists('maia:1:{default}:resource:RiskAssessment/e1', 'sealed')]).toEqual([
      upTo(5),
      0,
    ]);
  },
);
