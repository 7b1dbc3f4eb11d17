import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { startScriptedServer, startWatching } from '../support/fhir-server.js';
import { serve, startReceiver } from '../support/receiver.js';
import { device, evaluation } from '../support/samples.js';

const by = (reference) => (resource) => (resource.performer.reference = reference);
const incomplete = (resource) => delete resource.encounter;

async function watched(settings, prepare = () => {}) {
  const server = await startScriptedServer('history');
  prepare(server);
  const scene = await startWatching(server.url, settings);
  await scene.baselineTaken();
  return { server, ...scene, held: async () => (await scene.broker.ok('GET', '/admin/watcher')).held };
}

describe('an alert that cannot be completed', () => {
  test('is held, shown and retried, without holding up others, and its later versions follow it', async () => {
    const { server, broker, ehr, held } = await watched();
    server.put(evaluation('a', 'accepted', by('Device/late')));
    server.put(evaluation('a', 'open'));
    server.put(evaluation('b', 'accepted', by(`${server.url}/Device/maia`)));
    await expect.poll(ehr.foci).toEqual(['b']);
    expect(await held()).toMatchObject([{ ref: 'RiskAssessment/a', reason: expect.stringContaining('Device/late') }]);

    // By now the version has left the overlap, so only the hold remembers it.
    server.now += 3_600_000;
    server.put(evaluation('c'));
    await server.polled();
    server.resources['Device/late'] = { ...device(), id: 'late' };
    await expect.poll(ehr.foci).toEqual(['b', 'a']);
    await expect.poll(held).toEqual([]);
    expect((await broker.ok('GET', '/fhir/RiskAssessment/a')).extension[0].valueCoding.code).toBe('open');
  });

  test('is held while the server fails to give its definition', async () => {
    const { server, ehr, held } = await watched();
    server.intercept = ({ url }, response) => url.includes('Basic') && response.writeHead(503).end();
    server.put(evaluation('a', 'accepted'));
    await expect.poll(held).toMatchObject([{ reason: expect.stringContaining('HTTP 503') }]);
    server.intercept = () => false;
    await expect.poll(ehr.foci).toEqual(['a']);
  });

  test('goes out once a later version mends it', async () => {
    const { server, broker, ehr, id, held } = await watched();
    server.put(evaluation('a', 'accepted', incomplete));
    await expect.poll(held).toHaveLength(1);
    server.put(evaluation('a', 'accepted'));
    await ehr.event(1);
    await server.polled();
    expect([await held(), await broker.count(id)]).toEqual([[], 1]);
  });

  test('can be given up, and is news again once it is complete', async () => {
    const { server, broker, ehr, held } = await watched();
    server.put(evaluation('a', 'accepted', incomplete));
    await expect.poll(held).toHaveLength(1);
    await broker.ok('DELETE', '/admin/watcher/held/RiskAssessment/a');
    await server.polled();
    await expect.poll(held).toEqual([]);
    server.put(evaluation('a', 'accepted'));
    await expect.poll(ehr.foci).toEqual(['a']);
  });
});

describe('credentials', () => {
  test("go to the server's origin only, whatever a link, a redirect or a reference says", async () => {
    const elsewhere = await startReceiver();
    const { origin } = new URL(elsewhere.url);
    const { server, broker, ehr, held } = await watched(
      { BROKER_WATCH_HEADER: 'X-Api-Key: MARKER' },
      (each) => (each.linkBase = `${origin}/inner/fhir`),
    );
    server.intercept = ({ url }, response) =>
      url.includes('moved') && response.writeHead(302, { location: origin }).end();
    server.put(evaluation('a', 'accepted', by(`${origin}/r4/Device/maia`)));
    server.put(evaluation('b', 'accepted', by('Device/moved')));
    server.put(evaluation('c', 'accepted'));
    await expect.poll(ehr.foci).toEqual(['c']);
    expect([(await held()).length, elsewhere.connections]).toEqual([2, 0]);
    expect(new Set(server.requests.map(({ headers }) => headers['x-api-key']))).toEqual(new Set(['MARKER']));
    expect(broker.log()).not.toContain('MARKER');
  });

  test('by OAuth2 are fetched once, and again after a 401', async () => {
    const grants = [];
    const port = await serve(
      createServer(async (request, response) => {
        grants.push([request.headers.authorization, await text(request)]);
        response.end(JSON.stringify({ access_token: `token-${grants.length}`, expires_in: 3600 }));
      }),
    );
    const { server, ehr } = await watched({
      BROKER_WATCH_TOKEN_URL: `http://127.0.0.1:${port}/token`,
      BROKER_WATCH_CLIENT_ID: 'broker',
      BROKER_WATCH_CLIENT_SECRET: 's:1',
      BROKER_WATCH_SCOPE: 'system/*.rs',
    });
    expect(grants).toEqual([[`Basic ${btoa('broker:s%3A1')}`, 'grant_type=client_credentials&scope=system%2F*.rs']]);
    server.intercept = ({ headers }, response) =>
      headers.authorization !== 'Bearer token-2' && response.writeHead(401).end();
    server.put(evaluation('a', 'accepted'));
    await ehr.event(1);
    expect(grants).toHaveLength(2);
  });
});
