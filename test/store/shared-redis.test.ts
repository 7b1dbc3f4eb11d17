import { expect, test } from 'vitest';
import { inLanes } from '../../bench/support/waiting.js';
import { sharedSettings, spawnBroker, startBroker } from '../support/broker.js';
import { gate, onEvents, startReceiver } from '../support/receiver.js';
import { upTo } from '../support/samples.js';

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
