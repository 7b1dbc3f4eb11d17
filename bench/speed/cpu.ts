// Reads what a piece of work has cost in CPU time, which varies far less between runs than its wall time.
import { readFileSync } from 'node:fs';
import type { Contestant } from './contestants.js';
import type { Figures } from './statistics.js';

/** Linux counts in hundredths of a second. */
const TICK_MICROSECONDS = 10_000;

/** Of all its threads, in the kernel and outside. */
export function microsecondsUsedBy(pid: number): number {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const [user = NaN, system = NaN] = stat.slice(stat.lastIndexOf(')')).split(' ').slice(12, 14).map(Number);
  return (user + system) * TICK_MICROSECONDS;
}

/** Starts counting, and returns what gives the time since, shared out over so many of `unit`. */
export function cpuMeter({ server, redis }: Contestant, unit: string): (count: number) => Figures {
  const [serverBefore, redisBefore] = [microsecondsUsedBy(server.pid), microsecondsUsedBy(redis.pid)];
  return (count) => ({
    [`CPU µs for each ${unit}`]: (microsecondsUsedBy(server.pid) - serverBefore) / count,
    [`Redis's CPU µs for each ${unit}`]: (microsecondsUsedBy(redis.pid) - redisBefore) / count,
  });
}
