// What format 2 added to the store: alert records with their index, causes, XML and websocket subscriptions.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { apiFor } from '../support/api.js';
import { runCommand, SECRET_KEY, startBroker, tempFolder } from '../support/broker.js';
import { bind } from '../support/websocket.js';

const FIXTURE = join(import.meta.dirname, 'fixtures', 'format-2');

// Both webhooks in it have answered 410, so the broker calls neither.
test('the committed backup of format 2 opens whole, and delivers', async () => {
  const { token, subscriptions } = JSON.parse(readFileSync(`${FIXTURE}.json`, 'utf8'));
  const store = { BROKER_DATA_DIR: tempFolder(), BROKER_SECRET_KEY: SECRET_KEY };
  expect(await runCommand(['restore', `${FIXTURE}.backup`], store)).toMatchObject({ code: 0 });
  const broker = await startBroker({ ...store, BROKER_EVENT_RETENTION: '99999d', BROKER_RESOURCE_RETENTION: '99999d' });
  const owner = apiFor(broker.url, token);

  const { alerts } = await broker.ok('POST', '/admin/alerts/search', { account: '2026004711' });
  expect(alerts).toMatchObject([
    { resource: 'RiskAssessment/e3', by: 'maia', deliveries: [{ number: 3, state: 'failing' }] },
    { resource: 'RiskAssessment/e2', deliveries: [{ state: 'dead-letter', cause: expect.stringContaining('422') }] },
    { resource: 'RiskAssessment/e1', state: 'delivered', deliveries: [{ deliveredAt: expect.any(Number) }] },
    { resource: 'RiskAssessment/unwanted', state: 'unmatched' },
  ]);
  expect((await owner.read(subscriptions.inXml)).channel.payload).toBe('application/fhir+xml');
  expect(await owner.count(subscriptions.inXml)).toBe(2);

  const client = await bind(broker, owner, subscriptions.socket);
  await client.event(2);
  expect(client.numbers()).toEqual([1, 2]);
});
