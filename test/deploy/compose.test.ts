// No container runs here. The services' own commands run as processes, with what compose would give them.
import { execFileSync, spawnSync } from 'node:child_process';
import { appendFileSync, cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { Child } from '../../bench/support/child.js';
import { freePort } from '../../bench/support/free-port.js';
import { MAIN } from '../../bench/support/processes.js';
import { packagePath } from '../../src/config/package.js';
import { SECRET_SETTINGS, settingsSchema } from '../../src/config/settings.js';
import { findRedisBinary } from '../../src/redis/own/binary.js';
import {
  ADMIN_TOKEN,
  redisClient,
  runCommand,
  SECRET_KEY,
  startBroker,
  tempFile,
  tempFolder,
} from '../support/broker.js';
import { logged, newestIncrement } from '../support/redis-files.js';

const NOT_FOR_COMPOSE = {
  PORT: 'set by the image; PUBLISH_API_ON maps it',
  HOST: 'set by the image',
  BROKER_DATA_DIR: 'the root is read-only, and nothing is generated',
  BROKER_REDIS_MAXMEMORY: "for the broker's own Redis; REDIS_MAXMEMORY limits compose's",
  REDIS_URL: 'given as REDIS_URL_FILE',
};

/** The services as compose resolves them, in a project folder whose ./config holds these files. */
function compose(env = {}, files = {}) {
  const project = tempFolder();
  for (const name of ['docker-compose.yml', 'deploy'])
    cpSync(packagePath(name), join(project, name), { recursive: true });
  mkdirSync(join(project, 'config'));
  for (const [name, content] of Object.entries(files)) tempFile(name, content, join(project, 'config'));
  const options = { cwd: project, env: { PATH: process.env.PATH, ...env }, encoding: 'utf8', stdio: 'pipe' };
  return parse(execFileSync('docker-compose', ['--profile', 'monitoring', 'config'], options)).services;
}

/** Turns a service's paths into those of the host, as its mounts would. */
function outside(service, text) {
  const mounts = service.volumes.map((volume) => volume.split(':')).filter(([source]) => source.startsWith('/'));
  const mount = (path) => mounts.find(([, target]) => path === target || path.startsWith(`${target}/`));
  return text
    .replaceAll('$$', '$')
    .replaceAll(/(?<![\w/:])\/[\w./-]+/g, (path) =>
      mount(path) ? path.replace(mount(path)[1], mount(path)[0]) : path,
    );
}

const environmentOf = (service) =>
  Object.fromEntries(Object.entries(service.environment).map(([name, value]) => [name, outside(service, value)]));

/** The Redis service, on a port and folder of the test's. */
async function redisService({ redis }) {
  const [bin, folder, port] = [tempFolder(), tempFolder(), await freePort()];
  const binary = await findRedisBinary(console.error);
  const install = (name, script) => writeFileSync(join(bin, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  install('maia-broker', `exec "${process.execPath}" "${MAIN}" "$@"`);
  install('docker-entrypoint.sh', 'exec "$@"');
  const env = {
    ...binary.env,
    ...environmentOf(redis),
    PATH: [bin, dirname(binary.command), process.env.PATH].join(delimiter),
  };
  const entrypoint = outside(redis, redis.entrypoint.join(' ')).replace('/app', packagePath('deploy', 'compose'));
  const args = ['-c', `exec ${entrypoint} ${redis.command} --bind 127.0.0.1 --port ${port}`];
  const child = new Child({ command: 'sh', args, cwd: folder, env, ready: /ready to accept connections/i });
  onTestFinished(() => child.kill());
  const check = outside(redis, redis.healthcheck.test[1])
    .replace('/app', packagePath('deploy', 'compose'))
    .replace('redis-cli', `redis-cli -p ${port}`);
  return Object.assign(child, { folder, port, isHealthy: () => spawnSync('sh', ['-c', check], { env }).status === 0 });
}

/** What a broker's container would see, with a data folder that cannot be made, as on the read-only root. */
function brokerSettings({ api }, { port }) {
  const settings = environmentOf(api);
  const url = readFileSync(settings.REDIS_URL_FILE, 'utf8').replace('//redis:6379', `//127.0.0.1:${port}`);
  return { ...settings, REDIS_URL_FILE: tempFile('url', url), BROKER_DATA_DIR: join(tempFile('root', ''), 'data') };
}

const SECRET_FILES = { redis: '\ufeff"p@ss "word" \r\n', admin: `${ADMIN_TOKEN}\n`, key: `${SECRET_KEY}\n` };
const AS_FILES = {
  REDIS_PASSWORD_FILE: '/config/redis',
  BROKER_ADMIN_TOKEN_FILE: '/config/admin',
  BROKER_SECRET_KEY_FILE: '/config/key',
};

test('every setting that makes sense there, and every _FILE, reaches the API and the workers', () => {
  const names = [...Object.keys(settingsSchema.shape), ...SECRET_SETTINGS.map((name) => `${name}_FILE`)];
  const given = Object.fromEntries(names.filter((name) => !NOT_FOR_COMPOSE[name]).map((name) => [name, `/${name}`]));
  const { api, worker } = compose(given);
  expect([api.environment, worker.environment]).toMatchObject([given, given]);
});

test('Redis is private and durable, and the brokers can write only their backups and marks', () => {
  const { api, worker, redis, ...monitoring } = compose();
  expect([worker.deploy.replicas, redis.ports, redis.command]).toEqual([
    2,
    undefined,
    expect.stringContaining('--appendfsync always'),
  ]);
  expect([api.read_only, api.volumes.filter((volume) => !volume.endsWith(':ro'))]).toEqual([
    true,
    ['backups:/backups:rw', 'marks:/app/data/marks:rw'],
  ]);
  expect(Object.keys(monitoring).sort()).toEqual(['grafana', 'prometheus']);
});

test('no secret has a default', async () => {
  const bare = compose();
  await expect((await redisService(bare)).start()).rejects.toThrow(/set REDIS_PASSWORD or REDIS_PASSWORD_FILE/);
  for (const service of [bare.prometheus, bare.grafana]) {
    const [shell, ...args] = service.entrypoint.map((word) => outside(service, word));
    expect(spawnSync(shell, args, { encoding: 'utf8' }).stderr).toMatch(/set \w+ or \w+_FILE in \.env/);
  }
  const services = compose({ REDIS_PASSWORD: 'plain' });
  const settings = brokerSettings(services, await (await redisService(services)).start());
  await expect(startBroker(settings)).rejects.toThrow(/BROKER_SECRET_KEY is required/);
  await expect(startBroker({ ...settings, BROKER_SECRET_KEY: SECRET_KEY })).rejects.toThrow(/^Set BROKER_ADMIN_TOKEN/);
});

test('Redis has its file repaired at every start', async () => {
  const redis = await (await redisService(compose({ REDIS_PASSWORD: 'plain' }))).start();
  const client = redisClient(`redis://:plain@127.0.0.1:${redis.port}`);
  for (const name of ['first', 'second']) {
    await client.multi().rpush('log', name).set('last', name).exec();
    await redis.kill();
    appendFileSync(newestIncrement(redis.folder), logged('MULTI', 'RPUSH log half', 'SET last half').slice(0, -3));
    expect((await redis.start()).output).toMatch(/Warning: .* ended in an unfinished write/);
    await expect.poll(() => client.status === 'ready' && client.get('last')).toBe(name);
  }
  expect([await client.lrange('log', 0, -1), redis.isHealthy()]).toEqual([['first', 'second'], true]);
});

test('with secrets only as files and no folder to write to but one, a broker runs, is backed up and restored', async () => {
  const services = compose(AS_FILES, SECRET_FILES);
  const [old, empty] = await Promise.all([1, 2].map(async () => (await redisService(services)).start()));
  expect(old.isHealthy()).toBe(true);
  await (await startBroker(brokerSettings(services, old))).seed();

  const file = join(tempFolder(), 'broker.backup');
  expect(await runCommand(['backup', file], brokerSettings(services, old))).toMatchObject({ code: 0, stderr: '' });
  expect(await runCommand(['restore', '--paused', file], brokerSettings(services, empty))).toMatchObject({ code: 0 });
  expect((await (await startBroker(brokerSettings(services, empty))).get('/fhir/Device/maia')).status).toBe(200);
});
