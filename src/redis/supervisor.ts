// Keeps the broker off a Redis that does not meet its demands. A failover, a restart or CONFIG SET can change that.
import type { Redis } from 'ioredis';
import { messageOf, SetupError } from '../config/setup-error.js';
import { describeAddress, type RedisAddress } from './address.js';
import { checkDemands, type Findings } from './demands.js';

const CHECK_EVERY_MS = 1000;

export class Supervisor {
  /** The socket on which the findings were made. A new one may lead to another server, and waits for its own check. */
  private checked: Redis['stream'] | undefined;
  private findings: Findings = { warnings: [] };
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly redis: Redis,
    private readonly address: RedisAddress,
    private readonly warn: (message: string) => void,
    /** Called when a new socket has passed its check, or a fault has been mended. */
    private readonly onUsable: () => void,
  ) {}

  /** Why no command may be sent now. */
  get obstacle(): string | undefined {
    if (this.checked !== this.redis.stream) return 'Redis is not reachable';
    return this.findings.fault === undefined ? undefined : `Redis ${this.findings.fault}`;
  }

  /** Refuses an unfit Redis, and otherwise goes on checking it. */
  async start(): Promise<void> {
    const { stream } = this.redis;
    const findings = await checkDemands(this.redis).catch((error: unknown) => this.unanswered(error));
    if (findings.fault !== undefined)
      throw new SetupError(`Cannot use ${describeAddress(this.address)}: it ${findings.fault}.`);
    this.note(stream, findings);
    this.redis.on('ready', () => void this.check());
    this.timer = setInterval(() => void this.check(), CHECK_EVERY_MS).unref();
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private async check(): Promise<void> {
    const { redis } = this;
    const { stream } = redis;
    if (redis.status !== 'ready') return;
    const findings = await checkDemands(redis).catch((error: unknown) => this.unanswered(error));
    if (!stream.writable) return;
    this.note(stream, findings);
    // Only a new connection asks the sentinels again, which may have chosen another primary by now.
    if (findings.fault?.startsWith('is a replica') && this.address.sentinels) redis.disconnect(true);
  }

  private unanswered(error: unknown): Findings {
    return { fault: `did not answer a check (${messageOf(error).replace(/\.$/, '')})`, warnings: [] };
  }

  private note(stream: Redis['stream'], findings: Findings): void {
    const { findings: before, obstacle } = this;
    this.checked = stream;
    this.findings = findings;
    for (const warning of findings.warnings) if (!before.warnings.includes(warning)) this.warn(warning);
    if (findings.fault !== before.fault) {
      this.warn(
        findings.fault === undefined
          ? 'Redis can be used again, and the broker resumes.'
          : `No alert is taken or sent, because Redis ${findings.fault}.`,
      );
    }
    if (obstacle !== undefined && findings.fault === undefined) this.onUsable();
  }
}
