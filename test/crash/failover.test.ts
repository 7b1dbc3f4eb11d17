import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../bench/support/free-port.js';
import { redisChild } from '../../bench/support/processes.js';
import {
  redisClient,
  runCommand,
  SECRET_KEY,
  startBroker,
  startRedis,
  startScene,
  tempFile,
  tempFolder,
} from '../support/broker.js';
import { makeCertificates } from '../support/certificates.js';
import { startReceiver } from '../support/receiver.js';
import { device, evaluation, upTo } from '../support/samples.js';

async function replicated(count) {
  const primary = await startRedis('--repl-diskless-sync-delay', '0');
  const replicas = await Promise.all(
    upTo(count).map(() => startRedis('--replicaof', '127.0.0.1', `${primary.port}`, '--repl-diskless-sync-delay', '0')),
  );
  const client = primary.client();
  const synced = async () => {
    await client.set('synced', '');
    await expect.poll(() => client.wait(count, 100)).toBe(count);
  };
  await synced();
  return { primary, replicas, synced };
}

async function startSentinel(primary, { more = [], view = 'slaves=2,sentinels=3', quorum = 2 } = {}) {
  const [port, folder] = [await freePort(), tempFolder()];
  const lines = [
    `port ${port}`,
    'bind 127.0.0.1',
    `sentinel monitor maia 127.0.0.1 ${primary.port} ${quorum}`,
    'sentinel down-after-milliseconds maia 2000',
    'sentinel failover-timeout maia 3000',
    ...more,
  ];
  const sentinel = await redisChild(
    folder,
    [tempFile('sentinel.conf', lines.join('\n'), folder), '--sentinel'],
    /\+monitor/,
  );
  onTestFinished(() => sentinel.kill());
  const client = redisClient(port);
  await expect.poll(async () => (await client.info('sentinel')).includes(view)).toBe(true);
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
  expect([await broker.count(id), await broker.metric('store_loss_open')]).toEqual([60, 0]);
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

test('a promoted replica that evicts keys gets no alert until that is mended', async () => {
  const { primary, replicas, synced } = await replicated(1);
  const promoted = replicas[0].client();
  await promoted.config('SET', 'maxmemory-policy', 'allkeys-lru');
  const sentinel = await startSentinel(primary, { view: 'slaves=1', quorum: 1 });
  const { broker, ehr } = await startScene({ settings: { REDIS_SENTINELS: sentinel, REDIS_SENTINEL_NAME: 'maia' } });
  await synced();
  await primary.kill();

  const statuses = new Set();
  const write = async () => {
    const { status, message } = await broker.put(evaluation('refused', 'accepted'));
    statuses.add(status);
    return message;
  };
  await expect.poll(write, { interval: 1 }).toMatch(/Redis evicts keys \(allkeys-lru\).*noeviction/);
  expect([[...statuses], (await broker.get('/readyz')).status]).toEqual([[503], 503]);

  await promoted.config('SET', 'maxmemory-policy', 'noeviction');
  await expect.poll(async () => (await broker.get('/readyz')).status).toBe(200);
  await broker.alert('a');
  await expect.poll(ehr.foci).toEqual(['a']);
});

test('sentinels and a Redis that want a client certificate and ACL users serve every kind of connection', async () => {
  const { ca, server, client } = makeCertificates();
  const tlsOn = (port) => [
    `tls-port ${port}`,
    `tls-cert-file ${server.certFile}`,
    `tls-key-file ${server.keyFile}`,
    `tls-ca-cert-file ${ca.certFile}`,
  ];
  const [redisPort, port, folder] = [await freePort(), await freePort(), tempFolder()];
  await startRedis(...tlsOn(redisPort).flatMap((line) => `--${line}`.split(' ')));
  const lines = [
    ...['port 0', 'bind 127.0.0.1', ...tlsOn(port), 'tls-replication yes', 'user default off'],
    'user broker on >secret +sentinel|get-master-addr-by-name +sentinel|sentinels +subscribe &+switch-master',
    'user idle on >secret',
    `sentinel monitor maia 127.0.0.1 ${redisPort} 1`,
  ];
  const sentinel = await redisChild(
    folder,
    [tempFile('sentinel.conf', lines.join('\n'), folder), '--sentinel'],
    /\+monitor/,
  );
  onTestFinished(() => sentinel.kill());
  const settings = {
    REDIS_URL: 'rediss://ignored',
    REDIS_SENTINELS: `127.0.0.1:${port}`,
    REDIS_SENTINEL_NAME: 'maia',
    REDIS_SENTINEL_USERNAME: 'broker',
    REDIS_SENTINEL_PASSWORD: 'secret',
    BROKER_CA_FILE: ca.certFile,
    BROKER_CLIENT_CERT_FILE: client.certFile,
    BROKER_CLIENT_KEY_FILE: client.keyFile,
    BROKER_PUBLIC_URL: 'http://127.0.0.1',
    BROKER_SECRET_KEY: SECRET_KEY,
  };

  // Only BullMQ can wake a worker in another process.
  const [api] = await Promise.all(['api', 'worker'].map((role) => startBroker(settings, { role })));
  const ehr = await startReceiver();
  await api.seed();
  await api.subscribe(ehr);
  await api.alert('a');
  await expect.poll(ehr.foci).toEqual(['a']);
  expect(await runCommand(['backup', 'file'], settings)).toMatchObject({ code: 0, stderr: '' });

  const faults = [
    [
      { REDIS_SENTINEL_USERNAME: '', REDIS_SENTINEL_PASSWORD: '' },
      /want a login \(NOAUTH\); set REDIS_SENTINEL_USERNAME/,
    ],
    [{ REDIS_SENTINEL_USERNAME: '' }, /refuse the login \(WRONGPASS\); check REDIS_SENTINEL_USERNAME/],
    [{ REDIS_SENTINEL_USERNAME: 'idle' }, /lacks a right \(NOPERM\); allow it \+sentinel/],
    [
      { BROKER_CLIENT_CERT_FILE: '', BROKER_CLIENT_KEY_FILE: '' },
      /wants a client certificate.*BROKER_CLIENT_CERT_FILE/,
    ],
  ];
  await Promise.all(
    faults.map(([wrong, cause]) => expect(startBroker({ ...settings, ...wrong })).rejects.toThrow(cause)),
  );
});
