import type { Redis } from 'ioredis';
import { requireKeyForOutsideRedis, sealingKeys } from '../config/data-folder.js';
import type { Settings } from '../config/settings.js';
import { connect } from './connect.js';
import { Connection } from './connection.js';
import { Events } from './events.js';
import { inspectFormat, requireKeys, stampFormat } from './format.js';
import { Health } from './health.js';
import { History } from './history.js';
import { globalKey } from './keys.js';
import { Leases } from './leases.js';
import { LiveFigures } from './live-figures.js';
import type { RedisAddress } from './redis-options.js';
import { announceSealingKey } from './reseal.js';
import { Resources } from './resources.js';
import { Sealer } from './sealer.js';
import { Subscriptions } from './subscriptions.js';
import { Tokens } from './tokens.js';
import { Wakeups } from './wakeups.js';
import { Watch } from './watch.js';

/** Everything that the broker keeps. No code outside this folder knows a Redis key. */
export class Store {
  readonly wakeups: Wakeups;
  readonly resources: Resources;
  readonly subscriptions: Subscriptions;
  readonly events: Events;
  readonly leases: Leases;
  readonly tokens: Tokens;
  readonly history: History;
  readonly watch: Watch;
  readonly figures: LiveFigures;
  readonly health: Health;
  private readonly stopAnnouncing: () => void;

  private constructor(
    readonly address: RedisAddress,
    readonly connection: Connection,
    /** For BullMQ's producers. */
    readonly queueConnection: Redis,
    readonly sealer: Sealer,
  ) {
    this.wakeups = new Wakeups(connection, queueConnection);
    this.resources = new Resources(connection, sealer, this.wakeups);
    this.subscriptions = new Subscriptions(connection, sealer, this.wakeups);
    this.events = new Events(connection, sealer, this.wakeups);
    this.leases = new Leases(connection, sealer, this.wakeups);
    this.tokens = new Tokens(connection);
    this.history = new History(connection);
    this.watch = new Watch(connection, sealer);
    this.figures = new LiveFigures(connection);
    this.health = new Health(connection);
    this.stopAnnouncing = announceSealingKey(connection, sealer);
  }

  static async open(address: RedisAddress, settings: Settings, warn: (message: string) => void): Promise<Store> {
    const connection = await Connection.open(address, settings.BROKER_REDIS_MIN_REPLICAS);
    try {
      (await new Health(connection).inspect()).forEach(warn);
      const keyIds = await inspectFormat(connection);
      requireKeyForOutsideRedis(settings);
      const sealer = new Sealer(sealingKeys(settings, keyIds.length === 0));
      requireKeys(sealer, keyIds, 'The stored data');
      await stampFormat(connection, sealer);
      return new Store(address, connection, await connect(address), sealer);
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  async tenants(): Promise<string[]> {
    return (await this.connection.call((redis) => redis.smembers(globalKey('tenants')))).sort();
  }

  async close(): Promise<void> {
    this.stopAnnouncing();
    await this.wakeups.close();
    this.queueConnection.disconnect();
    this.connection.close();
  }
}
