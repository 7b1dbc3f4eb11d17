// Measures the longest time for which the broker's process, or Redis, answers nobody while it does one large thing.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Redis } from 'ioredis';
import { request } from 'undici';
import { MAX_BUNDLE_ENTRIES } from '../../src/fhir/limits.js';
import { evaluationText } from '../support/payloads.js';
import { ADMIN_TOKEN, MAIN } from '../support/processes.js';
import { inLanes } from '../support/waiting.js';
import { Contestant } from './contestants.js';
import type { Figures } from './statistics.js';
import type { Sink } from './sink.js';
import { alertId } from './wire.js';

const PROBE_MS = 2;
const WRITE_MS = 20;

/** Asks again and again until the work is done. */
async function longestWait(ask: () => Promise<unknown>, isDone: () => boolean, everyMs = PROBE_MS): Promise<number> {
  let longest = 0;
  while (!isDone()) {
    const askedAt = performance.now();
    await ask();
    longest = Math.max(longest, performance.now() - askedAt);
    await sleep(everyMs);
  }
  return longest;
}

async function pausesDuring(contestant: Contestant, work: () => Promise<unknown>): Promise<Figures> {
  const redis = new Redis(contestant.redis.url);
  const askBroker = async (): Promise<void> => (await request(`${contestant.server.url}/healthz`)).body.dump();
  await Promise.all([redis.ping(), askBroker()]);
  let took: number | undefined;
  const isDone = (): boolean => took !== undefined;
  const startedAt = performance.now();
  const [ofProcess, ofRedis] = await Promise.all([
    longestWait(askBroker, isDone),
    longestWait(() => redis.ping(), isDone),
    work().finally(() => (took = performance.now() - startedAt)),
  ]);
  redis.disconnect();
  return { ms: took ?? NaN, 'pause of the process': ofProcess, 'pause of Redis': ofRedis };
}

/** A transaction of as many accepts as a Bundle may have. Further predictions bring each to the given size. */
function transactionOf(serial: number, entryBytes = 0): Buffer {
  const entries = Array.from({ length: MAX_BUNDLE_ENTRIES }, (_, index) => {
    const id = alertId(serial * MAX_BUNDLE_ENTRIES + index, 0);
    const resource = evaluationText(id, 'accepted');
    const entry = `{"resource":${resource},"request":{"method":"PUT","url":"RiskAssessment/${id}"}}`;
    const [, prediction = ''] = /"prediction":\[(.*)\]\}$/.exec(resource) ?? [];
    const copies = Math.max(
      0,
      Math.floor((entryBytes - Buffer.byteLength(entry)) / (Buffer.byteLength(prediction) + 1)),
    );
    return entry.replace(prediction, prediction + `,${prediction}`.repeat(copies));
  });
  return Buffer.from(`{"resourceType":"Bundle","type":"transaction","entry":[${entries.join()}]}`);
}

async function post({ server }: Contestant, bundle: Buffer): Promise<void> {
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}`, 'content-type': 'application/fhir+json' };
  const { statusCode, body } = await request(`${server.url}/fhir`, { method: 'POST', headers, body: bundle });
  await body.arrayBuffer();
  if (statusCode !== 200) throw new Error(`A transaction was answered with ${statusCode}.`);
}

/** The subscriber is paused, so that nothing else goes on. */
export function pausesOfBundle(sink: Sink, entryBytes?: number): Promise<Figures> {
  return Contestant.run('broker', sink, async (contestant) => {
    await contestant.subscribePaused(1);
    await post(contestant, transactionOf(0));
    const bundle = transactionOf(1, entryBytes);
    return pausesDuring(contestant, () => post(contestant, bundle));
  });
}

/** Accepts go on meanwhile, so the large keys keep changing. */
export function pausesOfBackup(sink: Sink, alerts: number): Promise<Figures> {
  return Contestant.run('broker', sink, async (contestant) => {
    await contestant.subscribePaused(1);
    await inLanes(alerts / MAX_BUNDLE_ENTRIES, 2, (serial) => post(contestant, transactionOf(serial)));
    await contestant.redisAtRest();
    const cwd = mkdtempSync(join(tmpdir(), 'maia-bench-'));
    const env = { REDIS_URL: contestant.redis.url };
    let isDone = false;
    const backUp = (): Promise<unknown> =>
      promisify(execFile)(process.execPath, [MAIN, 'backup', 'file'], { cwd, env }).finally(() => (isDone = true));
    const [pauses, write] = await Promise.all([
      pausesDuring(contestant, backUp),
      longestWait(
        () => contestant.accept(),
        () => isDone,
        WRITE_MS,
      ),
    ]).finally(() => rmSync(cwd, { recursive: true }));
    return { ...pauses, 'longest write': write };
  });
}
