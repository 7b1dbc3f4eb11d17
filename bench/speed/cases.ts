// The benchmark's cases: which variants each one compares, and the targets that their medians are held to.
import { MAX_BUNDLE_BYTES, MAX_BUNDLE_ENTRIES } from '../../src/fhir/limits.js';
import { catchUp } from './catch-up.js';
import { HOSPITAL_RESOURCES } from './hospital-resources.js';
import { isikMemory } from './isik-memory.js';
import { costPerEvent, drain, heartbeats, latency, limit, redisMemory, throughput, writes } from './measurements.js';
import { pausesOfBackup, pausesOfBundle } from './pauses.js';
import { searchAmong } from './search.js';
import type { Sink } from './sink.js';
import type { Figures } from './statistics.js';
import { costOfWaiting } from './waiting.js';

/** The usual design runs at each of these, and is credited with its best. */
const CONCURRENCIES = [16, 64, 256];

/** With one subscriber, writes compete with deliveries. Both designs run with each, and are credited with their best. */
const PUBLISHERS = [2, 8];

const PAUSES = ['pause of the process', 'pause of Redis'];

type Target = [what: string, value: number, relation: '≥' | '≤', bound: number];

export interface Case {
  name: string;
  variants: Record<string, (sink: Sink) => Promise<Figures>>;
  targets: (median: (variant: string, figure: string) => number) => Target[];
}

function usualVariants(measure: (sink: Sink, concurrency: number) => Promise<Figures>): Case['variants'] {
  return Object.fromEntries(
    CONCURRENCIES.map((concurrency) => [`usual ${concurrency}`, (sink: Sink) => measure(sink, concurrency)]),
  );
}

function usualFigures(median: (variant: string, figure: string) => number, figure: string): number[] {
  return CONCURRENCIES.map((concurrency) => median(`usual ${concurrency}`, figure));
}

export const CASES: Case[] = [
  {
    name: 'fan-out',
    variants: {
      broker: (sink) => throughput(sink, 'broker', 100, 450),
      limit: (sink) => limit(sink, 100, 450),
      ...usualVariants((sink, concurrency) => throughput(sink, concurrency, 100, 450)),
    },
    targets: (median) => [
      ['rate / usual', median('broker', 'rate') / Math.max(...usualFigures(median, 'rate')), '≥', 3],
      ['rate / limit', median('broker', 'rate') / median('limit', 'rate'), '≥', 0.5],
    ],
  },
  {
    name: 'one-subscriber',
    variants: Object.fromEntries(
      PUBLISHERS.flatMap((publishers) => [
        [`broker, ${publishers} writing`, (sink: Sink) => throughput(sink, 'broker', 1, 4500, publishers)],
        [`usual 1, ${publishers} writing`, (sink: Sink) => throughput(sink, 1, 1, 4500, publishers)],
      ]),
    ),
    targets: (median) => {
      const best = (design: string): number =>
        Math.max(...PUBLISHERS.map((publishers) => median(`${design}, ${publishers} writing`, 'rate')));
      return [['rate / usual', best('broker') / best('usual 1'), '≥', 1.2]];
    },
  },
  { name: 'writes', variants: { broker: writes }, targets: () => [] },
  {
    name: 'latency',
    variants: {
      broker: (sink) => latency(sink, 'broker'),
      'broker, 500 hanging': (sink) => latency(sink, 'broker', { hanging: 500 }),
      'broker, 500 paused': (sink) => latency(sink, 'broker', { paused: 500 }),
      ...usualVariants(latency),
    },
    targets: (median) => [
      ['p50 / usual', median('broker', 'p50') / Math.min(...usualFigures(median, 'p50')), '≤', 0.8],
      ['p99 / usual', median('broker', 'p99') / Math.min(...usualFigures(median, 'p99')), '≤', 1],
      ['p99 with hanging / without', median('broker, 500 hanging', 'p99') / median('broker', 'p99'), '≤', 2],
    ],
  },
  {
    name: 'filters',
    variants: { '1,000': (sink) => costPerEvent(sink, 1000), '10,000': (sink) => costPerEvent(sink, 10_000) },
    targets: (median) => [
      ['cost, 10,000 / 1,000', median('10,000', 'microseconds') / median('1,000', 'microseconds'), '≤', 1.2],
    ],
  },
  {
    name: 'heartbeats',
    variants: { '10,000': (sink) => heartbeats(sink, 10_000) },
    targets: (median) => [
      ['latest, seconds', median('10,000', 'late'), '≤', 5],
      ['peak resident MB', median('10,000', 'megabytes'), '≤', 300],
    ],
  },
  {
    name: 'backlog',
    variants: { '10,000': (sink) => drain(sink, 10_000), '100,000': (sink) => drain(sink, 100_000) },
    targets: (median) => [
      ['rate, 100,000 / 10,000', median('100,000', 'rate') / median('10,000', 'rate'), '≥', 0.8],
      ['peak memory, 100,000 / 10,000', median('100,000', 'megabytes') / median('10,000', 'megabytes'), '≤', 1.2],
    ],
  },
  {
    name: 'search',
    variants: { '10,000': (sink) => searchAmong(sink, 10_000), '100,000': (sink) => searchAmong(sink, 100_000) },
    targets: (median) =>
      ['resource', 'account', 'patient'].map((by) => [
        `by ${by}, 100,000 / 10,000`,
        median('100,000', by) / median('10,000', by),
        '≤',
        1.2,
      ]),
  },
  {
    name: 'catch-up',
    variants: { '5,000': () => catchUp(5000), '50,000': () => catchUp(50_000) },
    targets: (median) => [
      ['peak memory, 50,000 / 5,000', median('50,000', 'megabytes') / median('5,000', 'megabytes'), '≤', 1.3],
    ],
  },
  {
    name: 'waiting',
    variants: { none: () => costOfWaiting(0), '1,000': () => costOfWaiting(1000) },
    targets: (median) => [
      ['% of a core for 1,000 held', median('1,000', 'percent') - median('none', 'percent'), '≤', 5],
    ],
  },
  {
    name: 'redis-memory',
    variants: { '1': (sink) => redisMemory(sink, 1), '100': (sink) => redisMemory(sink, 100) },
    targets: (median) => [
      ['bytes for one subscriber', median('1', 'bytes'), '≤', 4500],
      ['bytes, 100 subscribers / 1', median('100', 'bytes') / median('1', 'bytes'), '≤', 4],
    ],
  },
  {
    name: 'bundle-pauses',
    variants: {
      '1,000 samples': (sink) => pausesOfBundle(sink),
      largest: (sink) => pausesOfBundle(sink, MAX_BUNDLE_BYTES / MAX_BUNDLE_ENTRIES - 2),
    },
    targets: (median) =>
      PAUSES.map((pause) => [`${pause} / time, largest`, median('largest', pause) / median('largest', 'ms'), '≤', 0.1]),
  },
  {
    name: 'backup-pauses',
    variants: { '10,000': (sink) => pausesOfBackup(sink, 10_000), '100,000': (sink) => pausesOfBackup(sink, 100_000) },
    // The longer backup has ten times the chances of meeting a stall of the machine.
    targets: (median) =>
      PAUSES.map((pause) => [`${pause}, 100,000 / 10,000`, median('100,000', pause) / median('10,000', pause), '≤', 2]),
  },
  {
    name: 'isik-memory',
    variants: Object.fromEntries(
      Object.entries(HOSPITAL_RESOURCES).map(([type, make]) => [type, (sink: Sink) => isikMemory(sink, type, make)]),
    ),
    targets: (median) => [
      ['Observation, stub / stored', median('Observation', 'stub') / median('Observation', 'stored'), '≤', 0.5],
    ],
  },
];
