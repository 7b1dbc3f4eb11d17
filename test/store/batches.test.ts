// Calls on leases that share a round trip do not share their failures.
import { expect, onTestFinished, test } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { tenantKey } from '../../src/redis/keys.js';
import { locateRedis } from '../../src/redis/locate.js';
import { Store } from '../../src/store/store.js';
import { createLogger } from '../../src/telemetry/log.js';
import { SECRET_KEY, sharedSettings, startBroker } from '../support/broker.js';

test('a subscription with a damaged key fails alone', async () => {
  const { settings: shared } = await sharedSettings();
  const broker = await startBroker(shared, { role: 'api' });
  const settings = parseSettings({ ...shared, BROKER_DATA_DIR: broker.dataDir, BROKER_SECRET_KEY: SECRET_KEY });
  const redis = await locateRedis(settings, createLogger('silent'));
  onTestFinished(redis.stop);
  const store = await Store.open(redis.address, settings, () => {});
  onTestFinished(() => store.close());

  const ids = await Promise.all(['a', 'b', 'c'].map((path) => broker.register(`http://127.0.0.1/${path}`)));
  const held = ids.map((id) => ({ tenant: 'default', id, holder: id }));
  const works = await Promise.all(held.map((lease) => store.leases.claim(lease)));
  await broker.redis().set(tenantKey('default', 'resend', ids[1]), 'of another type');

  const outcomes = async (call) => (await Promise.allSettled(held.map(call))).map(({ reason }) => reason?.message);
  const onlyTheDamaged = [undefined, expect.stringContaining('WRONGTYPE'), undefined];
  expect(await outcomes((lease) => store.leases.claim(lease))).toEqual(onlyTheDamaged);
  expect(await outcomes((lease) => store.leases.renew(lease))).toEqual(onlyTheDamaged);
  const sequels = { ifIdle: 'go-on', ifWaiting: 'go-on' };
  const record = (lease, index) => store.leases.record(lease, works[index].subscription, { patch: {} }, sequels);
  expect(await outcomes(record)).toEqual(onlyTheDamaged);
});
