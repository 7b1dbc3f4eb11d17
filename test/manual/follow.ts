// Follows a guide as its reader would, against a broker and an EHR's webhook of its own.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { vi } from 'vitest';
import { freePort } from '../../bench/support/free-port.js';
import { packagePath } from '../../src/config/package.js';
import { ADMIN_TOKEN, SECRET_KEY, startBroker, tempFile, tempFolder } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';
import { fits } from './answers.js';
import { SCENES } from './scenes.js';
import { stepsOf } from './steps.js';
import { openTerminal } from './terminal.js';

const SILENCE = { language: 'text', content: '' };
const PATIENCE_MS = 60_000;

/** The manual's ports: the broker, a second one, the EHR, and a second one. */
const PORT = /(?<=:|%3A|PORT=|port )(8080|8081|9090|9091)\b/g;

async function movePorts() {
  const ports = {};
  for (const port of [8080, 8081, 9090, 9091]) ports[port] = await freePort();
  return { ports, moved: (text) => text.replaceAll(PORT, (port) => ports[port]) };
}

/** What a reader has after `npm start` in a clone. */
async function setUp({ ports, moved }, { settings, startsItsOwn }) {
  const folder = tempFolder();
  cpSync(packagePath('examples'), join(folder, 'examples'), { recursive: true });
  const sample = 'examples/samples/subscription.json';
  tempFile(sample, moved(readFileSync(packagePath(sample), 'utf8')), folder);
  tempFile('.env', `PORT=${ports[8080]}\n`, folder);
  if (startsItsOwn) return { folder };

  const dataDir = join(folder, 'data');
  const broker = await startBroker({ PORT: String(ports[8080]), BROKER_DATA_DIR: dataDir, ...settings });
  tempFile('admin-token', ADMIN_TOKEN, dataDir);
  tempFile('secret-key', SECRET_KEY, dataDir);
  return { folder, broker, ehr: await startReceiver(undefined, { port: ports[9090] }) };
}

function checkAnswer({ line, answer = SILENCE }, { output, code }) {
  if (code) throw new Error(`Line ${line}: the block ended with ${code}, and printed:\n${output}`);
  if (!fits(answer, output))
    throw new Error(`Line ${line}: the page shows:\n${answer.content}\nThe block printed:\n${output}`);
}

function asHttp({ url, headers, text }) {
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  return [`POST ${url} HTTP/1.1`, ...lines, '', text].join('\n');
}

/** Gives the number of requests up to and including the first one, after those already `seen`, that fits. */
function findArrival({ line, arrival }, requests, seen) {
  const texts = requests.slice(seen).map((request) => (arrival.language === 'http' ? asHttp(request) : request.text));
  const index = texts.findIndex((text) => fits(arrival, text));
  if (index < 0) throw new Error(`Line ${line}: the EHR has not received this, but:\n${texts.join('\n')}`);
  return seen + index + 1;
}

/** `settings` are the broker's. A page that `startsItsOwn` gets neither a broker nor an EHR. */
export async function follow(markdown, { patienceMs = PATIENCE_MS, ...options } = {}) {
  const places = await movePorts();
  const steps = stepsOf(places.moved(markdown));
  if (steps.length === 0) throw new Error('The page has nothing to run.');
  const world = await setUp(places, options);
  const start = openTerminal(world.folder);
  const eventually = (check) => vi.waitFor(check, { timeout: patienceMs, interval: 25 });
  const run = async (step) => {
    const job = start(step.command, { remembers: true });
    await job.ended;
    checkAnswer(step, job);
  };

  let seen = 0;
  for (const step of steps) {
    if (step.scene) {
      if (!SCENES[step.scene]) throw new Error(`Line ${step.line}: scenes.ts has no "${step.scene}".`);
      await SCENES[step.scene](world);
    } else if (step.arrival) {
      seen = await eventually(() => findArrival(step, world.ehr.requests, seen));
    } else if (step.way === 'background') {
      const job = start(step.command, { remembers: false });
      await eventually(() => checkAnswer(step, job));
    } else if (step.way === 'repeat') {
      await eventually(() => run(step));
    } else {
      await run(step);
    }
  }
}
