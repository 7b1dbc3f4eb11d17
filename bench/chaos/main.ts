// Accepts alerts for flaky receivers while the broker's processes and Redis are killed, then audits what arrived.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import { Client } from '../../cli/client.js';
import { table } from '../../cli/output.js';
import { plainObject } from '../../src/fhir/json.js';
import { evaluationText, INCLUDED, subscriptionTo } from '../support/payloads.js';
import { ADMIN_TOKEN, spawnBroker, startRedis } from '../support/processes.js';
import { seededRandom } from '../support/random.js';
import { inLanes, until } from '../support/waiting.js';
import { startFlakyReceiver } from './flaky-receiver.js';
import { type Accept, type Tally, tally } from './ledger.js';

const RECEIVERS = 20;
const PUBLISHERS = 4;
const WRITE_LIMIT_MS = 60_000;

/** The run ends when nothing has arrived for three times as long as a dead worker's lease lasts. */
const SILENCE_MS = 30_000;

const options = new Command('chaos')
  .option('--accepts <count>', 'alerts to accept', Number, 10_000)
  .option('--kills <count>', 'processes to kill', Number, 36)
  .option('--seed <text>', "decides the order of kills and the receivers' faults", '1')
  .parse()
  .opts<{ accepts: number; kills: number; seed: string }>();

const startedAt = Date.now();
const folder = mkdtempSync(join(tmpdir(), 'maia-chaos-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
const redis = await startRedis(folder);
const settings = {
  REDIS_URL: redis.url,
  BROKER_PUBLIC_URL: 'http://127.0.0.1',
  BROKER_RETRY_SCHEDULE: '20ms,100ms',
  LOG_LEVEL: 'error',
};
const pair = (role: string): ReturnType<typeof spawnBroker>[] => [1, 2].map(() => spawnBroker(folder, role, settings));
const fleet = { api: await Promise.all(pair('api')), worker: await Promise.all(pair('worker')), redis: [redis] };
const clients = fleet.api.map(({ url }) => new Client(url, ADMIN_TOKEN));

/** Repeats a write, at one API process after the other, until it is acknowledged. */
async function insist(method: string, path: string, body?: object): Promise<void> {
  const tryEach = async (): Promise<boolean> => {
    for (const client of clients) if (await client.send(method, `/fhir/${path}`, body).catch(() => false)) return true;
    return false;
  };
  if (!(await until(tryEach, WRITE_LIMIT_MS))) throw new Error(`${method} ${path} was never acknowledged.`);
}

const receivers = await Promise.all(
  Array.from({ length: RECEIVERS }, (_, index) => startFlakyReceiver(seededRandom(`${options.seed} ${index}`))),
);
for (const [ref, resource] of Object.entries(INCLUDED)) await insist('PUT', ref, resource);
for (const { url } of receivers) await insist('POST', 'Subscription', subscriptionTo(url, { timeout: 3 }));
await until(
  async () => (await clients[0]?.send('GET', '/fhir/Subscription?status=active'))?.total === RECEIVERS,
  WRITE_LIMIT_MS,
);

const accepts = new Map<string, Accept>();
const kills: { kind: keyof typeof fleet; at: number }[] = [];
const acceptsPerKill = options.accepts / (options.kills + 1);

async function publish(index: number): Promise<void> {
  // Publishers stay within reach of the killer, so that every kill falls amid traffic.
  await until(() => index < (kills.length + 2) * acceptsPerKill, WRITE_LIMIT_MS);
  const id = `alert-${index}`;
  await insist('PUT', `RiskAssessment/${id}`, plainObject(evaluationText(id, 'open')));
  const startedAt = Date.now();
  await insist('POST', `RiskAssessment/${id}/$accept`);
  accepts.set(id, { startedAt, acknowledgedAt: Date.now() });
}

async function killAll(random: () => number): Promise<void> {
  while (kills.length < options.kills) {
    const round = (['api', 'worker', 'redis'] as const)
      .map((kind) => ({ kind, place: random() }))
      .sort((a, b) => a.place - b.place);
    for (const { kind } of round.slice(0, options.kills - kills.length)) {
      await until(() => accepts.size >= (kills.length + 1) * acceptsPerKill, WRITE_LIMIT_MS, 5);
      const victim = fleet[kind][Math.floor(random() * fleet[kind].length)];
      await victim?.kill();
      kills.push({ kind, at: Date.now() });
      console.error(`kill ${kills.length} of ${options.kills}: ${kind}, after ${accepts.size} accepts`);
      await sleep(random() * 500);
      await victim?.start();
    }
  }
}

await Promise.all([inLanes(options.accepts, PUBLISHERS, publish), killAll(seededRandom(options.seed))]);
const takenInAll = (): number => receivers.reduce((sum, { taken }) => sum + taken.size, 0);
for (let before = -1; takenInAll() < RECEIVERS * accepts.size && takenInAll() > before;) {
  before = takenInAll();
  await until(() => takenInAll() > before, SILENCE_MS, 200);
}

const cutOffs = kills.filter(({ kind }) => kind !== 'api').map(({ at }) => at);
const tallies = receivers.map(({ arrivals }) => tally(accepts, arrivals, cutOffs));
const sum = (field: keyof Tally): number => tallies.reduce((total, each) => total + each[field], 0);
const faults = sum('lost') + sum('outOfOrder') + sum('misnumbered') + sum('unexplained');
const figures = {
  'accepts acknowledged': accepts.size,
  receivers: RECEIVERS,
  ...Object.fromEntries(
    Object.keys(fleet).map((kind) => [`SIGKILL ${kind}`, kills.filter((kill) => kill.kind === kind).length]),
  ),
  attempts: receivers.reduce((total, { arrivals }) => total + arrivals.length, 0),
  delivered: sum('delivered'),
  lost: sum('lost'),
  'out of order': sum('outOfOrder'),
  misnumbered: sum('misnumbered'),
  'repeated after a kill': sum('repeated') - sum('dropped') - sum('unexplained'),
  'repeated after a dropped connection': sum('dropped'),
  'repeated otherwise': sum('unexplained'),
  seconds: Math.round((Date.now() - startedAt) / 1000),
};
console.log(
  table([`Chaos, seed ${options.seed}`, faults === 0 ? 'PASSED' : 'FAILED'], Object.entries(figures)).join('\n'),
);
await Promise.all(
  Object.values(fleet)
    .flat()
    .map((child) => child.kill()),
);
process.exit(faults === 0 ? 0 : 1);
