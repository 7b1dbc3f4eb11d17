// Alerts that an earlier release left refused, held or in a shared log: each is still shown, and can still be delivered.
// Every webhook in these backups has answered 410, so the broker calls none until the test has given it a new endpoint.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { about, alertOf, found } from '../support/alerts.js';
import { apiFor } from '../support/api.js';
import { runCommand, SECRET_KEY, startBroker, tempFolder } from '../support/broker.js';
import { startScriptedServer } from '../support/fhir-server.js';
import { accepted, alertFrom, notification, startReadable } from '../support/notifications.js';
import { startReceiver } from '../support/receiver.js';
import { definition, device, upTo } from '../support/samples.js';

const saying = (words) => expect.stringContaining(words);

/** A data folder with the fixture in it, and upstreams that fail as they did when it was made. */
async function restored(name) {
  const path = join(import.meta.dirname, 'fixtures', name);
  const store = { BROKER_DATA_DIR: tempFolder(), BROKER_SECRET_KEY: SECRET_KEY };
  expect(await runCommand(['restore', `${path}.backup`], store)).toMatchObject({ code: 0 });
  const [watched, upstream] = await Promise.all([startScriptedServer('history'), startReadable()]);
  Object.assign(upstream.failing, { late: 503, gone: 410 });
  const settings = {
    ...store,
    BROKER_EVENT_RETENTION: '99999d',
    BROKER_RESOURCE_RETENTION: '99999d',
    BROKER_PUBLIC_URL: 'http://127.0.0.1',
    BROKER_WATCH_URL: watched.url,
    BROKER_WATCH_INTERVAL: '100ms',
    BROKER_RELAY_URL: upstream.base,
  };
  return { fixture: JSON.parse(readFileSync(`${path}.json`, 'utf8')), settings, watched, upstream };
}

async function moveToNewReceiver(owner, id) {
  const ehr = await startReceiver();
  const { channel } = await owner.read(id);
  await owner.update(id, { status: 'requested', channel: { ...channel, endpoint: ehr.url } });
  return ehr;
}

async function expectWatchersHolds(broker) {
  const { held } = await broker.ok('GET', '/admin/watcher');
  expect(Object.fromEntries(held.map(({ ref, reason }) => [ref, reason]))).toEqual({
    'RiskAssessment/watched': saying('Device/late'),
    'RiskAssessment/hopeless': saying('Device/never'),
  });
  // Format 1 has no index, which is built in the background.
  await expect.poll(() => found(broker, { patient: 'P3', state: 'held' })).toEqual(['watched']);
  await expect.poll(() => found(broker, { account: 'F4', state: 'held' })).toEqual(['hopeless']);
  expect(await alertOf(broker, 'watched')).toMatchObject({ by: '@watcher', cause: saying('Device/late') });
}

/** Gives up one of the watcher's holds and mends the other, whose later version takes the accept back. */
async function settleWatchersHolds(broker, watched) {
  const { id } = await alertOf(broker, 'watched');
  await broker.ok('DELETE', '/admin/watcher/held/RiskAssessment/hopeless');
  for (const name of ['late', 'never']) watched.resources[`Device/${name}`] = { ...device(), id: name };
  await expect.poll(async () => (await broker.ok('GET', '/admin/watcher')).held).toEqual([]);
  expect((await broker.ok('GET', '/fhir/RiskAssessment/watched')).extension[0].valueCoding.code).toBe('open');
  await expect.poll(async () => (await alertOf(broker, 'watched')).state).toBe('delivered');
  expect.soft((await alertOf(broker, 'watched')).id).toBe(id);
}

test('what waits in the backup of format 2 is listed with its cause, and found', async () => {
  const { fixture, settings } = await restored('format-2-waiting');
  // Without a worker nothing is tried again, so every cause is the stored one.
  const broker = await startBroker(settings, { role: 'api' });

  expect(await broker.ok('GET', '/admin/refusals')).toMatchObject({
    total: 2,
    refusals: [
      { ref: 'RiskAssessment/refused', by: 'maia', status: 422, cause: saying('Device/unknown') },
      { ref: 'Bundle/unreadable', by: 'maia', status: 400, cause: saying('not valid JSON') },
    ],
  });
  expect(await found(broker, { state: 'refused' })).toEqual(['unreadable', 'refused']);
  expect(await found(broker, { patient: 'P1', account: 'F1' })).toEqual(['refused']);
  expect(await alertOf(broker, 'refused')).toMatchObject({ state: 'refused', cause: saying('Device/unknown') });

  expect((await broker.ok('GET', '/admin/refusals?tenant=south')).refusals).toMatchObject([
    { ref: 'RiskAssessment/southern', by: 'maia-south', status: 422, cause: saying('Basic/aki-rule') },
  ]);
  expect(await found(broker, { patient: 'P2' }, '?tenant=south')).toEqual(['southern']);
  expect(await found(broker, { patient: 'P2' }, '?tenant=default')).toEqual([]);

  await expectWatchersHolds(broker);

  const causes = { gone: saying('HTTP 410'), late: saying('HTTP 503'), behind: saying('behind an earlier event') };
  expect((await broker.ok('GET', '/admin/relay')).held).toMatchObject(
    Object.entries(causes).map(([id, reason]) => ({ id: fixture.relayedIds[id], ref: `RiskAssessment/${id}`, reason })),
  );
  for (const [id, cause] of Object.entries(causes))
    expect(await alertOf(broker, id)).toMatchObject({ id: fixture.relayedIds[id], state: 'held', by: 'maia', cause });
  expect(await found(broker, { patient: 'P5' })).toEqual(['behind']);
  expect(await found(broker, { state: 'held' })).toEqual(['hopeless', 'watched', 'behind', 'late', 'gone']);
  expect([await broker.metric('refused_alerts_open'), await broker.metric('relay_held_events')]).toEqual([3, 3]);

  // The first two subscriptions have taken their share over, and the other ten have not.
  const { deliveries } = await alertOf(broker, 'e17');
  const deliveryTo = ({ id }) => deliveries.find(({ subscription }) => subscription === id);
  expect(fixture.subscriptions.map(deliveryTo).map(({ number, state }) => [number, state === 'delivered'])).toEqual(
    fixture.subscriptions.map(({ taken }) => [17, taken >= 17]),
  );
  for (const { id, taken } of fixture.subscriptions) {
    const { undelivered } = await broker.ok('GET', `/admin/subscriptions/${id}/undelivered`);
    expect(undelivered.map(({ number }) => number)).toEqual(upTo(19, taken + 1));
  }
});

test('what waits in the backup of format 2 is mended or given up, and arrives in order', async () => {
  const { fixture, settings, watched, upstream } = await restored('format-2-waiting');
  const broker = await startBroker(settings);
  const owner = apiFor(broker.url, fixture.token);
  const receivers = await Promise.all(fixture.subscriptions.map(({ id }) => moveToNewReceiver(owner, id)));
  const filtered = await moveToNewReceiver(owner, fixture.filtered);

  const behind = notification([{ focus: accepted('behind', about('P5', 'F5')), context: [definition(), device()] }]);
  // The fixture's evaluations have no narrative, and other content would make another event.
  const asSent = (bundle) =>
    JSON.stringify(bundle, (key, value) => (value?.div?.includes('Verdacht') ? undefined : value));
  const expectRepeats = async () => {
    const idOnly = ['gone', 'late'].map((id) => alertFrom(id, { content: 'id-only' }));
    for (const bundle of [alertFrom('relayed'), ...idOnly, behind])
      expect((await broker.post('/fhir/$relay', asSent(bundle))).message).toMatch(/taken: 0.*Repeats: 1/);
  };
  await expectRepeats();
  await broker.ok('POST', '/fhir/$relay', alertFrom('newer'));
  await Promise.all(receivers.map((ehr) => ehr.event(19)));
  expect(await owner.count(fixture.subscriptions[0].id)).toBe(19);

  delete upstream.failing.late;
  await Promise.all(receivers.map((ehr) => ehr.event(22)));
  await broker.ok('DELETE', `/admin/relay/held/${fixture.relayedIds.gone}`);
  await expect.poll(async () => (await broker.ok('GET', '/admin/relay')).held).toEqual([]);
  await expectRepeats();
  for (const id of ['late', 'behind'])
    await expect.poll(() => alertOf(broker, id)).toMatchObject({ id: fixture.relayedIds[id], state: 'delivered' });

  await settleWatchersHolds(broker, watched);

  const { id: refusedId } = await alertOf(broker, 'refused');
  await broker.alert('refused', about('P1', 'F1'));
  await broker.ok('DELETE', '/admin/refusals/Bundle/unreadable');
  await expect.poll(() => alertOf(broker, 'refused')).toMatchObject({ state: 'delivered' });
  expect.soft((await alertOf(broker, 'refused')).id).toBe(refusedId);
  expect(await found(broker, { state: 'refused' })).toEqual([]);

  const south = await broker.as('publisher', 'maia-south', { tenant: 'south' });
  expect(await broker.metric('refused_alerts_open')).toBe(1);
  await south.seed();
  await south.alert('southern', about('P2', 'F2'));
  expect(await broker.metric('refused_alerts_open')).toBe(0);

  const all = [...upTo(18).map((number) => `e${number}`), 'relayed', 'late', 'behind', 'newer', 'watched', 'refused'];
  for (const [index, { id, taken }] of fixture.subscriptions.entries()) {
    await receivers[index].event(all.length);
    expect(receivers[index].foci()).toEqual(all.slice(taken));
    expect(receivers[index].numbers()).toEqual(upTo(all.length, taken + 1));
    expect(await owner.count(id)).toBe(all.length);
  }
  // It waited for the verdict on the id-only event, which is about another patient.
  await filtered.event(1);
  expect([filtered.foci(), await owner.count(fixture.filtered)]).toEqual([['e1'], 1]);
});

test("the watcher's holds in the backup of format 1 are listed and found, and are mended or given up", async () => {
  const { fixture, settings, watched } = await restored('format-1-waiting');
  const broker = await startBroker(settings);
  await expectWatchersHolds(broker);

  const owner = apiFor(broker.url, fixture.token);
  const ehr = await moveToNewReceiver(owner, fixture.subscription);
  await settleWatchersHolds(broker, watched);
  expect([ehr.foci(), ehr.numbers(), await owner.count(fixture.subscription)]).toEqual([['e1', 'watched'], [1, 2], 2]);
});
