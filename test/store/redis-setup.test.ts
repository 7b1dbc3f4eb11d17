import { chmodSync, existsSync, mkdirSync, readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../bench/support/free-port.js';
import { findRedisBinary } from '../../src/redis/own/binary.js';
import {
  runCommand,
  SECRET_KEY,
  spawnBroker,
  startBroker,
  startRedis,
  startScene,
  tempFolder,
} from '../support/broker.js';
import { makeCertificates } from '../support/certificates.js';

/** Answers as far as the broker gets with a server of that version. */
async function oldRedis(version) {
  const info = `redis_version:${version}\r\nloading:0\r\n`;
  const server = createServer((socket) =>
    socket
      .on('error', () => {})
      .on('data', (data) => {
        for (const [, name] of String(data).matchAll(/\*\d+\r\n\$\d+\r\n(\w+)/g))
          socket.write(name === 'info' ? `$${info.length}\r\n${info}\r\n` : '+OK\r\n');
      }),
  );
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  return `redis://127.0.0.1:${server.address().port}`;
}

const urlOf = async (...options) => (await startRedis(...options)).url;
const cluster = async () => urlOf('--cluster-enabled', 'yes', '--cluster-port', String(await freePort()));
const replica = async () => urlOf('--replicaof', '127.0.0.1', String((await startRedis('--requirepass', 'x')).port));

test.each([
  ['a database that it lacks', async () => `${await urlOf('--databases', '1')}/1`, /no database 1 .*such as \/0/],
  ['a path that is no number', async () => `${await urlOf()}/alerts`, /must be the number of a database/],
  ['a negative number', async () => `${await urlOf()}/-1`, /must be the number of a database/],
  ['cluster mode', cluster, /cluster mode.*cluster-enabled no/],
  ['cluster mode and a database', async () => `${await cluster()}/1`, /cluster mode/],
  ['a replica', replica, /is a replica.*its primary/],
  ['Redis 6.0', () => oldRedis('6.0.16'), /too old \(6\.0\.16\).*6\.2 or later.*Ubuntu 22\.04/],
])('an outside Redis is refused with the remedy: %s', async (_, start, sentence) => {
  await expect(startBroker({ REDIS_URL: await start() })).rejects.toThrow(sentence);
});

test('the commands refuse it in the same sentence, and leave database 0 alone', async () => {
  const redis = await startRedis('--databases', '1');
  const settings = { PORT: '0', REDIS_URL: `${redis.url}/1`, BROKER_SECRET_KEY: SECRET_KEY };
  const backup = join(import.meta.dirname, 'fixtures', 'format-1.backup');
  const commands = [['serve'], ['backup', 'file'], ['restore', backup], ['reseal']];
  for (const result of await Promise.all(commands.map((args) => runCommand(args, settings))))
    expect(result).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/^Cannot use .* no database 1.*\.\n$/),
    });
  expect(await redis.client().dbsize()).toBe(0);
});

test.each(['?db=1&password=hidden', '#hidden'])('%s in REDIS_URL is ignored with a warning', async (rest) => {
  const broker = await startBroker({ REDIS_URL: `${await urlOf()}/2${rest}` });
  expect(broker.log()).toMatch(/"level":"warn".*in REDIS_URL is ignored, and the data is in database 2; remove it/);
  expect(broker.log()).not.toContain('hidden');
});

test('a database that is taken away under a running broker is not replaced by database 0', async () => {
  const redis = await startRedis();
  const client = redis.client();
  await client.acl('SETUSER', 'broker', 'on', '>secret', '~*', '+@all');
  const url = `redis://broker@127.0.0.1:${redis.port}/3`;
  const broker = await startBroker({ REDIS_URL: url, REDIS_PASSWORD: 'secret' });
  await client.acl('SETUSER', 'broker', '-select');
  await client.client('KILL', 'USER', 'broker');
  await expect.poll(async () => (await client.acl('LOG'))[0]?.[1]).toBeGreaterThan(8);
  expect([(await broker.get('/readyz')).status, await client.dbsize()]).toEqual([503, 0]);
  await client.acl('SETUSER', 'broker', '+select');
  await expect.poll(async () => (await broker.get('/readyz')).status).toBe(200);
});

test('a process that meets a newer format while it runs stops, with one sentence', async () => {
  const redis = await startRedis();
  const broker = await spawnBroker({ REDIS_URL: redis.url });
  await redis.client().set('maia:format', '4');
  await expect.poll(() => existsSync(`/proc/${broker.process.pid}`)).toBe(false);
  expect([await broker.process.kill(), broker.process.output.trim().split('\n').at(-1)]).toEqual([
    1,
    'The store now has data format 4, but this release knows none after 3; use a newer maia-broker.',
  ]);
});

describe('the Redis to run', () => {
  function program(path, script) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, `#!/bin/sh\n${script}\n`);
    chmodSync(path, 0o755);
  }
  const saying = (version) => `echo Redis server v=${version} sha=0`;

  /** A machine with nothing on its PATH but stand-ins for apt, whose Redis has this version. */
  function machine(packaged) {
    const [bin, cache] = [tempFolder(), tempFolder()];
    program(join(bin, 'packaged'), saying(packaged));
    program(join(bin, 'apt-get'), 'case "$*" in *download\\ redis*) : > redis.deb;; esac');
    program(join(bin, 'apt-cache'), '');
    program(join(bin, 'dpkg'), `/bin/mkdir -p root/usr/bin; /bin/cp ${bin}/packaged root/usr/bin/redis-server`);
    vi.stubEnv('PATH', bin).stubEnv('XDG_CACHE_HOME', cache);
    onTestFinished(() => void vi.unstubAllEnvs());
    return { bin, cache: join(cache, 'maia-broker') };
  }
  const find = () => findRedisBinary(() => {});
  const TOO_OLD = /redis-server is Redis 6\.0\.16, but the broker needs 6\.2 or later; install .*or set REDIS_URL/;

  test('is not an old one on the PATH', async () => {
    const { bin } = machine('7.0.15');
    program(join(bin, 'redis-server'), saying('6.0.16'));
    await expect(find()).rejects.toThrow(TOO_OLD);
    program(join(bin, 'valkey-server'), 'echo Valkey server v=8.1.1 sha=0');
    expect((await find()).command).toBe(join(bin, 'valkey-server'));
  });

  test('is not an old one from the distribution, and is fetched again once that has a newer one', async () => {
    const { bin, cache } = machine('6.0.16');
    await expect(find()).rejects.toThrow(TOO_OLD);
    program(join(bin, 'packaged'), saying('7.0.15'));
    expect((await find()).command).toBe(join(cache, 'redis/usr/bin/redis-server'));
  });

  test('is fetched again if it is half unpacked', async () => {
    const { cache } = machine('7.0.15');
    program(join(cache, 'redis/usr/bin/redis-server'), '');
    mkdirSync(join(cache, 'download-abandoned'));
    utimesSync(join(cache, 'download-abandoned'), 0, 0);
    await find();
    expect(readdirSync(cache)).toEqual(['redis']);
  });
});

describe('a Redis with TLS', () => {
  async function secured(...options) {
    const { ca, server, client } = makeCertificates();
    const port = await freePort();
    const files = [
      '--tls-cert-file',
      server.certFile,
      '--tls-key-file',
      server.keyFile,
      '--tls-ca-cert-file',
      ca.certFile,
    ];
    const redis = await startRedis('--tls-port', String(port), ...files, ...options);
    return { redis, client, settings: { REDIS_URL: `rediss://127.0.0.1:${port}`, BROKER_CA_FILE: ca.certFile } };
  }
  const presenting = ({ certFile, keyFile }) => ({
    BROKER_CLIENT_CERT_FILE: certFile,
    BROKER_CLIENT_KEY_FILE: keyFile,
  });

  test.each(['TLSv1.2', 'TLSv1.3'])('gets the client certificate, or the fault is named: %s', async (protocol) => {
    const { client, settings } = await secured('--tls-protocols', protocol);
    await expect(startBroker(settings)).rejects.toThrow(/wants a client certificate.*set BROKER_CLIENT_CERT_FILE/);
    await expect(startBroker({ ...settings, ...presenting(makeCertificates().client) })).rejects.toThrow(
      /refuses the client certificate.*tls-ca-cert-file/,
    );
    await expect(startBroker({ ...settings, ...presenting(client), BROKER_CA_FILE: '' })).rejects.toThrow(
      /unknown CA.*BROKER_CA_FILE/,
    );

    const right = { ...settings, ...presenting(client), BROKER_TLS_MAX_VERSION: '1.2', BROKER_SECRET_KEY: SECRET_KEY };
    const { broker, ehr } = await startScene({ settings: right, heartbeat: 1 });
    await broker.alert('a');
    await expect.poll(() => [ehr.foci(), ehr.of('heartbeat').length > 0]).toEqual([['a'], true]);
    expect(broker.log()).not.toContain('the queue is out of reach');
    expect(await runCommand(['backup', 'file'], right)).toMatchObject({ code: 0, stderr: '' });
  });

  test('that needs no certificate is used without one that it would refuse', async () => {
    const { settings } = await secured('--tls-auth-clients', 'optional');
    const broker = await startBroker({ ...settings, ...presenting(makeCertificates().client) });
    expect((await broker.get('/readyz')).status).toBe(200);
  });

  test('that begins to want a certificate is named as the cause by a running broker', async () => {
    const { redis, settings } = await secured('--tls-auth-clients', 'no');
    const broker = await startBroker(settings);
    await redis.client().config('SET', 'tls-auth-clients', 'yes');
    await redis.client().client('KILL', 'TYPE', 'normal');
    await expect.poll(async () => (await broker.get('/readyz')).message).toMatch(/wants a client certificate/);
  });
});
