import { expect, test } from 'vitest';
import { inLanes } from '../../bench/support/waiting.js';
import { spawnBroker, startBroker, startRedis } from '../support/broker.js';
import { gate, never, onEvents, startReceiver } from '../support/receiver.js';
import { evaluation, upTo } from '../support/samples.js';

async function sharedSettings() {
  const redis = await startRedis();
  return { redis, settings: { REDIS_URL: redis.url, BROKER_PUBLIC_URL: 'http://127.0.0.1' } };
}

test('killing the broker and Redis amid 500 writes loses none, and repeating the unanswered adds no event', async () => {
  const { redis, settings } = await sharedSettings();
  const broker = await spawnBroker(settings);
  const ehr = await startReceiver();
  await broker.seed();
  const id = await broker.subscribe(ehr);

  const unanswered = [];
  let restarted;
  await inLanes(500, 8, async (index) => {
    if (index === 150) restarted = broker.process.kill().then(() => broker.process.start());
    if (index === 350)
      restarted = redis
        .kill()
        .then(() => redis.start())
        .then(() => expect.poll(async () => (await broker.get('/readyz')).status).toBe(200));
    const { status } = await broker.put(evaluation(`e${index}`, 'accepted')).catch(() => ({}));
    if (status === 201) return;
    unanswered.push(index);
    await restarted;
  });
  expect(unanswered.length).toBeGreaterThan(0);
  for (const index of unanswered) await broker.alert(`e${index}`);

  expect(await broker.count(id)).toBe(500);
  await ehr.event(500);
  expect([...new Set(ehr.numbers())]).toEqual(upTo(500));
  expect(new Set(ehr.foci()).size).toBe(500);
});

test("a killed worker's event and handshake are taken over by another", async () => {
  const { settings } = await sharedSettings();
  const [api, doomed] = await Promise.all([startBroker(settings, { role: 'api' }), spawnBroker(settings, 'worker')]);
  const [midEvent, midHandshake] = await Promise.all([startReceiver(onEvents(never)), startReceiver(never)]);
  await api.seed();
  await api.subscribe(midEvent, { timeout: 60 });
  const id = await api.register(midHandshake.url, { timeout: 60 });
  await api.alerts(2);
  await expect.poll(() => [midEvent.attempts(), midHandshake.requests.length]).toEqual([[1], 1]);
  expect([(await doomed.get('/readyz')).status, (await doomed.get('/fhir/Subscription')).status]).toEqual([200, 404]);

  await doomed.process.kill();
  midEvent.answer = midHandshake.answer = () => 200;
  await startBroker(settings, { role: 'worker' });
  await Promise.all([midEvent.event(2), midHandshake.event(2)]);
  expect([midEvent.attempts(), (await api.read(id)).status]).toEqual([[1, 1, 2], 'active']);
});

test('a worker that was frozen past its lease changes nothing when it wakes', async () => {
  const { settings } = await sharedSettings();
  const [api, frozen] = await Promise.all([startBroker(settings, { role: 'api' }), spawnBroker(settings, 'worker')]);
  const late = gate();
  const ehr = await startReceiver(onEvents(() => late));
  await api.seed();
  const id = await api.subscribe(ehr, { timeout: 60 });
  await api.alerts(2);
  await expect.poll(ehr.attempts).toEqual([1]);
  frozen.process.signal('SIGSTOP');
  ehr.answer = () => 200;
  late.open(410);

  await startBroker(settings, { role: 'worker' });
  await ehr.event(2);
  frozen.process.signal('SIGCONT');
  expect(await frozen.process.kill('SIGTERM')).toBe(0);
  expect([ehr.attempts(), (await api.read(id)).status]).toEqual([[1, 1, 2], 'active']);
});

test('SIGTERM finishes and records the request in flight, starts no other, and exits with 0', async () => {
  const { settings } = await sharedSettings();
  const broker = await spawnBroker(settings);
  const answered = gate();
  const ehr = await startReceiver(onEvents(() => answered));
  await broker.seed();
  await broker.subscribe(ehr);
  await broker.alerts(2);
  await expect.poll(ehr.attempts).toEqual([1]);

  const exit = broker.process.kill('SIGTERM');
  await expect.poll(() => broker.process.output).toMatch(/finishing what is in flight/);
  answered.open(200);
  expect([await exit, ehr.attempts()]).toEqual([0, [1]]);
  await broker.process.start();
  await ehr.event(2);
  expect(ehr.attempts()).toEqual([1, 2]);
});

test('200 events through two brokers and a restart are numbered 1 to 200, and sent one at a time', async () => {
  const { settings } = await sharedSettings();
  const brokers = await Promise.all([startBroker(settings), startBroker(settings)]);
  const ehr = await startReceiver(onEvents(() => (ehr.attempts().length === 1 ? 500 : 200)));
  await brokers[0].seed();
  await brokers[1].subscribe(ehr);
  await inLanes(100, 6, (index) => brokers[index % 2].alert(`a${index}`));
  await brokers[0].stop();
  brokers[0] = await startBroker(settings);
  await inLanes(100, 6, (index) => brokers[index % 2].alert(`b${index}`));
  await ehr.event(200);
  expect([ehr.attempts(), ehr.mostInFlight]).toEqual([[1, ...upTo(200)], 1]);
});

test('two brokers and five updates give one heartbeat a period, none before the handshake or after deletion', async () => {
  const { settings } = await sharedSettings();
  const brokers = await Promise.all([startBroker(settings), startBroker(settings)]);
  const [ehr, clock] = await Promise.all([startReceiver(), startReceiver()]);
  const id = await brokers[0].subscribe(ehr, { heartbeat: 1 });
  for (const round of upTo(5)) await brokers[round % 2].update(id, { reason: `update ${round}` });
  await expect.poll(() => ehr.of('heartbeat').length).toBe(3);
  await brokers[1].ok('DELETE', `/fhir/Subscription/${id}`);
  const deletedAt = Date.now();
  await brokers[0].subscribe(clock, { heartbeat: 1 });
  await expect.poll(() => clock.of('heartbeat').length).toBeGreaterThan(1);

  const times = ehr.requests.map(({ at }) => at);
  expect(ehr.requests[0].type).toBe('handshake');
  expect(Math.min(...times.slice(1).map((at, index) => at - times[index]))).toBeGreaterThanOrEqual(1000);
  expect(times.filter((at) => at > deletedAt + 1000)).toEqual([]);
});

test('a lost wake-up is found', async () => {
  const { redis, settings } = await sharedSettings();
  const api = await startBroker(settings, { role: 'api' });
  const ehr = await startReceiver();
  await api.seed();
  await api.register(ehr.url);
  await api.alert('a');
  const client = redis.client();
  await expect.poll(() => client.llen('maia:1:queue:delivery:wait')).toBe(1);
  await client.del(await client.keys('maia:1:queue:*'));
  await startBroker(settings, { role: 'worker' });
  expect((await ehr.event(1)).status).toBe(200);
});

test('a success closes only the event that was sent, even if a failover has given its number to another', async () => {
  const { redis, settings } = await sharedSettings();
  const broker = await startBroker(settings);
  const answered = gate();
  const ehr = await startReceiver(onEvents(() => answered));
  await broker.seed();
  const id = await broker.subscribe(ehr);
  await broker.alert('lost');
  await expect.poll(ehr.attempts).toEqual([1]);
  // As on a replica that has the lease but not the event.
  await redis.client().rpop(`maia:1:{default}:log:${id}`);
  await broker.alert('acknowledged-afterwards');
  answered.open(200);
  await expect.poll(ehr.foci).toEqual(['lost', 'acknowledged-afterwards']);
});
