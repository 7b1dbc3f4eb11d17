// Sends a large commit's encrypted values ahead of it in bounded steps, so that Redis serves others in between.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { MIB } from '../../fhir/limits.js';
import type { Ref } from '../../fhir/reference.js';
import { transientKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { keysStartingWith } from '../../redis/scan.js';
import { script } from '../../redis/script.js';
import { sum } from './limits.js';

const STAGE = script(import.meta.url, 'stage.lua');

const STAGED = transientKey('staged', '');

/** A few milliseconds of Redis's time. A commit with no more than this carries its values itself. */
const STEP_BYTES = MIB / 2;

/** Many times what the largest commit needs. After a crash, erasures and key rotations wait this long at most. */
const KEPT_MS = 120_000;

const POLL_MS = 100;

export interface WriteArgs {
  ref: Ref;
  expires: boolean;
  terms: string | undefined;
  fields: { version: number; state: string; sealed: string | undefined; upstream: string | undefined };
}

export interface EventArgs {
  id: string;
  alert: object;
  subscriptions: string[];
  sealed?: string;
  /** A relayed event may reach no log yet, so it is never staged. */
  wait?: object;
}

interface Content {
  writes: WriteArgs[];
  events: EventArgs[];
}

interface EncryptedValue {
  /** Of the key that it is for, without the tenant's prefix. */
  name: string;
  sealed: string;
}

/** What the commit will say of itself, and the steps heed too. */
interface Conditions {
  expected: Record<Ref, number>;
  evenWhenFull: boolean;
}

function encryptedIn({ writes, events }: Content): EncryptedValue[] {
  return [
    ...writes.map(({ ref, fields }) => ({ name: `resource:${ref}`, sealed: fields.sealed })),
    ...events.map(({ id, sealed, wait }) => ({ name: `event:${id}`, sealed: wait ? undefined : sealed })),
  ].filter((value): value is EncryptedValue => value.sealed !== undefined);
}

function withoutEncrypted({ writes, events }: Content): Content {
  return {
    writes: writes.map((write) => ({ ...write, fields: { ...write.fields, sealed: undefined } })),
    events: events.map((event) => (event.wait ? event : { ...event, sealed: undefined })),
  };
}

function* stepsOf(values: EncryptedValue[]): Generator<EncryptedValue[]> {
  let step: EncryptedValue[] = [];
  let bytes = 0;
  for (const value of values) {
    step.push(value);
    bytes += value.sealed.length;
    if (bytes < STEP_BYTES) continue;
    yield step;
    [step, bytes] = [[], 0];
  }
  if (step.length > 0) yield step;
}

/** The values of one commit, over all its attempts. */
export class Staging {
  private readonly prefix = `${STAGED}${randomUUID()}:`;
  private readonly sent = new Set<string>();

  constructor(
    private readonly connection: Connection,
    private readonly tenant: string,
  ) {}

  /** Returns what the commit is still to carry of its content. */
  async sendAheadIfLarge(content: Content, conditions: Conditions): Promise<object> {
    const values = encryptedIn(content);
    if (sum(values.map(({ sealed }) => sealed.length)) <= STEP_BYTES) return content;
    await this.send(values, conditions);
    return { ...withoutEncrypted(content), staged: { prefix: this.prefix, names: values.map(({ name }) => name) } };
  }

  /**
   * Sends those that an earlier attempt has not. If a resource has changed it sends none, and the commit will say so.
   * Thus what was read before an erasure is either never staged, or there for `untilStagedAreGone` to find.
   */
  private async send(values: EncryptedValue[], { expected, evenWhenFull }: Conditions): Promise<void> {
    for (const step of stepsOf(values.filter(({ name }) => !this.sent.has(name)))) {
      const names = step.map(({ name }) => name);
      const first = this.sent.size === 0 && { expected };
      // Before the answer: a step may be stored although it fails.
      for (const name of names) this.sent.add(name);
      const args = { prefix: this.prefix, names, forMs: KEPT_MS, evenWhenFull, ...first };
      const texts = step.map(({ sealed }) => sealed);
      if ((await this.connection.run(STAGE, this.tenant, args, texts)) === null) {
        this.sent.clear();
        return;
      }
    }
  }

  /** Removes whatever no commit has taken over. If Redis is out of reach, that is left to expire. */
  async discard(): Promise<void> {
    const keys = [...this.sent].map((name) => this.prefix + name);
    if (keys.length > 0) await this.connection.call((redis) => redis.unlink(keys)).catch(() => undefined);
  }
}

/** Returns once all that was staged at the call has been committed, discarded or has expired; false if it was interrupted. */
export async function untilStagedAreGone(connection: Connection, stopping?: AbortSignal): Promise<boolean> {
  const batches: string[][] = [];
  for await (const keys of keysStartingWith(connection, STAGED)) {
    if (stopping?.aborted) return false;
    if (keys.length > 0) batches.push(keys);
  }
  for (const keys of batches) {
    while ((await connection.call((redis) => redis.exists(keys))) > 0) {
      if (stopping?.aborted) return false;
      await sleep(POLL_MS);
    }
  }
  return true;
}
