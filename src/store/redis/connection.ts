// Runs commands and scripts, waiting for replicas where a write must outlast a failover.
import type { Redis } from 'ioredis';
import { messageOf } from '../../config/setup-error.js';
import { connect, connectToSuitable } from './connect.js';
import { tenantPrefix } from '../keys.js';
import type { RedisAddress } from './address.js';
import { Replicas } from './replicas.js';
import type { Script } from './script.js';
import { StoreUnavailable } from './unavailable.js';

/** The way to Redis for all of the store. Whatever goes wrong there surfaces as `StoreUnavailable`. */
export class Connection {
  private connects = 0;

  private constructor(
    private readonly redis: Redis,
    private readonly replicas: Replicas | undefined,
    private readonly address: RedisAddress,
  ) {
    redis.on('ready', () => (this.connects += 1));
  }

  static async open(address: RedisAddress, minReplicas = 0): Promise<Connection> {
    const redis = await connectToSuitable(address);
    return new Connection(
      redis,
      minReplicas > 0 ? new Replicas(await connect(address), minReplicas) : undefined,
      address,
    );
  }

  /** Changes with every reconnect. The Redis on the other side may then know less than the last one did. */
  get generation(): number {
    return this.connects;
  }

  onReconnect(listener: () => void): void {
    this.redis.on('ready', listener);
  }

  async call<T>(command: (redis: Redis) => Promise<T>): Promise<T> {
    try {
      this.gatherWrites();
      return await command(this.redis);
    } catch (error) {
      // ioredis's own error carries the command's arguments, and is therefore not kept as the cause.
      throw new StoreUnavailable(this.causeOf(error));
    }
  }

  /** Like `call`, but does not return before the required replicas hold all that it saw or wrote. */
  async durably<T>(command: (redis: Redis) => Promise<T>): Promise<T> {
    const socket = this.redis.stream;
    const result = await this.call(command);
    const { replicas } = this;
    if (replicas) await this.call(() => replicas.confirm(socket));
    return result;
  }

  /** `texts` follow the arguments as they are, which spares long ones the way through JSON. */
  run(script: Script, tenant: string, args: object, texts?: string[]): Promise<unknown> {
    return this.call((redis) => evaluate(redis, script, tenant, args, texts));
  }

  runDurably(script: Script, tenant: string, args: object): Promise<unknown> {
    return this.durably((redis) => evaluate(redis, script, tenant, args));
  }

  close(): void {
    this.redis.disconnect();
    this.replicas?.close();
  }

  private causeOf(error: unknown): string {
    const isAway = this.redis.status !== 'ready' || !this.redis.stream.writable;
    if (isAway) return this.address.whyAway?.() ?? 'Redis is not reachable';
    const message = messageOf(error);
    const isDiskFull = /MISCONF.*(No space left|quota exceeded)/i.test(message);
    // The cause becomes part of a sentence, which has a full stop of its own.
    return isDiskFull ? "Redis's disk is full; free some space on it" : message.replace(/\.$/, '');
  }

  /** Commands that are issued together leave in one packet, and so share one fsync. */
  private gatherWrites(): void {
    const socket = this.redis.stream;
    if (socket.writableCorked > 0) return;
    socket.cork();
    process.nextTick(() => socket.uncork());
  }
}

async function evaluate(
  redis: Redis,
  { sha, source }: Script,
  tenant: string,
  args: object,
  texts: string[] = [],
): Promise<unknown> {
  const parameters = [1, tenantPrefix(tenant), JSON.stringify(args), ...texts] as const;
  try {
    return await redis.evalsha(sha, ...parameters);
  } catch (error) {
    if (!messageOf(error).startsWith('NOSCRIPT')) throw error;
    return redis.eval(source, ...parameters);
  }
}
