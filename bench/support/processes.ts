// Starts Redis and the built broker as real processes, for the tests, the chaos run and the benchmark.
import { packagePath } from '../../src/config/package.js';
import { findRedisBinary } from '../../src/redis/own/binary.js';
import { DURABLE } from '../../src/redis/own/launch.js';
import { Child } from './child.js';
import { freePort } from './free-port.js';

export const ADMIN_TOKEN = 'an-admin-token-for-tests-and-benchmarks';
export const SECRET_KEY = Buffer.alloc(32, 1).toString('base64');
export const MAIN = packagePath('dist', 'cli', 'main.js');

export type Served = Child & { url: string; port: number };

export async function redisChild(
  folder: string,
  args: string[],
  ready: RegExp,
  moreEnv: NodeJS.ProcessEnv = {},
): Promise<Child> {
  const { command, env } = await findRedisBinary(console.error);
  return new Child({ command, env: { ...env, ...moreEnv }, cwd: folder, args, ready }).start();
}

/** A Redis on loopback, as durable as the broker's own unless `options` say otherwise. */
export async function startRedis(folder: string, options: string[] = [], env: NodeJS.ProcessEnv = {}): Promise<Served> {
  const port = await freePort();
  const args = [...DURABLE, '--bind', '127.0.0.1', '--port', String(port), ...options];
  return Object.assign(await redisChild(folder, args, /ready to accept connections/i, env), {
    url: `redis://127.0.0.1:${port}`,
    port,
  });
}

/** The built broker, as a user starts it. */
export async function spawnBroker(folder: string, role: string, settings: NodeJS.ProcessEnv): Promise<Served> {
  const port = Number(settings.PORT ?? (await freePort()));
  const url = `http://127.0.0.1:${port}`;
  const env = {
    PORT: String(port),
    BROKER_PUBLIC_URL: url,
    BROKER_ADMIN_TOKEN: ADMIN_TOKEN,
    BROKER_SECRET_KEY: SECRET_KEY,
    ...settings,
  };
  const args = [...(settings.NODE_ARGS?.split(' ') ?? []), MAIN, 'serve', '--role', role];
  const child = new Child({ command: process.execPath, args, cwd: folder, env, ready: /maia-broker is ready/ });
  return Object.assign(await child.start(), { url, port });
}
