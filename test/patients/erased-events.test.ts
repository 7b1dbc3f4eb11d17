// What an erasure does to events: those delivered, those owed, and those that a source holds back.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { WatchedVersions } from '../../src/patients/erase-watched.js';
import { about, alertOf, found } from '../support/alerts.js';
import { eventNumbers } from '../support/api.js';
import { runCommand, SECRET_KEY, startBroker, startRedis, startScene, tempFolder } from '../support/broker.js';
import { r4Errors } from '../support/conformance.js';
import { byId, byNumber, decryptStore, erase } from '../support/erasure.js';
import { startScriptedServer, startWatching } from '../support/fhir-server.js';
import { observation, startIsik } from '../support/isik.js';
import { accepted, alertFrom, notification, startReadable } from '../support/notifications.js';
import { gate, onEvents, parameter, startReceiver } from '../support/receiver.js';
import { device, evaluation, upTo } from '../support/samples.js';

const THEIRS = /\b100234\b/;
const THEM = byNumber('100234');
const act = (broker, id, action) => broker.ok('POST', `/admin/subscriptions/${id}/${action}`);
const settled = (broker) => expect.poll(() => found(broker, { state: 'pending' })).toEqual([]);
const allGone = (broker) => expect.poll(() => decryptStore(broker.redis())).not.toMatch(THEIRS);

test('an erased event keeps its number and time, says that it is erased, and is never sent again', async () => {
  const { broker, ehr, id } = await startScene();
  await broker.alert('a');
  await broker.alert('b', about('7', 'F7'));
  await settled(broker);
  const [number, timestamp] = parameter((await ehr.event(1)).parameters, 'notification-event').part;
  await erase(broker, THEM);

  for (const query of ['', `?eventsSinceInstant=${timestamp.valueInstant}`]) {
    const { body, text, headers } = await broker.get(`/fhir/Subscription/${id}/$events${query}`);
    expect([eventNumbers(body), r4Errors(body), THEIRS.test(text)]).toEqual([[1, 2], [], false]);
    expect(parameter(body.entry[0].resource, 'notification-event').part).toEqual([
      number,
      timestamp,
      { name: 'erased', valueBoolean: true },
    ]);
    expect(headers.get('warning')).toMatch(/Erased .* event no. 1\./);
    const before = ehr.numbers();
    expect((await broker.post(`/fhir/Subscription/${id}/$resend${query}`)).message).toMatch(
      /again: 1\. Erased .* event no. 1\./,
    );
    await expect.poll(ehr.numbers).toEqual([...before, 2]);
  }
});

test('what is owed stays for those it is owed to alone, and goes with its delivery or their deletion', async () => {
  const { broker, ehr, id } = await startScene();
  const [paused, rejecting, resending, leaving] = await Promise.all([
    startReceiver(),
    startReceiver(onEvents(() => 422)),
    startReceiver(),
    startReceiver(onEvents(() => 503)),
  ]);
  const ids = await Promise.all([paused, rejecting, resending, leaving].map((each) => broker.subscribe(each)));
  const [pausedId, , resendingId, leavingId] = ids;
  await act(broker, pausedId, 'pause');
  await broker.alert('a');
  const states = async () => (await alertOf(broker, 'a')).deliveries.map(({ state }) => state).sort();
  await expect.poll(states).toEqual(['dead-letter', 'delivered', 'delivered', 'failing', 'waiting']);
  await broker.update(leavingId, { status: 'off' });
  await act(broker, resendingId, 'pause');
  await broker.ok('POST', `/fhir/Subscription/${resendingId}/$resend`);

  const { owed, ...counts } = await erase(broker, THEM);
  expect(counts).toMatchObject({ resources: 1, events: 0, undelivered: 1 });
  expect(owed.sort()).toEqual(ids.map((each) => `Subscription/${each} 1`).sort());
  const shows = async (each) => THEIRS.test((await broker.get(`/fhir/Subscription/${each}/$events`)).text);
  expect(await Promise.all([id, ...ids].map(shows))).toEqual([false, true, true, true, true]);
  expect((await broker.post(`/fhir/Subscription/${id}/$resend`)).message).toMatch(/again: 0\. Erased/);
  const again = await broker.post(`/admin/alerts/${(await alertOf(broker, 'a')).id}/resend`, { subscription: id });
  expect([again.status, again.message]).toEqual([409, expect.stringMatching(/erased/)]);

  rejecting.answer = () => 200;
  await Promise.all([act(broker, pausedId, 'resume'), act(broker, resendingId, 'resume')]);
  await expect.poll(() => [paused, rejecting, resending].map((each) => each.foci().join())).toEqual(['a', 'a', 'a,a']);
  await expect.poll(async () => (await erase(broker, THEM)).owed).toEqual([`Subscription/${leavingId} 1`]);
  await broker.ok('DELETE', `/fhir/Subscription/${leavingId}`);
  await allGone(broker);
  expect(ehr.numbers()).toEqual([1]);
});

test('an id-only subscriber can still read what it was owed, for a minute after it was told', async ({
  onTestFinished,
}) => {
  const { broker, listenAs } = await startIsik();
  const kis = await broker.as('subscriber', 'kis');
  const told = await listenAs(kis)('generic');
  await broker.reaches(told.id, 'active');
  await act(broker, told.id, 'pause');
  await broker.store(observation('o'));
  expect(await erase(broker, byId('p'))).toMatchObject({ resources: 1, undelivered: 1 });
  await act(broker, told.id, 'resume');
  await settled(broker);
  expect(await erase(broker, byId('p'))).toMatchObject({ undelivered: 1 });
  expect((await kis.get('/fhir/Observation/o')).status).toBe(200);

  const { now } = Date;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + 60_000);
  onTestFinished(() => clock.mockRestore());
  expect(await erase(broker, byId('p'))).toMatchObject({ events: 1, undelivered: 0 });
  expect((await kis.get('/fhir/Observation/o')).status).toBe(404);
});

test("the relay's hold goes, unless it only waits for its turn, and a repeat brings nothing back", async () => {
  const [upstream, ehr] = await Promise.all([startReadable(), startReceiver()]);
  const broker = await startBroker({ BROKER_RELAY_URL: upstream.base });
  const relay = (bundle) => broker.ok('POST', '/fhir/$relay', bundle);
  const choosy = await broker.subscribe(ehr, { filters: ['severity:not=unheard-of'] });
  upstream.failing['aki-rule'] = 404;
  await relay(notification([{ focus: accepted('unjudged') }]));
  expect(await found(broker, { state: 'held' })).toEqual(['unjudged']);
  expect(await erase(broker, THEM)).toMatchObject({
    held: 1,
    undelivered: 0,
    warning: [expect.stringMatching(/reach nobody: 1/)],
  });
  await relay(notification([{ focus: accepted('unjudged') }]));
  expect(await decryptStore(broker.redis())).not.toMatch(THEIRS);
  await broker.ok('DELETE', `/fhir/Subscription/${choosy}`);

  await broker.subscribe(ehr);
  upstream.failing.first = 503;
  await relay(alertFrom('first', { content: 'id-only' }));
  await relay(alertFrom('behind'));
  expect(await erase(broker, THEM)).toMatchObject({ held: 0, undelivered: 1 });
  const [{ id: first }] = (await broker.ok('GET', '/admin/relay')).held;
  await broker.ok('DELETE', `/admin/relay/held/${first}`);
  await expect.poll(ehr.foci).toEqual(['behind']);
  await allGone(broker);
});

test("the watcher's versions go, applied, held or set aside, and the server's lists do not bring them back", async () => {
  const server = await startScriptedServer('history');
  const { broker, ehr, baselineTaken } = await startWatching(server.url);
  await baselineTaken();
  const late = (resource) => (resource.performer.reference = 'Device/late');
  server.put(evaluation('applied', 'accepted'));
  server.put(evaluation('held', 'accepted', late));
  await expect.poll(() => found(broker, { state: 'held' })).toEqual(['held']);
  await settled(broker);

  // A long list breaks off after its first part.
  server.pageSize = 500;
  server.dialect.emptyFirstPage = false;
  server.intercept = ({ url }, response) => url.includes('offset') && response.writeHead(503).end();
  for (const number of upTo(499)) server.put({ resourceType: 'RiskAssessment', id: `r${number}` }, server.now);
  server.put(evaluation('aside', 'accepted'));
  server.put(evaluation('other', 'accepted', about('7', 'F7')));
  await expect.poll(() => decryptStore(broker.redis())).toMatch(/backlog:.*\b100234\b/);

  expect(await erase(broker, THEM)).toMatchObject({ resources: 1, events: 1, held: 2 });
  expect(await decryptStore(broker.redis())).not.toMatch(THEIRS);
  server.intercept = () => false;
  await expect.poll(ehr.foci).toEqual(['applied', 'other']);
  await server.polled();
  expect(await decryptStore(broker.redis())).not.toMatch(THEIRS);

  server.put(evaluation('applied', 'accepted'));
  await expect.poll(ehr.foci).toEqual(['applied', 'other', 'applied']);
});

test('a version that the watcher is trying during the erasure is not held anew', async () => {
  const server = await startScriptedServer('history');
  const { broker, baselineTaken } = await startWatching(server.url);
  await baselineTaken();
  server.put(evaluation('held', 'accepted', (resource) => (resource.performer.reference = 'Device/late')));
  await expect.poll(() => found(broker, { state: 'held' })).toEqual(['held']);
  const retry = gate();
  server.intercept = ({ url }, response) => url.includes('Device/late') && (retry.open(response), true);
  const response = await retry;
  expect(await erase(broker, THEM)).toMatchObject({ held: 1 });

  // The watcher stops at its next request, before a further try could let go of the hold.
  const next = gate();
  server.intercept = (_, later) => (next.open(later), true);
  response.writeHead(404).end();
  const waiting = await next;
  expect(await decryptStore(broker.redis())).not.toMatch(THEIRS);
  server.intercept = () => false;
  waiting.writeHead(503).end();
});

test('data of format 1 is indexed first, and then erased like any other', async () => {
  const fixture = join(import.meta.dirname, '..', 'store', 'fixtures', 'format-1');
  const { subscription } = JSON.parse(readFileSync(`${fixture}.json`, 'utf8'));
  const settings = { BROKER_DATA_DIR: tempFolder(), BROKER_SECRET_KEY: SECRET_KEY };
  await runCommand(['restore', `${fixture}.backup`], settings);
  const api = await startBroker({ ...settings, BROKER_PUBLIC_URL: 'http://127.0.0.1' }, { role: 'api' });
  const first = async () =>
    parameter(
      (await api.ok('GET', `/fhir/Subscription/${subscription}/$events`)).entry[0].resource,
      'notification-event',
    ).part;
  const [number, timestamp] = await first();
  await expect
    .poll(() => erase(api, THEM).catch(() => undefined))
    .toMatchObject({ resources: 4, events: 1, undelivered: 3 });
  expect(await first()).toEqual([number, timestamp, { name: 'erased', valueBoolean: true }]);
});

test('a Redis that allows no rewrite is named in the log and the metrics, and the rewrite stays wanted', async () => {
  const redis = await startRedis('--rename-command', 'BGREWRITEAOF', '');
  const broker = await startBroker({ REDIS_URL: redis.url });
  await broker.seed();
  await erase(broker, THEM);
  await expect.poll(broker.log).toMatch(/does not allow BGREWRITEAOF.*may still hold erased data/);
  expect(await redis.client().hgetall('maia:1:global:rewrites')).toEqual({ default: '1' });
  expect((await broker.get('/metrics')).text).toContain('erasures_awaiting_rewrite{tenant="default"} 1');
});

test('a held alert that goes out in the middle of its erasure is erased all the same', async ({ onTestFinished }) => {
  const server = await startScriptedServer('history');
  const { broker, ehr, baselineTaken } = await startWatching(server.url);
  await baselineTaken();
  server.put(evaluation('held', 'accepted', (resource) => (resource.performer.reference = 'Device/late')));
  await expect.poll(async () => (await broker.ok('GET', '/admin/watcher')).heldCount).toBe(1);

  const late = vi.spyOn(WatchedVersions.prototype, 'eraseHold').mockImplementation(async function (ref) {
    late.mockRestore();
    server.resources['Device/late'] = { ...device(), id: 'late' };
    await ehr.event(1);
    await settled(broker);
    return this.eraseHold(ref);
  });
  onTestFinished(() => late.mockRestore());
  await erase(broker, THEM);
  await allGone(broker);
});
