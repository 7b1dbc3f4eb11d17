import { expect, onTestFinished, test } from 'vitest';
import { AuditLists } from '../../src/store/activity/audit-lists.js';
import { tenantKey } from '../../src/redis/keys.js';
import { Connection } from '../../src/redis/connection.js';
import { startBroker } from '../support/broker.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { upTo } from '../support/samples.js';

const searchWith = (client) => (query) => client.ok('GET', `/admin/audit?${query}`);

test('the trail is filtered by who, what, whose and outcome, and keeps the names of what is deleted', async () => {
  const broker = await startBroker({ BROKER_RETRY_SCHEDULE: '1h' });
  const [kis, lab, operator] = await Promise.all([
    broker.as('subscriber', 'kis'),
    broker.as('subscriber', 'kis-lab'),
    broker.as('operator', 'Nachtdienst'),
    broker.seed(),
  ]);
  const kisId = await kis.subscribe(await startReceiver());
  const labId = await lab.subscribe(await startReceiver(onEvents(() => 503)));
  const search = searchWith(operator);
  await broker.alert('a');
  await expect.poll(async () => (await search('kind=deliveries')).total).toBe(4);
  await operator.ok('POST', `/admin/subscriptions/${kisId}/pause`);
  await operator.ok('POST', `/fhir/Subscription/${kisId}/$resend`);
  await lab.ok('DELETE', `/fhir/Subscription/${labId}`);
  await broker.ok('DELETE', `/admin/tokens/${lab.tokenId}`);
  // Retention takes the tombstone in the end.
  await broker
    .redis()
    .multi()
    .zrem(tenantKey('default', 'trim'), labId)
    .del(tenantKey('default', 'subscription', labId))
    .exec();

  const found = async (query) => (await search(query)).entries.map(({ action, owner }) => `${action} ${owner}`);
  expect(await found('actor=nachtdienst')).toEqual(['resend kis', 'pause kis']);
  expect(await found(`actor=${operator.tokenId}&action=pause&subscription=kis`)).toEqual(['pause kis']);
  expect(await found(`subscription=${kisId}&action=resend`)).toEqual(['resend kis']);
  expect(await found('subscription=kis&action=create')).toEqual(['create kis']);
  expect(await found('subscription=kis-lab&action=delete')).toEqual(['delete kis-lab']);
  expect(await found(`target=Token/${lab.tokenId}`)).toEqual(['revoke kis-lab', 'create kis-lab']);
  expect(await found('target=LAB&action=create')).toEqual(['create kis-lab', 'create kis-lab']);
  expect(await search('kind=deliveries&outcome=failure')).toMatchObject({
    total: 1,
    entries: [
      { subscription: labId, owner: 'kis-lab', reason: 'server-error', cause: 'The endpoint answered HTTP 503.' },
    ],
  });
  expect((await search('kind=deliveries&subscription=kis')).total).toBe(2);

  for (const [query, message] of Object.entries({
    'outcome=failure': /ask with kind=deliveries/,
    'kind=deliveries&actor=kis': /ask with kind=actions/,
    'kind=deliveries&outcome=lost': /outcome/,
    'since=yesterday': /since must be an instant/,
    'actor=': /has no value/,
  })) {
    expect(await operator.get(`/admin/audit?${query}`)).toMatchObject({
      status: 400,
      message: expect.stringMatching(message),
    });
  }
});

test('a filter reaches the oldest entries, pages through them, and names those that were stored without a name', async () => {
  const broker = await startBroker();
  const kis = await broker.as('subscriber', 'kis');
  const id = await kis.subscribe(await startReceiver());
  const search = searchWith(broker);
  await search('');
  const start = Date.parse('2020-01-01T00:00:00Z');
  const released = upTo(2500).map((second) => ({
    at: start + second * 1000,
    actor: 'earlier',
    credential: 'admin',
    action: 'read',
    target: { 1: `Token/${kis.tokenId}`, 0: `Subscription/${id} events 1-2` }[second % 500] ?? 'Device/maia',
  }));
  const list = tenantKey('default', 'audit', 'actions');
  await broker
    .redis()
    .multi()
    .del(list)
    .lpush(
      list,
      released.map((entry) => JSON.stringify(entry)),
    )
    .exec();

  const seconds = async (query) => {
    const { total, entries } = await search(query);
    return [total, entries.map(({ at }) => (at - start) / 1000)];
  };
  expect(await seconds('subscription=kis&count=2')).toEqual([5, [2500, 2000]]);
  expect(await seconds('subscription=kis&count=2&offset=4')).toEqual([5, [500]]);
  expect(await seconds('since=2020-01-01T01:00:02+01:00&until=2020-01-01T00:00:04Z')).toEqual([3, [4, 3, 2]]);
  expect((await search('offset=2499')).entries).toEqual([{ ...released[0], owner: 'kis' }]);
});

test('entries that are added during a search make none come twice', async () => {
  const broker = await startBroker();
  const connection = await Connection.open({ path: `${broker.dataDir}/redis/redis.sock` }, 0);
  onTestFinished(() => connection.close());
  const lists = new AuditLists(connection);
  const add = (deliveries) => lists.append('default', { actions: [], deliveries, attempts: new Map() });
  const kept = upTo(2500).map(String);
  await add(kept);
  const read = [];
  for await (const step of lists.wholeAudit('default', 'deliveries')) {
    read.push(...step);
    await add(['new', 'new']);
  }
  expect(read).toEqual(kept.toReversed());
});
