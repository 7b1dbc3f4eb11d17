// Accepts alerts while receivers have their spells, processes are killed and clocks are stepped, then audits what
// arrived. Nobody reactivates a subscription or replays a dead letter.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import { Client } from '../../cli/client.js';
import { table } from '../../cli/output.js';
import { type JsonObject, plainObject } from '../../src/fhir/json.js';
import { evaluationText, INCLUDED, subscriptionTo, websocketTo } from '../support/payloads.js';
import { ADMIN_TOKEN } from '../support/processes.js';
import { seededRandom } from '../support/random.js';
import { inLanes, until } from '../support/waiting.js';
import { FlakyClient } from './flaky-client.js';
import { FlakyReceiver } from './flaky-receiver.js';
import { Fleet, type Kind, KINDS, WEBSOCKET_TOPIC } from './fleet.js';
import { type Accept, type Tally, tally } from './ledger.js';
import { castSpell, type Spell, SPELLS, type Victim } from './spells.js';

const WEBHOOKS = 20;
const WEBSOCKETS = 4;
const RECEIVERS = WEBHOOKS + WEBSOCKETS;
const PUBLISHERS = 4;
const LONGEST_CALM_MS = 20_000;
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
const fleet = await Fleet.start(folder);
const clients = fleet.processes.api.map(({ url }) => new Client(url, ADMIN_TOKEN));

/** Repeats a write, at one API process after the other, until it is acknowledged. */
async function insist(method: string, path: string, body?: object): Promise<JsonObject> {
  for (const deadline = Date.now() + WRITE_LIMIT_MS; Date.now() < deadline;) {
    for (const client of clients) {
      const answer = await client.send(method, `/fhir/${path}`, body).catch(() => undefined);
      if (answer) return answer;
    }
    await sleep(20);
  }
  throw new Error(`${method} ${path} was never acknowledged.`);
}

const webhooks = await Promise.all(
  Array.from({ length: WEBHOOKS }, (_, index) => FlakyReceiver.start(seededRandom(`${options.seed} ${index}`))),
);
for (const [ref, resource] of Object.entries(INCLUDED)) await insist('PUT', ref, resource);
const victims: Victim[] = [];
for (const receiver of webhooks) {
  const subscription = subscriptionTo(receiver.url, { timeout: 3 });
  const { id } = await insist('POST', 'Subscription', subscription);
  victims.push({ receiver, renew: () => insist('PUT', `Subscription/${String(id)}`, subscription) });
}
const websockets: FlakyClient[] = [];
while (websockets.length < WEBSOCKETS) {
  const { id } = await insist('POST', 'Subscription', websocketTo(WEBSOCKET_TOPIC, { timeout: 3 }));
  const client = new FlakyClient(String(id), clients, seededRandom(`${options.seed} socket ${websockets.length}`));
  websockets.push(client);
  void client.keepBinding();
}
const receivers = [...webhooks, ...websockets];
await until(
  async () => (await clients[0]?.send('GET', '/fhir/Subscription?status=active'))?.total === RECEIVERS,
  WRITE_LIMIT_MS,
);

const accepts = new Map<string, Accept>();
const kills: { kind: Kind; at: number }[] = [];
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
    const round = KINDS.map((kind) => ({ kind, place: random() })).sort((a, b) => a.place - b.place);
    for (const { kind } of round.slice(0, options.kills - kills.length)) {
      await until(() => accepts.size >= (kills.length + 1) * acceptsPerKill, WRITE_LIMIT_MS, 5);
      const victim = fleet.processes[kind][Math.floor(random() * fleet.processes[kind].length)];
      await victim?.kill();
      kills.push({ kind, at: Date.now() });
      console.error(`kill ${kills.length} of ${options.kills}: ${kind}, after ${accepts.size} accepts`);
      if (kind === 'redis') await fleet.cutPower(random);
      await sleep(random() * 500);
      await victim?.start();
      await sleep(random() * 500);
      fleet.stepClocks(random);
    }
  }
}

const spellsMet: Spell[] = [];

async function bewitch(victim: Victim, index: number): Promise<void> {
  const random = seededRandom(`${options.seed} spells ${index}`);
  for (let round = index; accepts.size < options.accepts; round += 1) {
    const spell = SPELLS[round % SPELLS.length] ?? SPELLS[0];
    if (await castSpell(spell, victim, random)) spellsMet.push(spell);
    await until(() => accepts.size >= options.accepts, random() * LONGEST_CALM_MS);
  }
}

await Promise.all([
  inLanes(options.accepts, PUBLISHERS, publish),
  killAll(seededRandom(options.seed)),
  ...victims.map(bewitch),
]);
const takenInAll = (): number => receivers.reduce((sum, { taken }) => sum + taken.size, 0);
for (let before = -1; takenInAll() < RECEIVERS * accepts.size && takenInAll() > before;) {
  before = takenInAll();
  await until(() => takenInAll() > before, SILENCE_MS, 200);
}

const cutOffs = (sender: Kind): number[] =>
  kills.filter(({ kind }) => kind === sender || kind === 'redis').map(({ at }) => at);
const tallies = [
  ...webhooks.map(({ arrivals }) => tally(accepts, arrivals, cutOffs('worker'))),
  ...websockets.map(({ arrivals }) => tally(accepts, arrivals, cutOffs('api'))),
];
const sum = (field: keyof Tally): number => tallies.reduce((total, each) => total + each[field], 0);
const faults = sum('lost') + sum('outOfOrder') + sum('misnumbered') + sum('unexplained');
const figures = {
  'accepts acknowledged': accepts.size,
  receivers: RECEIVERS,
  'of them on websockets': WEBSOCKETS,
  'sockets opened': websockets.reduce((total, { sockets }) => total + sockets, 0),
  ...Object.fromEntries(KINDS.map((kind) => [`SIGKILL ${kind}`, kills.filter((kill) => kill.kind === kind).length])),
  'torn append-only files': fleet.tears,
  'steps of a clock': fleet.clockSteps,
  ...Object.fromEntries(SPELLS.map((spell) => [spell, spellsMet.filter((each) => each === spell).length])),
  'dead letters': sum('deadLetters'),
  attempts: receivers.reduce((total, { arrivals }) => total + arrivals.length, 0),
  delivered: sum('delivered'),
  lost: sum('lost'),
  'out of order, other than dead letters': sum('outOfOrder'),
  misnumbered: sum('misnumbered'),
  'repeated after a kill': sum('repeated') - sum('dropped') - sum('unexplained'),
  'repeated after a dropped connection': sum('dropped'),
  'repeated otherwise': sum('unexplained'),
  seconds: Math.round((Date.now() - startedAt) / 1000),
};
console.log(
  table([`Chaos, seed ${options.seed}`, faults === 0 ? 'PASSED' : 'FAILED'], Object.entries(figures)).join('\n'),
);
await fleet.stop();
process.exit(faults === 0 ? 0 : 1);
