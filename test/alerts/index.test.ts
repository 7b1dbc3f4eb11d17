// The index over time: what retention leaves of it, older data, a key rotation, and all that it has on one patient.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { locateRedis } from '../../src/redis/locate.js';
import { Store } from '../../src/store/store.js';
import { createLogger } from '../../src/telemetry/log.js';
import { about, alertOf, found, PID, search } from '../support/alerts.js';
import { runCommand, SECRET_KEY, startBroker, startScene, tempFolder } from '../support/broker.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { evaluation, survivor } from '../support/samples.js';

const FIXTURES = join(import.meta.dirname, '..', 'store', 'fixtures');
const FOR_GOOD = { BROKER_EVENT_RETENTION: '99999d', BROKER_RESOURCE_RETENTION: '99999d' };
const number = (value) => ({ kind: 'patient', value });

/** The store of a broker that is running on this data folder. */
async function openStore(environment) {
  const settings = parseSettings(environment);
  const redis = await locateRedis(settings, createLogger('silent'));
  onTestFinished(redis.stop);
  const store = await Store.open(redis.address, settings, () => {});
  onTestFinished(() => store.close());
  return store;
}

async function holdingsOf({ about }, tenant, names) {
  const terms = await about.termsOf(tenant);
  const { resources, alerts } = await about.holdings(
    tenant,
    names.flatMap((name) => terms.startsOf(name)),
  );
  return { resources, alerts };
}

test('an alert goes with its retention, unless it is undelivered, and leaves nothing in the index', async () => {
  const { broker, ehr } = await startScene({
    settings: { BROKER_EVENT_RETENTION: '100ms' },
    filters: ['patient:identifier=100234'],
    answer: onEvents(({ number }) => (number === 2 ? 422 : 200)),
  });
  await broker.alerts(3);
  await broker.alert('unmatched', about('P1', 'F1'));
  await expect.poll(() => found(broker)).toEqual(['e2']);
  expect(await found(broker, { patient: '100234' })).toEqual(['e2']);

  ehr.answer = () => 200;
  await expect.poll(() => found(broker)).toEqual([]);
  for (const id of ['e1', 'e2', 'e3', 'unmatched']) await broker.ok('DELETE', `/fhir/RiskAssessment/${id}`);
  const keys = await broker.redis().keys('maia:1:{default}:*');
  expect(keys.filter((key) => /:(alert|terms|causes)/.test(key))).toEqual([]);
});

test('the backup of format 1 is indexed, the answer says so until then, and a key rotation changes nothing', async () => {
  const { subscription } = JSON.parse(readFileSync(join(FIXTURES, 'format-1.json'), 'utf8'));
  const settings = { ...FOR_GOOD, BROKER_DATA_DIR: tempFolder(), BROKER_SECRET_KEY: SECRET_KEY };
  await runCommand(['restore', join(FIXTURES, 'format-1.backup')], settings);
  const api = await startBroker({ ...settings, BROKER_PUBLIC_URL: 'http://127.0.0.1' }, { role: 'api' });
  expect(await search(api)).toEqual({
    alerts: [],
    next: null,
    incomplete: expect.stringMatching(/still being indexed/),
  });
  expect((await api.ok('GET', `/admin/subscriptions/${subscription}/undelivered`)).total).toBe(3);

  // Each step is taken by a store of its own, as if the process had been restarted.
  for (let goesOn = true; goesOn;) {
    const store = await openStore(settings);
    goesOn = await store.backfill.step('default');
    await store.close();
  }
  const page = await search(api, { account: '2026004711' });
  expect(page.incomplete).toBeUndefined();
  expect(
    page.alerts.map(({ resource, state, deliveries: [only] }) => [
      resource,
      state,
      only.number,
      only.state,
      only.cause,
    ]),
  ).toEqual([
    ['RiskAssessment/e4', 'pending', 4, 'waiting', expect.stringMatching(/behind event no. 3/)],
    ['RiskAssessment/e3', 'pending', 3, 'failing', expect.stringMatching(/HTTP 410/)],
    ['RiskAssessment/e2', 'pending', 2, 'dead-letter', expect.stringMatching(/did not record why/)],
    ['RiskAssessment/e1', 'delivered', 1, 'delivered', undefined],
  ]);
  // This spares `reseal` the wait for the stopped processes' announcement to lapse.
  const redis = api.redis();
  await redis.del(await redis.keys('maia:1:transient:sealing-with:*'));
  await api.stop();

  const newKey = Buffer.alloc(32, 7).toString('base64');
  const both = { ...settings, BROKER_SECRET_KEY: `${newKey},${SECRET_KEY}` };
  expect(await runCommand(['reseal'], both)).toMatchObject({ code: 0 });
  const rotated = { ...settings, BROKER_SECRET_KEY: newKey };
  expect(await search(await startBroker(rotated), { patient: '100234' })).toEqual(page);
  const { resources } = await holdingsOf(await openStore(rotated), 'default', [number('100234')]);
  expect(resources).toEqual(['e1', 'e2', 'e3', 'e4'].map((id) => `RiskAssessment/${id}`));
});

test('a stored pass that release 0.1 had overtaken is begun again by the workers', async () => {
  const { broker, id } = await startScene();
  await broker.subscribe(await startReceiver(onEvents(() => 503)));
  await broker.alerts(2);
  await expect
    .poll(async () => (await alertOf(broker, 'e2')).deliveries.find(({ subscription }) => subscription === id).state)
    .toBe('delivered');
  const outline = async () =>
    (await search(broker, { patient: '100234' })).alerts.map(({ id, at, topic, deliveries }) => ({
      id,
      at,
      topic,
      deliveries: deliveries
        .map(({ subscription, number, state }) => [subscription, number, state === 'delivered'])
        .sort(),
    }));
  const before = await outline();

  // That release wrote the same, less the index. The pass was past the events by then.
  const redis = broker.redis();
  const progress = JSON.stringify({ stage: 'keys', cursor: '0', run: '', isOvertaken: true });
  const index = (await redis.keys('maia:1:{default}:*')).filter((key) => /:(alert|terms)/.test(key));
  await redis.multi().hset('maia:1:{default}:index:backfill', { progress }).del(index).exec();
  await expect.poll(outline).toEqual(before);
  await expect.poll(async () => (await search(broker)).incomplete).toBeUndefined();
  expect(await outline()).toEqual(before);
});

test('the store lists all that names a patient, by reference or by number, stubs included', async () => {
  const { broker } = await startScene({ settings: { BROKER_RESOURCE_RETENTION: '100ms' } });
  await broker.store(survivor('p1', [], { identifier: [{ system: PID, value: 'P1' }] }));
  await broker.alert('by-number', about('P1', 'F1'));
  await broker.store(
    evaluation('by-reference', 'open', (resource) => (resource.subject = { reference: 'Patient/p1' })),
  );
  await broker.store(evaluation('corrected', 'open', about('P1', 'F1')));
  await broker.store(evaluation('corrected', 'open', about('P11', 'F1')));
  await broker.put(
    evaluation('refused', 'accepted', (resource) => {
      about('P1', 'F1')(resource);
      delete resource.performer;
    }),
  );
  await expect.poll(async () => (await broker.get('/fhir/RiskAssessment/by-number')).status).toBe(410);

  const store = await openStore({ BROKER_DATA_DIR: broker.dataDir, BROKER_SECRET_KEY: SECRET_KEY });
  const names = [
    { ...number('P1'), scopes: [PID] },
    { kind: 'patient-id', value: 'p1' },
  ];
  expect(await holdingsOf(store, 'default', names)).toEqual({
    resources: ['Patient/p1', 'RiskAssessment/by-number', 'RiskAssessment/by-reference'],
    alerts: [
      { id: (await alertOf(broker, 'by-number')).id, ref: 'RiskAssessment/by-number' },
      { id: expect.any(String), ref: 'RiskAssessment/refused', waitsAs: 'refused' },
    ],
  });
  const nothing = { resources: [], alerts: [] };
  expect(await holdingsOf(store, 'default', [{ ...number('P1'), scopes: ['urn:other'] }])).toEqual(nothing);
  expect(await holdingsOf(store, 'north', names)).toEqual(nothing);
});
