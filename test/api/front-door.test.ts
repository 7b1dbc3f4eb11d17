import { expect, test } from 'vitest';
import { apiFor } from '../support/api.js';
import { sharedSettings, startBroker } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';

const browse = (url) => fetch(url, { headers: { accept: 'text/html,*/*;q=0.8' }, redirect: 'manual' });

test('without a token, the root leads on and the description is served, behind a prefix too', async () => {
  const { settings } = await sharedSettings();
  const behind = (prefix, role, more) =>
    startBroker({ ...settings, BROKER_PUBLIC_URL: `http://127.0.0.1${prefix}`, ...more }, { role });
  const plain = await behind('', 'api');
  const before = await apiFor(plain.url).get('/openapi.json');
  await (await plain.as('subscriber', 'kis', { tenant: 'north' })).register((await startReceiver()).url);
  const [prefixed, namedLikeARoute, worker] = await Promise.all([
    behind('/maia', 'api', {
      BROKER_MAIA_STRICT: 'true',
      BROKER_METRICS_TOKEN: 'a-token-for-prometheus-and-nothing-else',
    }),
    behind('/fhir', 'api'),
    behind('/maia', 'worker'),
  ]);

  // Other data and other settings change nothing in it but the server's address.
  expect((await apiFor(prefixed.url).get('/maia/openapi.json')).body).toEqual({
    ...before.body,
    servers: [{ url: 'http://127.0.0.1/maia' }],
  });
  expect(before.body.openapi).toBe('3.1.0');

  expect((await browse(plain.url)).headers.get('location')).toBe('/console');
  for (const path of ['/', '/maia', '/maia/', '/maia?from=mail']) {
    const { status, headers } = await browse(prefixed.url + path);
    expect([status, headers.get('location')], path).toEqual([302, '/maia/console']);
  }
  expect((await browse(`${prefixed.url}/maiafhir`)).status).toBe(401);
  expect((await namedLikeARoute.post('/fhir/', { resourceType: 'Bundle', type: 'batch' })).status).toBe(200);

  const { links } = await apiFor(prefixed.url).ok('GET', '/');
  expect(Object.keys(links)).toEqual(['console', 'fhir', 'openapi']);
  for (const link of Object.values(links))
    expect((await fetch(link.replace('http://127.0.0.1', prefixed.url))).status, link).toBe(200);

  const ofWorker = await (await browse(worker.url)).json();
  expect(Object.values(ofWorker.links)).toEqual(['/healthz', '/readyz', '/metrics']);
  for (const link of Object.values(ofWorker.links)) expect((await worker.get(link)).status, link).toBe(200);
  expect((await worker.get('/console')).message).toBe('There is nothing here. GET / lists what is served.');
});
