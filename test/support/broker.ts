import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { onTestFinished } from 'vitest';
import * as processes from '../../bench/support/processes.js';
import { startBroker as startInProcess } from '../../cli/broker.js';
import { parseSettings } from '../../src/config/settings.js';
import { createLogger } from '../../src/telemetry/log.js';
import { apiFor } from './api.js';
import { BUNDLED_COMMAND } from './bundled-command.js';
import { startReceiver } from './receiver.js';

export const { ADMIN_TOKEN, SECRET_KEY } = processes;
const QUICK_RETRIES = { BROKER_RETRY_SCHEDULE: '20ms,50ms' };

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'maia-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

export function tempFile(name, content, folder = tempFolder()) {
  const path = join(folder, name);
  writeFileSync(path, typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content));
  return path;
}

/** No test asks a real name server. */
async function localhostOnly(host) {
  if (host !== 'localhost') throw new Error('not found');
  return [{ address: '127.0.0.1', family: 4 }];
}

/** A broker in the test's process, on its own Redis unless the settings name one. It is a client with the admin token. */
export async function startBroker(settings = {}, { role = 'all', resolver = localhostOnly } = {}) {
  const dataDir = settings.BROKER_DATA_DIR ?? tempFolder();
  const lines = [];
  const broker = await startInProcess({
    role,
    resolver,
    log: createLogger('trace', { write: (line) => lines.push(line) }),
    settings: parseSettings({
      PORT: '0',
      BROKER_DATA_DIR: dataDir,
      BROKER_ADMIN_TOKEN: ADMIN_TOKEN,
      BROKER_SECRET_KEY: SECRET_KEY,
      ...QUICK_RETRIES,
      ...settings,
    }),
  });
  onTestFinished(broker.stop);
  return Object.assign(apiFor(broker.url, ADMIN_TOKEN), {
    dataDir,
    routes: broker.routes,
    stop: broker.stop,
    log: () => lines.join(''),
    redis: () => redisClient(settings.REDIS_URL ?? join(dataDir, 'redis', 'redis.sock')),
  });
}

/** A broker with the sample definition and Device, and one active subscription. */
export async function startScene({ settings, answer, ...options } = {}) {
  const broker = await startBroker(settings);
  const ehr = await startReceiver(answer);
  await broker.seed();
  return { broker, ehr, id: await broker.subscribe(ehr, options) };
}

/** The built broker as a process of its own. */
export async function spawnBroker(settings, role = 'all', folder = tempFolder()) {
  const child = await processes.spawnBroker(folder, role, { ...QUICK_RETRIES, ...settings });
  onTestFinished(() => child.kill(settings.REDIS_URL || settings.REDIS_SENTINELS ? 'SIGKILL' : 'SIGTERM'));
  return Object.assign(apiFor(child.url, ADMIN_TOKEN), { process: child });
}

export function redisClient(address) {
  const client = new Redis(address, { protocol: 2 }).on('error', () => {});
  onTestFinished(() => client.disconnect());
  return client;
}

export async function startRedis(...options) {
  const folder = tempFolder();
  const redis = await processes.startRedis(folder, options);
  onTestFinished(() => redis.kill());
  return Object.assign(redis, { folder, client: () => redisClient(redis.url) });
}

/** A Redis, and the settings with which several brokers share it. */
export async function sharedSettings() {
  const redis = await startRedis();
  return { redis, settings: { REDIS_URL: redis.url, BROKER_PUBLIC_URL: 'http://127.0.0.1' } };
}

/** Runs `maia-broker` to its end. */
export function runCommand(args, env = {}, cwd = tempFolder()) {
  const options = { cwd, env: { PATH: process.env.PATH, HOME: process.env.HOME, ...env }, timeout: 60_000 };
  return new Promise((resolve) => {
    execFile(process.execPath, [BUNDLED_COMMAND, ...args], options, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, stdout, stderr }),
    );
  });
}

export const clientSettings = ({ url, token }) => ({ BROKER_URL: url, BROKER_TOKEN: token });
