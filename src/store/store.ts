// Opens Redis, checks that it can be used, and hands out one part for each subject.
import type { Redis } from 'ioredis';
import { requireKeyForOutsideRedis, encryptionKeys } from '../config/data-folder.js';
import { type Settings, usesOwnRedis } from '../config/settings.js';
import type { SetupError } from '../config/setup-error.js';
import { rewriteOncePerStart } from '../redis/aof/rewrite.js';
import { connect } from '../redis/connect.js';
import { Connection } from '../redis/connection.js';
import { Erasures } from './erasure/erasures.js';
import { Events } from './events/events.js';
import { inspectFormat, recordFormat, requireKeys, watchFormat } from './format.js';
import { RedisHealth } from '../redis/health.js';
import { About } from './alerts/about.js';
import { Alerts } from './alerts/alerts.js';
import { Backfill } from './alerts/backfill/backfill.js';
import { IndexKeys } from './alerts/index-keys.js';
import { AuditLists } from './activity/audit-lists.js';
import { Bindings } from './bindings/bindings.js';
import { Grants } from './bindings/grants.js';
import { Inbox } from './bindings/inbox.js';
import { globalKey } from '../redis/keys.js';
import { Leases } from './schedule/leases.js';
import { Losses } from './losses/losses.js';
import { Witness } from './losses/witness.js';
import { LiveFigures } from './activity/live-figures.js';
import type { RedisAddress } from '../redis/address.js';
import { announceKey, requireFirstReleaseStopped } from './encryption/reseal.js';
import { Catalogs } from './catalogs/catalogs.js';
import { Commits } from './commit/commit.js';
import { moveIntoWaitingRoom } from './waiting/from-format-2.js';
import { WaitingEntries } from './waiting/waiting.js';
import { RelayLinks } from './relay-link/relay-links.js';
import { Resources } from './resources/resources.js';
import { Cipher } from './encryption/cipher.js';
import { Subscriptions } from './subscriptions/subscriptions.js';
import { Tokens } from './tokens/tokens.js';
import { TaskLocks } from './schedule/task-locks.js';
import { Sweeps } from './schedule/sweeps.js';
import { Wakeups } from './schedule/wakeups.js';
import { Watch } from './watch/watch.js';

/** The broker cannot repair an outside Redis's file, so it has it rewritten whenever Redis may have restarted. */
function guardAgainstTornFile(connection: Connection, isUsed: boolean, warn: (message: string) => void): void {
  const guard = async (): Promise<void> => {
    // It fails if another process was faster, or if Redis is away again and will be reconnected to.
    const warning = await connection.call(rewriteOncePerStart).catch(() => undefined);
    if (warning !== undefined) warn(warning);
  };
  connection.onReconnect(() => void guard());
  if (isUsed) void guard();
}

function tenantsIn(connection: Connection): Promise<string[]> {
  return connection.call((redis) => redis.smembers(globalKey('tenants')));
}

async function migrate(connection: Connection, cipher: Cipher, warn: (message: string) => void): Promise<void> {
  const keys = new IndexKeys(connection, cipher);
  const parts = { connection, cipher, keys, waiting: new WaitingEntries(connection, cipher, keys) };
  for (const tenant of await tenantsIn(connection)) await moveIntoWaitingRoom(parts, tenant, warn);
}

/** Everything that the broker keeps. No code outside this folder knows a Redis key. */
export class Store {
  readonly wakeups: Wakeups;
  readonly sweeps: Sweeps;
  readonly taskLocks: TaskLocks;
  readonly resources: Resources;
  readonly waiting: WaitingEntries;
  readonly commits: Commits;
  readonly relayLinks: RelayLinks;
  readonly catalogs: Catalogs;
  readonly subscriptions: Subscriptions;
  readonly events: Events;
  readonly alerts: Alerts;
  readonly about: About;
  readonly erasures: Erasures;
  readonly backfill: Backfill;
  readonly leases: Leases;
  readonly bindings: Bindings;
  readonly grants: Grants;
  readonly inbox: Inbox;
  readonly tokens: Tokens;
  readonly auditLists: AuditLists;
  readonly watch: Watch;
  readonly figures: LiveFigures;
  readonly health: RedisHealth;
  readonly losses: Losses;
  /** Resolves if a newer release takes the store over. Nothing can be read or written from then on. */
  readonly superseded: Promise<SetupError>;
  private readonly stopAnnouncing: () => void;
  private isMigrated = true;
  private stopWatching: (() => void) | undefined;

  private constructor(
    readonly address: RedisAddress,
    readonly connection: Connection,
    /** For BullMQ's producers. */
    private readonly queueConnection: Redis,
    readonly cipher: Cipher,
    private readonly witness: Witness,
  ) {
    const keys = new IndexKeys(connection, cipher);
    this.wakeups = new Wakeups(queueConnection);
    this.sweeps = new Sweeps(connection);
    this.taskLocks = new TaskLocks(connection);
    this.resources = new Resources(connection, cipher);
    this.waiting = new WaitingEntries(connection, cipher, keys);
    this.commits = new Commits({ connection, cipher, keys, waiting: this.waiting });
    this.relayLinks = new RelayLinks(connection, cipher);
    this.catalogs = new Catalogs(connection);
    this.subscriptions = new Subscriptions(connection, cipher, keys, this.wakeups);
    this.events = new Events(connection, cipher, this.wakeups);
    this.bindings = new Bindings(connection);
    this.grants = new Grants(connection);
    this.inbox = new Inbox(connection, address, this.bindings.host);
    this.leases = new Leases(connection, cipher, this.wakeups, this.bindings.host);
    this.tokens = new Tokens(connection);
    this.auditLists = new AuditLists(connection);
    this.watch = new Watch(connection, cipher);
    this.alerts = new Alerts(connection, keys);
    this.about = new About(connection, keys);
    this.erasures = new Erasures(connection);
    const { subscriptions, resources } = this;
    this.backfill = new Backfill({ connection, cipher, keys, subscriptions, resources });
    this.figures = new LiveFigures(connection);
    this.health = new RedisHealth(connection);
    this.losses = new Losses(connection);
    this.stopAnnouncing = announceKey(connection, cipher);
    this.superseded = new Promise((resolve) => {
      this.stopWatching = watchFormat(connection, (fault) => {
        connection.close();
        resolve(fault);
      });
    });
  }

  static async open(address: RedisAddress, settings: Settings, warn: (message: string) => void): Promise<Store> {
    const connection = await Connection.open(address, settings.BROKER_REDIS_MIN_REPLICAS);
    const witness = new Witness(connection, settings.BROKER_DATA_DIR, warn);
    try {
      await connection.supervise(warn);
      const keyIds = await inspectFormat(connection);
      await requireFirstReleaseStopped(connection);
      requireKeyForOutsideRedis(settings);
      const cipher = new Cipher(encryptionKeys(settings, keyIds.length === 0));
      requireKeys(cipher, keyIds, 'The stored data');
      await recordFormat(connection, cipher);
      await migrate(connection, cipher, warn);
      await witness.start();
      if (!usesOwnRedis(settings)) guardAgainstTornFile(connection, keyIds.length > 0, warn);
      return new Store(address, connection, await connect(address), cipher, witness);
    } catch (error) {
      await witness.stop();
      connection.close();
      throw error;
    }
  }

  async tenants(): Promise<string[]> {
    return (await tenantsIn(this.connection)).sort();
  }

  /** For a store that has been replaced since the start: by an empty one, or by a replica from before an upgrade. */
  async keepFormat(warn: (message: string) => void): Promise<void> {
    if (await recordFormat(this.connection, this.cipher)) this.isMigrated = false;
    if (!this.isMigrated) await migrate(this.connection, this.cipher, warn);
    this.isMigrated = true;
  }

  async close(): Promise<void> {
    this.stopAnnouncing();
    this.stopWatching?.();
    await this.wakeups.close();
    this.queueConnection.disconnect();
    this.connection.close();
    await this.witness.stop();
  }
}
