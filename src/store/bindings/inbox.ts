// Reaches the process that holds a socket. It is a list, since the documented Redis user may not publish.
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { transientKey } from '../../redis/keys.js';
import { failingFast, type RedisAddress } from '../../redis/address.js';
import { newClient } from '../../redis/connect.js';
import type { Connection } from '../../redis/connection.js';
import { script } from '../../redis/script.js';

const NOTIFY = script(import.meta.url, 'notify.lua');

/** Shorter than the silence after which Redis counts as away. */
const BLOCK_SECONDS = 2;
const READ_STEP = 500;
const RETRY_MS = 200;
const ANSWER_POLL_MS = 20;
const ANSWER_KEPT_MS = 10_000;

const about = { socket: z.string(), tenant: z.string(), id: z.string() };
const testNotice = z.object({
  kind: z.literal('test'),
  ...about,
  /** An invented event, so there is nothing in it to encrypt. */
  body: z.string(),
  timeoutMs: z.number(),
  answerTo: z.string(),
});
const noticeSchema = z.discriminatedUnion('kind', [
  /** The subscription is due. If this is lost, the sweep has it said again. */
  z.object({ kind: z.literal('due'), ...about }),
  /** One of the socket's bindings has been ended. If this is lost, the host's next round of checks finds it. */
  z.object({ kind: z.literal('check'), socket: z.string() }),
  testNotice,
]);
export type Notice = z.output<typeof noticeSchema>;
export type TestNotice = z.output<typeof testNotice>;

export class Inbox {
  constructor(
    private readonly connection: Connection,
    private readonly address: RedisAddress,
    private readonly host: string,
  ) {}

  /** This host's notices, until the signal. It waits out outages, on a connection of its own. */
  async *read(stopping: AbortSignal): AsyncGenerator<Notice> {
    const key = transientKey('inbox', this.host);
    const redis = newClient(failingFast(this.address));
    stopping.addEventListener('abort', () => redis.disconnect());
    const next = async (): Promise<string[]> => {
      const [, first] = (await redis.blpop(key, BLOCK_SECONDS)) ?? [];
      return first === undefined ? [] : [first, ...((await redis.lpop(key, READ_STEP)) ?? [])];
    };
    await redis.connect().catch(() => undefined);
    while (!stopping.aborted) {
      const texts = await next().catch(() => sleep(RETRY_MS, []));
      // A kind that a later release has added must not end the reading.
      yield* texts.flatMap((text) => noticeSchema.safeParse(JSON.parse(text)).data ?? []);
    }
  }

  /** Gives the host's answer, or nothing if none has come in time. */
  async ask(notice: TestNotice, waitMs: number): Promise<string | undefined> {
    await this.connection.run(NOTIFY, '', { socket: notice.socket, notice });
    for (const giveUpAt = performance.now() + waitMs; performance.now() < giveUpAt;) {
      await sleep(ANSWER_POLL_MS);
      const answer = await this.connection.call((redis) => redis.get(transientKey('answer', notice.answerTo)));
      if (answer !== null) return answer;
    }
    return undefined;
  }

  async answer({ answerTo }: TestNotice, answer: string): Promise<void> {
    await this.connection.call((redis) => redis.set(transientKey('answer', answerTo), answer, 'PX', ANSWER_KEPT_MS));
  }
}
