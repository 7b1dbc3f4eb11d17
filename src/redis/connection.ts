// Runs commands and scripts, waiting for replicas where a write must outlast a failover.
import type { Redis } from 'ioredis';
import { messageOf } from '../config/setup-error.js';
import { connect, connectToSuitable } from './connect.js';
import { tenantPrefix } from './keys.js';
import type { RedisAddress } from './address.js';
import { Replicas } from './replicas.js';
import { explainRefusal } from './refusals.js';
import type { Script } from './script.js';
import { Supervisor } from './supervisor.js';
import { StoreUnavailable } from './unavailable.js';

/** The way to Redis for all of the store. Whatever goes wrong there surfaces as `StoreUnavailable`. */
export class Connection {
  private connects = 0;
  private supervisor: Supervisor | undefined;
  private readonly reconnectListeners: (() => void)[] = [];
  private sendMark: (() => Promise<() => void>) | undefined;
  /** Why Redis has refused to let this connection back in. */
  private refusal: string | undefined;

  private constructor(
    private readonly redis: Redis,
    private readonly replicas: Replicas | undefined,
    private readonly address: RedisAddress,
  ) {
    redis.on('error', (error) => (this.refusal = explainRefusal(error) ?? this.refusal));
    redis.on('ready', () => {
      this.connects += 1;
      this.refusal = undefined;
    });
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

  /** Refuses a Redis that is unfit to hold alerts. From then on, every call fails for as long as it is unfit. */
  async supervise(warn: (message: string) => void): Promise<void> {
    const onUsable = (): void => this.reconnectListeners.forEach((listener) => listener());
    this.supervisor = new Supervisor(this.redis, this.address, warn, onUsable);
    await this.supervisor.start();
  }

  /** For a supervised connection. The listener is called when it can be used again. */
  onReconnect(listener: () => void): void {
    this.reconnectListeners.push(listener);
  }

  /** `sendMark` runs right behind each durable command, and what it returns once the replicas hold both. */
  followWritesWith(sendMark: () => Promise<() => void>): void {
    this.sendMark = sendMark;
  }

  async call<T>(command: (redis: Redis) => Promise<T>): Promise<T> {
    try {
      const obstacle = this.supervisor?.obstacle;
      if (obstacle !== undefined) throw new StoreUnavailable(obstacle);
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
    // A mark that fails is no reason to fail a command that has succeeded.
    const [result, confirmMark] = await Promise.all([this.call(command), this.sendMark?.().catch(() => undefined)]);
    const { replicas } = this;
    if (replicas) await this.call(() => replicas.confirm(socket));
    confirmMark?.();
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
    this.supervisor?.stop();
    this.redis.disconnect();
    this.replicas?.close();
  }

  private causeOf(error: unknown): string {
    const isAway = this.redis.status !== 'ready' || !this.redis.stream.writable;
    if (isAway && this.refusal !== undefined) return `Redis is not reachable: ${this.refusal}`;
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
