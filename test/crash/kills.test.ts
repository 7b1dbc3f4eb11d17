import { expect, test } from 'vitest';
import { inLanes } from '../../bench/support/waiting.js';
import { sharedSettings, spawnBroker, startBroker } from '../support/broker.js';
import { gate, never, onEvents, startReceiver } from '../support/receiver.js';
import { evaluation, upTo } from '../support/samples.js';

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
