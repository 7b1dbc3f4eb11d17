// Takes the benchmark's figures. Each function is one run of one thing, from a cold start, with its own warm-up.
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { Pool } from 'undici';
import { plainObject } from '../../src/fhir/json.js';
import { evaluationText, INCLUDED, PATIENT } from '../support/payloads.js';
import { inLanes, until } from '../support/waiting.js';
import { Contestant, type Design } from './contestants.js';
import { cpuMeter } from './cpu.js';
import type { Sink } from './sink.js';
import { type Figures, percentile } from './statistics.js';
import { alertId, HEADERS, microseconds, referenceBundle } from './wire.js';

/** Writes in flight at once, as from a handful of publishers. */
const PUBLISHERS = 8;
const WRITE_WARM_UP = 3000;
const HEARTBEAT_SECONDS = 60;

function isOrdered(design: Design): boolean {
  return design === 'broker';
}

/** Deliveries a second, from the first accept to the last arrival, after a third as many for warm-up. */
async function timed(
  sink: Sink,
  ordered: boolean,
  subscribers: number,
  events: number,
  cause: (events: number) => Promise<void>,
  contestant?: Contestant,
): Promise<Figures> {
  const warmUp = Math.round(events / 3);
  await cause(warmUp);
  await sink.reaches('events', warmUp * subscribers);
  const cpuFor = contestant && cpuMeter(contestant, 'delivery');
  const startedAt = microseconds();
  await cause(events);
  const { lastAt } = await sink.verified((warmUp + events) * subscribers, ordered);
  return { rate: (events * subscribers * 1e6) / (lastAt - startedAt), ...cpuFor?.(events * subscribers) };
}

export function throughput(
  sink: Sink,
  design: Design,
  subscribers: number,
  events: number,
  publishers = PUBLISHERS,
): Promise<Figures> {
  return Contestant.run(design, sink, async (contestant) => {
    // A fan-out has too few writes to warm their path, so that is done before anyone subscribes.
    if (events < WRITE_WARM_UP) await inLanes(WRITE_WARM_UP, PUBLISHERS, () => contestant.accept());
    await contestant.subscribe(subscribers);
    const cause = (count: number): Promise<void> => inLanes(count, publishers, () => contestant.accept());
    return timed(sink, isOrdered(design), subscribers, events, cause, contestant);
  });
}

/** Accepts alone: their one subscriber is paused. */
export function writes(sink: Sink): Promise<Figures> {
  const count = 4500;
  return Contestant.run('broker', sink, async (contestant) => {
    await contestant.subscribePaused(1);
    await inLanes(WRITE_WARM_UP, PUBLISHERS, () => contestant.accept());
    const cpuFor = cpuMeter(contestant, 'write');
    const startedAt = microseconds();
    await inLanes(count, PUBLISHERS, () => contestant.accept());
    return { rate: (count * 1e6) / (microseconds() - startedAt), ...cpuFor(count) };
  });
}

/** A bare undici loop for each subscriber. Each event is serialised once, as cheaply as can be. */
export async function limit(sink: Sink, subscribers: number, events: number): Promise<Figures> {
  await sink.reset();
  const pool = new Pool(sink.url);
  let sent = 0;
  const figures = await timed(sink, true, subscribers, events, async (count) => {
    const bodies = Array.from({ length: count }, () => {
      const id = alertId((sent += 1), microseconds());
      return Buffer.from(
        referenceBundle('0', sent, {
          [`RiskAssessment/${id}`]: plainObject(evaluationText(id, 'accepted')),
          ...INCLUDED,
        }),
      );
    });
    await inLanes(subscribers, subscribers, async (index) => {
      for (const body of bodies)
        await (await pool.request({ method: 'POST', path: `/healthy/${index}`, headers: HEADERS, body })).body.dump();
    });
  });
  await pool.destroy();
  return figures;
}

/** 100 accepts a second to 5 subscribers. Latency counts from when the clock said to send, so a stall cannot hide. */
export function latency(sink: Sink, design: Design, { hanging = 0, paused = 0 } = {}): Promise<Figures> {
  const [subscribers, warmUp, events, periodUs] = [5, 800, 1500, 10_000];
  return Contestant.run(design, sink, async (contestant) => {
    await contestant.subscribe(subscribers);
    await contestant.subscribe(hanging, undefined, 'hanging');
    await contestant.subscribePaused(paused);
    const cpuFor = cpuMeter(contestant, 'accept');
    const startedAt = microseconds();
    const accepts: Promise<void>[] = [];
    for (let index = 0; index < warmUp + events; index += 1) {
      const due = startedAt + index * periodUs;
      while (microseconds() < due) await sleep(Math.ceil((due - microseconds()) / 1000));
      accepts.push(contestant.accept(due));
    }
    await Promise.all([...accepts, sink.reaches('hanging', hanging)]);
    const measured = (await sink.verified((warmUp + events) * subscribers, isOrdered(design))).latencies.slice(
      warmUp * subscribers,
    );
    return {
      p50: percentile(measured, 0.5) / 1000,
      p99: percentile(measured, 0.99) / 1000,
      ...cpuFor(warmUp + events),
    };
  });
}

export function costPerEvent(sink: Sink, subscriptions: number): Promise<Figures> {
  return Contestant.run('broker', sink, async (contestant) => {
    await contestant.subscribe(subscriptions, (index) => ({
      filter: `patient:identifier=${index === 0 ? PATIENT : `other-${index}`}`,
    }));
    const { rate = NaN } = await timed(sink, true, 1, 4500, (count) =>
      inLanes(count, PUBLISHERS, () => contestant.accept()),
    );
    return { microseconds: 1e6 / rate };
  });
}

export function heartbeats(sink: Sink, subscriptions: number): Promise<Figures> {
  return Contestant.run('broker', sink, async (contestant) => {
    await contestant.subscribe(subscriptions, () => ({ heartbeat: HEARTBEAT_SECONDS }));
    const gaps = async (): Promise<number[]> => (await sink.report()).heartbeatGaps;
    if (!(await until(async () => (await gaps()).length >= subscriptions, 2000 * HEARTBEAT_SECONDS, 1000)))
      throw new Error('Heartbeats are missing.');
    return { late: percentile(await gaps(), 1) / 1e6 - HEARTBEAT_SECONDS, megabytes: contestant.peakMegabytes };
  });
}

/** The backlog builds up during a pause. A new process drains it, so that its memory is the draining's alone. */
export function drain(sink: Sink, backlog: number): Promise<Figures> {
  const [perBundle, warmUp] = [250, 2000];
  return Contestant.run('broker', sink, async (contestant) => {
    const { admin, server } = contestant;
    const path = `/admin/subscriptions/${(await contestant.subscribePaused(1)).join()}`;
    await inLanes(backlog / perBundle, 2, (bundle) => {
      const ids = Array.from({ length: perBundle }, (_, index) => alertId(bundle * perBundle + index, 0));
      const entry = ids.map((id) => ({
        resource: plainObject(evaluationText(id, 'accepted')),
        request: { method: 'PUT', url: `RiskAssessment/${id}` },
      }));
      return admin.send('POST', '/fhir', { resourceType: 'Bundle', type: 'transaction', entry });
    });
    await server.kill('SIGTERM');
    await server.start();
    await admin.send('POST', `${path}/resume`);
    await sink.reaches('events', warmUp);
    const start = await sink.report('counts');
    const cpuFor = cpuMeter(contestant, 'delivery');
    const end = await sink.verified(backlog, true);
    return {
      ...cpuFor(end.events - start.events),
      rate: ((end.events - start.events) * 1e6) / (end.lastAt - start.lastAt),
      megabytes: contestant.peakMegabytes,
    };
  });
}

/** What an alert adds to Redis, with its resource, once the bounded lists of recent attempts are full. */
export function redisMemory(sink: Sink, subscribers: number): Promise<Figures> {
  const events = 500;
  const warmUp = Math.max(10_000 / subscribers, events);
  return Contestant.run('broker', sink, async (contestant) => {
    await contestant.subscribe(subscribers);
    const redis = new Redis(contestant.redis.url);
    let total = 0;
    const usedAfter = async (count: number): Promise<number> => {
      await inLanes(count, PUBLISHERS, () => contestant.accept());
      await sink.verified((total += count * subscribers), true);
      await contestant.admin.send('GET', '/admin/audit');
      const info = await redis.info('memory');
      const field = (name: string): number => Number(new RegExp(`${name}:(\\d+)`).exec(info)?.[1]);
      return field('used_memory') - field('mem_clients_normal') - field('mem_aof_buffer');
    };
    const before = await usedAfter(warmUp);
    const after = await usedAfter(events);
    redis.disconnect();
    return { bytes: (after - before) / events };
  });
}
