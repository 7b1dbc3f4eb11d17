import { expect, test } from 'vitest';
import { clientSettings, runCommand } from '../support/broker.js';
import { DIALECTS } from '../support/fhir-dialects.js';
import { startScriptedServer, startWatching } from '../support/fhir-server.js';
import { evaluation, upTo } from '../support/samples.js';

const CHANGES = 1600;

async function watched(dialect) {
  const server = await startScriptedServer(dialect);
  server.pageSize = 100;
  server.put(evaluation('first'));
  const scene = await startWatching(server.url);
  await scene.baselineTaken();
  return { server, ...scene };
}

test.each(Object.keys(DIALECTS))('%s: a catch-up keeps its order and its progress over two restarts', async (name) => {
  const { server, broker, ehr, id, restart } = await watched(name);
  await broker.stop();
  for (const n of upTo(CHANGES)) server.put(evaluation(`e${n}`, n % 100 === 0 ? 'accepted' : 'open'));
  server.now += 3_600_000;
  server.entriesServed = 0;
  server.intercept = (_, response) => server.entriesServed >= 1100 && response.writeHead(503).end();
  const listing = await restart();
  await expect.poll(() => listing.ok('GET', '/admin/watcher')).toMatchObject({ error: expect.stringContaining('503') });
  expect((await listing.ok('GET', '/admin/watcher')).types[0].waitingCount).toBeGreaterThan(500);
  expect((await runCommand(['watcher'], clientSettings(listing))).stdout).toMatch(/fell behind.*\n.*is failing.*503/);
  await listing.stop();

  server.intercept = () => false;
  const applying = await restart();
  await ehr.event(2);
  await applying.stop();
  const last = await restart();
  await ehr.event(CHANGES / 100);
  await server.polled();
  expect([...new Set(ehr.foci())]).toEqual(upTo(CHANGES / 100).map((n) => `e${n * 100}`));
  expect([await last.count(id), await last.redis().keys('*:backlog:*')]).toEqual([CHANGES / 100, []]);
  // Only what had not been set aside when the server failed is read again.
  expect(server.entriesServed).toBeLessThan(CHANGES + 500);
});

test('all 250 accepts of one transaction come, though they shift between pages', async () => {
  const { server, broker, ehr, id } = await watched('HAPI');
  server.now += 1000;
  for (const n of upTo(250)) server.put(evaluation(`e${n}`, 'accepted'), server.now);
  await ehr.event(250);
  await server.polled();
  expect([new Set(ehr.foci()).size, await broker.count(id)]).toEqual([250, 250]);
});

test('a deletion between two pages of a long search hides no other entry', async () => {
  const { server, broker, ehr, restart } = await watched('Firely');
  await broker.stop();
  for (const n of upTo(600)) server.put(evaluation(`e${n}`, n === 500 ? 'accepted' : 'open'));
  server.now += 3_600_000;
  server.intercept = ({ url }) => void (url.includes('_skip=100') && server.delete('e600'));
  await restart();
  await expect.poll(ehr.foci).toEqual(['e500']);
});

test("the cursor follows a server's clock that is set back", async () => {
  const { server, ehr } = await watched('Azure');
  server.now -= 3_600_000;
  server.put(evaluation('a', 'accepted'));
  await expect.poll(ehr.foci).toEqual(['a']);
});

test('a catch-up whose next link has expired starts over', async () => {
  const { server, broker, ehr, restart } = await watched('Blaze');
  await broker.stop();
  for (const n of upTo(800)) server.put(evaluation(`e${n}`, n % 400 === 1 ? 'accepted' : 'open'));
  server.entriesServed = 0;
  let refusals = 2;
  server.intercept = (_, response) => server.entriesServed >= 600 && refusals-- > 0 && response.writeHead(410).end();
  await restart();
  await expect.poll(ehr.foci).toEqual(['e1', 'e401']);
});
