import { describe, expect, test } from 'vitest';
import { startBroker } from '../support/broker.js';
import { startScriptedServer, startWatching } from '../support/fhir-server.js';
import { startReceiver } from '../support/receiver.js';
import { evaluation, upTo } from '../support/samples.js';

const WEEK = 7 * 86_400_000;
const recalculated = (id) => evaluation(id, 'accepted', (resource) => (resource.status = 'amended'));

async function watched(mode, settings) {
  const server = await startScriptedServer(mode);
  server.put(evaluation('first'));
  const scene = await startWatching(server.url, settings);
  await scene.baselineTaken();
  return { server, ...scene };
}

describe.each(['history', 'search'])('by %s', (mode) => {
  test('the baseline is silent, and so is a later recalculation, even of a stub', async () => {
    const server = await startScriptedServer(mode);
    for (const n of upTo(7)) server.put(evaluation(`old${n}`, 'accepted'), server.now - WEEK + n);
    server.put(evaluation('deleted', 'accepted'));
    server.delete('deleted');
    server.put(evaluation('recent', 'accepted'));
    const { broker, ehr, baselineTaken } = await startWatching(server.url, { BROKER_RESOURCE_RETENTION: '200ms' });
    await baselineTaken();
    server.put(recalculated('old1'));
    await expect.poll(async () => (await broker.get('/fhir/RiskAssessment/old7')).status).toBe(410);
    server.put(recalculated('old7'));
    server.put(recalculated('recent'));
    server.put(evaluation('new', 'accepted'));
    await ehr.event(1);
    await server.polled();
    expect(ehr.foci()).toEqual(['new']);
  });

  test('what is accepted while the baseline is being read fires', async () => {
    const server = await startScriptedServer(mode);
    for (const n of upTo(5)) server.put(evaluation(`e${n}`), server.now - WEEK + n * 60_000);
    server.intercept = ({ url }) => {
      if (url.includes('=lt') && !url.includes('offset')) server.put(evaluation('e1', 'accepted'));
    };
    const { ehr } = await startWatching(server.url);
    await expect.poll(ehr.foci).toEqual(['e1']);
  });

  test('a higher version with an earlier time is the newer one', async () => {
    const { server, broker, ehr, id } = await watched(mode);
    server.put(evaluation('a'), server.now + 900);
    await server.polled();
    server.put(evaluation('a', 'accepted'), server.now);
    await ehr.event(1);
    await server.polled();
    server.put(recalculated('a'));
    await server.polled();
    expect(await broker.count(id)).toBe(1);
  });

  test('equal timestamps and late commits are found, once', async () => {
    const { server, broker, ehr, id } = await watched(mode);
    server.put(evaluation('at-the-cut-off', 'accepted'), server.now);
    await ehr.event(1);
    server.now += 3_600_000;
    for (const n of upTo(5)) server.put(evaluation(`same${n}`, 'accepted'), server.now);
    await ehr.event(6);
    await server.polled();
    server.put(evaluation('same6', 'accepted'), server.now);
    server.put(evaluation('late', 'accepted'), server.now - 29_000);
    await ehr.event(8);
    await server.polled();
    expect(await broker.count(id)).toBe(8);
    expect(decodeURIComponent(server.requests.map(({ url }) => url).join())).toContain('2020-06-01T12:59:31');
  });

  test('a resource dated in the future does not carry the cursor past the present', async () => {
    const { server, ehr } = await watched(mode);
    server.put(evaluation('future'), server.now + WEEK);
    await server.polled();
    await server.polled();
    server.put(evaluation('a', 'accepted'));
    await expect.poll(ehr.foci).toEqual(['a']);
  });

  test("the cursor outlasts a restart, and the server's outage loses nothing", async () => {
    const { server, broker, ehr, restart } = await watched(mode);
    await broker.stop();
    server.put(evaluation('a', 'accepted'));
    server.now += WEEK;
    server.put(evaluation('b', 'accepted'));
    server.put(evaluation('c', 'accepted'));
    server.intercept = ({ url }, response) => url.includes('offset=2') && response.writeHead(500).end();

    const restarted = await restart();
    await expect.poll(async () => (await restarted.ok('GET', '/admin/watcher')).error).toMatch(/HTTP 500/);
    server.intercept = () => false;
    await expect.poll(ehr.foci).toEqual(['a', 'b', 'c']);
    await expect.poll(async () => (await restarted.ok('GET', '/admin/watcher')).error).toBeUndefined();
  });
});

test.each([
  ['numbered', String],
  ['opaque', (count) => `v${(count * 7) % 10}`],
])(
  'history shows a change that was undone between two polls, with %s versions of one instant',
  async (_, versionId) => {
    const { server, broker, id } = await watched('history');
    server.versionId = versionId;
    server.now += 1000;
    for (const review of ['accepted', 'open', 'accepted', 'open']) server.put(evaluation('a', review), server.now);
    await server.polled();
    await server.polled();
    expect([
      await broker.count(id),
      (await broker.ok('GET', '/fhir/RiskAssessment/a')).extension[0].valueCoding.code,
    ]).toEqual([2, 'open']);
  },
);

test('a deletion is applied, and its older versions stay dead', async () => {
  const { server, broker, id } = await watched('history');
  server.put(evaluation('a', 'accepted'));
  server.delete('a');
  await server.polled();
  await server.polled();
  expect([(await broker.get('/fhir/RiskAssessment/a')).status, await broker.count(id)]).toEqual([410, 1]);
  server.put(evaluation('a', 'accepted'));
  await server.polled();
  await server.polled();
  expect([(await broker.get('/fhir/RiskAssessment/a')).status, await broker.count(id)]).toEqual([200, 2]);
});

test('a 429 is waited out', async () => {
  const { server, ehr } = await watched('history');
  const times = [];
  server.intercept = (_, response) =>
    times.push(Date.now()) === 1 && response.writeHead(429, { 'retry-after': '1' }).end();
  server.put(evaluation('a', 'accepted'));
  await ehr.event(1);
  expect(times[1] - times[0]).toBeGreaterThan(990);
});

test('two brokers poll one at a time, into the configured tenant', async () => {
  const { server, broker, restart } = await watched('history', { BROKER_WATCH_TENANT: 'north' });
  const [owner] = await Promise.all([broker.as('subscriber', 'kis', { tenant: 'north' }), restart()]);
  const ehr = await startReceiver();
  await owner.subscribe(ehr);
  let [open, most] = [0, 0];
  server.intercept = (_, response) => {
    most = Math.max(most, (open += 1));
    const end = response.end.bind(response);
    // Slower than the interval, so that a second watcher would overlap.
    response.end = (body) => setTimeout(() => end(body, () => (open -= 1)), 150);
  };
  server.put(evaluation('a', 'accepted'));
  await server.polled();
  await server.polled();
  await expect.poll(ehr.foci).toEqual(['a']);
  expect([most, (await broker.get('/fhir/RiskAssessment/a')).status]).toEqual([1, 404]);
});

test('a server that refuses to page deeply is still read to the end', async () => {
  const server = await startScriptedServer('search');
  server.intercept = ({ url }, response) => url.includes('offset=4') && response.writeHead(400).end();
  for (const n of upTo(11)) server.put(evaluation(`old${n}`, 'accepted'), server.now - WEEK + n * 60_000);
  const { broker, ehr, baselineTaken } = await startWatching(server.url);
  await baselineTaken();
  expect((await broker.get('/fhir/RiskAssessment/old1')).status).toBe(200);
  for (const n of upTo(11)) server.put(evaluation(`new${n}`, 'accepted'));
  await expect.poll(ehr.foci).toEqual(upTo(11).map((n) => `new${n}`));
});

test("what is accepted while the server's URL is being changed is still news", async () => {
  const { server, broker, ehr } = await watched('history');
  await expect.poll(async () => (await broker.ok('GET', '/admin/watcher')).types).toHaveLength(1);
  await broker.stop();
  server.now = Date.now();
  server.put(evaluation('old', 'accepted'), server.now - WEEK);
  server.put(evaluation('meanwhile', 'accepted'));
  await startBroker({
    BROKER_DATA_DIR: broker.dataDir,
    BROKER_WATCH_URL: server.url.replace('127.0.0.1', 'localhost'),
    BROKER_WATCH_INTERVAL: '100ms',
  });
  await expect.poll(ehr.foci).toEqual(['meanwhile']);
});

test('versions that count from 1 again after a deletion are applied once', async () => {
  const { server, broker, id } = await watched('history');
  server.versionId = (count) => String(count > 3 ? count - 3 : count);
  for (const review of ['accepted', 'open']) server.put(evaluation('a', review));
  server.delete('a');
  server.put(evaluation('a', 'accepted'));
  await server.polled();
  await server.polled();
  expect([await broker.count(id), (await broker.ok('GET', '/fhir/RiskAssessment/a')).meta.versionId]).toEqual([2, '4']);
});
