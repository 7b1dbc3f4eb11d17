// Raises alerts by each source while receivers have their spells, processes are killed and frozen, and clocks are stepped,
// then audits what arrived. Nobody reactivates a subscription or replays a dead letter.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import { Client } from '../../cli/client.js';
import { table } from '../../cli/output.js';
import { type JsonObject, objectsOf } from '../../src/fhir/json.js';
import { INCLUDED, subscriptionTo, websocketTo } from '../support/payloads.js';
import { ADMIN_TOKEN, type Served } from '../support/processes.js';
import { seededRandom } from '../support/random.js';
import { inLanes, until } from '../support/waiting.js';
import { FlakyClient } from './flaky-client.js';
import { FlakyReceiver } from './flaky-receiver.js';
import { Fleet, type Kind, KINDS, WEBSOCKET_TOPIC } from './fleet.js';
import { type Accept, type Freeze, SOURCES, type Tally, tally } from './ledger.js';
import { Sources } from './sources.js';
import { castSpell, type Spell, SPELLS, type Victim } from './spells.js';
import { Upstream } from './upstream.js';

const WEBHOOKS = 20;
const WEBSOCKETS = 4;
const RECEIVERS = WEBHOOKS + WEBSOCKETS;
const PUBLISHERS = 4;
const LONGEST_CALM_MS = 20_000;
const WRITE_LIMIT_MS = 60_000;

/** A source waits this long for an answer, and then tries the other API process. */
const ANSWER_MS = 2000;

/** For so many kills, one worker and one API process are frozen. */
const KILLS_PER_FREEZE = 6;

/** The run ends when nothing has arrived for longer than a lease and the longest wait of a held alert together. */
const SILENCE_MS = 75_000;

const options = new Command('chaos')
  .option('--accepts <count>', 'alerts to accept', Number, 10_000)
  .option('--kills <count>', 'processes to kill', Number, 36)
  .option('--seed <text>', "decides the order of kills and the receivers' faults", '1')
  .parse()
  .opts<{ accepts: number; kills: number; seed: string }>();

const startedAt = Date.now();
const folder = mkdtempSync(join(tmpdir(), 'maia-chaos-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
const upstream = await Upstream.start();
const fleet = await Fleet.start(folder, upstream.url);
const clients = fleet.processes.api.map(({ url }) => new Client(url, ADMIN_TOKEN));

let preferred = 0;

/** Repeats a write, at one API process after the other, until it is acknowledged. */
async function insist(method: string, path: string, body?: object): Promise<JsonObject> {
  for (const deadline = Date.now() + WRITE_LIMIT_MS; Date.now() < deadline;) {
    const tried = preferred;
    const sent = clients[tried]?.send(method, `/fhir/${path}`, body).catch(() => undefined);
    // A second POST would make a second subscription, so that one is waited for.
    const answer = await (path === 'Subscription' ? sent : Promise.race([sent, sleep(ANSWER_MS)]));
    if (answer) return answer;
    preferred = (tried + 1) % clients.length;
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
// What is committed before the watcher's first poll may count as its baseline, and raise no alert.
await until(async () => objectsOf((await clients[0]?.send('GET', '/admin/watcher'))?.types).length > 0, WRITE_LIMIT_MS);

const sources = new Sources(insist, upstream);
const accepts = new Map<string, Accept>();
const kills: { kind: Kind; at: number }[] = [];
const acceptsPerKill = options.accepts / (options.kills + 1);
const freezes: (Freeze & { kind: Kind })[] = [];
const freezeRounds = Math.ceil(options.kills / KILLS_PER_FREEZE);
const acceptsPerFreeze = options.accepts / freezeRounds;
let roundsThawed = 0;

async function publish(index: number): Promise<void> {
  // Publishers stay within reach of the killer, so that every kill falls amid traffic.
  await until(() => index < (kills.length + 2) * acceptsPerKill, WRITE_LIMIT_MS);
  // They also keep some alerts back until the frozen processes have woken, so that those wake amid traffic.
  await until(() => index < (roundsThawed + 0.8) * acceptsPerFreeze, WRITE_LIMIT_MS);
  const source = SOURCES[index % SOURCES.length] ?? SOURCES[0];
  const id = `${source}-${index}`;
  accepts.set(id, await sources.raise(source, id, seededRandom(`${options.seed} ${id}`)));
}

function anyOf(kind: Kind, random: () => number): Served | undefined {
  const running = fleet.processes[kind].filter((each) => !fleet.busy.has(each));
  return running[Math.floor(random() * running.length)];
}

/** The worker that is frozen is the one with the watcher's lock, unless that one is dead just now. */
async function freezeAll(random: () => number): Promise<void> {
  for (; roundsThawed < freezeRounds; roundsThawed += 1) {
    await until(() => accepts.size >= (roundsThawed + 0.1) * acceptsPerFreeze, WRITE_LIMIT_MS, 5);
    const poller = fleet.processes.worker[Number(upstream.lastPoller)];
    const worker = poller && !fleet.busy.has(poller) ? poller : anyOf('worker', random);
    const freeze = async (kind: Kind, victim: Served | undefined): Promise<unknown> =>
      victim && freezes.push({ kind, ...(await fleet.freeze(victim)) });
    console.error(`freeze ${roundsThawed + 1} of ${freezeRounds}: a worker and an API, after ${accepts.size} accepts`);
    await Promise.all([freeze('worker', worker), freeze('api', anyOf('api', random))]);
  }
}

async function killAll(random: () => number): Promise<void> {
  while (kills.length < options.kills) {
    const round = KINDS.map((kind) => ({ kind, place: random() })).sort((a, b) => a.place - b.place);
    for (const { kind } of round.slice(0, options.kills - kills.length)) {
      await until(() => accepts.size >= (kills.length + 1) * acceptsPerKill, WRITE_LIMIT_MS, 5);
      const victim = anyOf(kind, random);
      if (!victim) throw new Error(`No ${kind} process is left to kill.`);
      fleet.busy.add(victim);
      await victim.kill();
      kills.push({ kind, at: Date.now() });
      console.error(`kill ${kills.length} of ${options.kills}: ${kind}, after ${accepts.size} accepts`);
      if (kind === 'redis') await fleet.cutPower(random);
      await sleep(random() * 500);
      await victim.start();
      fleet.busy.delete(victim);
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
  freezeAll(seededRandom(`${options.seed} freezes`)),
  ...victims.map(bewitch),
]);
const takenInAll = (): number => receivers.reduce((sum, { taken }) => sum + taken.size, 0);
for (let before = -1; takenInAll() < RECEIVERS * accepts.size && takenInAll() > before;) {
  before = takenInAll();
  await until(() => takenInAll() > before, SILENCE_MS, 200);
}

const killsOf = (sender: Kind): number[] =>
  kills.filter(({ kind }) => kind === sender || kind === 'redis').map(({ at }) => at);
const freezesOf = (sender: Kind): Freeze[] => freezes.filter(({ kind }) => kind === sender);
const tallies = [
  ...webhooks.map(({ arrivals }) => tally(accepts, arrivals, killsOf('worker'), freezesOf('worker'))),
  ...websockets.map(({ arrivals }) => tally(accepts, arrivals, killsOf('api'), freezesOf('api'))),
];
const sum = (field: keyof Tally): number => tallies.reduce((total, each) => total + each[field], 0);
const faults = sum('lost') + sum('outOfOrder') + sum('misnumbered') + sum('unexplained');
const figures = {
  'accepts acknowledged': accepts.size,
  ...Object.fromEntries(
    SOURCES.map((name) => [`of them ${name}`, [...accepts.values()].filter(({ source }) => source === name).length]),
  ),
  'reads that the upstream failed': upstream.readsFailed,
  receivers: RECEIVERS,
  'of them on websockets': WEBSOCKETS,
  'sockets opened': websockets.reduce((total, { sockets }) => total + sockets, 0),
  ...Object.fromEntries(KINDS.map((kind) => [`SIGKILL ${kind}`, kills.filter((kill) => kill.kind === kind).length])),
  'SIGSTOP api': freezesOf('api').length,
  'SIGSTOP worker': freezesOf('worker').length,
  'torn append-only files': fleet.tears,
  'steps of a clock': fleet.clockSteps,
  ...Object.fromEntries(SPELLS.map((spell) => [spell, spellsMet.filter((each) => each === spell).length])),
  'dead letters': sum('deadLetters'),
  attempts: receivers.reduce((total, { arrivals }) => total + arrivals.length, 0),
  delivered: sum('delivered'),
  lost: sum('lost'),
  'out of order, beyond the exceptions': sum('outOfOrder'),
  misnumbered: sum('misnumbered'),
  'repeated after a kill or a freeze': sum('repeated') - sum('dropped') - sum('unexplained'),
  'repeated after a dropped connection': sum('dropped'),
  'repeated otherwise': sum('unexplained'),
  seconds: Math.round((Date.now() - startedAt) / 1000),
};
console.log(
  table([`Chaos, seed ${options.seed}`, faults === 0 ? 'PASSED' : 'FAILED'], Object.entries(figures)).join('\n'),
);
await fleet.stop();
process.exit(faults === 0 ? 0 : 1);
