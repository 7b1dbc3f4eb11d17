// What a power cut or a full disk leaves in the data folder and the cache, other than a torn write.
import { spawn, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmdirSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../bench/support/free-port.js';
import { MAIN } from '../../bench/support/processes.js';
import { findRunningRedis } from '../../src/redis/aof/running.js';
import { spawnBroker, startBroker, startScene, tempFolder } from '../support/broker.js';
import { pidFileIn, redisPidIn } from '../support/redis-files.js';
import { evaluation } from '../support/samples.js';

const hasStopped = (dataDir) => expect.poll(() => findRunningRedis(join(dataDir, 'redis'))).toBeUndefined();

/** A data folder whose broker and Redis were killed. */
async function abandoned() {
  const dataDir = tempFolder();
  const broker = await spawnBroker({ BROKER_DATA_DIR: dataDir });
  await broker.seed();
  await broker.process.kill();
  process.kill(redisPidIn(dataDir), 'SIGKILL');
  await hasStopped(dataDir);
  return dataDir;
}

test("a stale socket, another process's id, a lock from the future and an empty manifest do not stop two brokers", async () => {
  const dataDir = await abandoned();
  const inRedis = (name) => join(dataDir, 'redis', name);
  writeFileSync(pidFileIn(dataDir), `${process.pid}\n`);
  writeFileSync(inRedis('starting.lock'), '');
  utimesSync(inRedis('starting.lock'), new Date(), new Date(Date.now() + 3_600_000));
  writeFileSync(inRedis('appendonlydir/appendonly.aof.manifest'), '');

  const brokers = await Promise.all([1, 2].map(() => startBroker({ BROKER_DATA_DIR: dataDir })));
  for (const broker of brokers) expect((await broker.get('/fhir/Device/maia')).status).toBe(200);
  expect(readFileSync(inRedis('redis.log'), 'utf8').match(/is starting/g)).toHaveLength(2);
});

test('a snapshot that Redis cannot read is named, with the remedy', async () => {
  const dataDir = await abandoned();
  const base = join(dataDir, 'redis', 'appendonlydir', 'appendonly.aof.1.base.rdb');
  const whole = readFileSync(base, 'latin1');
  for (const [content, cause] of [
    [whole.replace('ctime', 'ktime'), /cannot run: .* is damaged .*restore a backup\.$/],
    [whole.replace(/^(REDIS|VALKEY)\d+/, 'REDIS0079'), /cannot run: .* written by a newer Redis/],
    [whole.replace(/^(REDIS|VALKEY)\d+/, 'VALKEY999'), /cannot run: .* written by .*Valkey/],
  ]) {
    writeFileSync(base, content, 'latin1');
    await expect(startBroker({ BROKER_DATA_DIR: dataDir })).rejects.toThrow(cause);
  }
});

test('a Redis that has lost its socket is not joined by a second', async () => {
  const { dataDir } = await startBroker();
  rmSync(join(dataDir, 'redis', 'redis.sock'));
  await expect(startBroker({ BROKER_DATA_DIR: dataDir })).rejects.toThrow(
    `end it with \`kill ${redisPidIn(dataDir)}\``,
  );
});

test('a generated secret that is left blank is made anew, unless data is sealed with it', async () => {
  const dataDir = tempFolder();
  const generated = { BROKER_DATA_DIR: dataDir, BROKER_SECRET_KEY: '', BROKER_ADMIN_TOKEN: '' };
  writeFileSync(join(dataDir, 'secret-key'), Buffer.alloc(45));
  writeFileSync(join(dataDir, 'admin-token'), '');
  await (await startBroker(generated)).stop();
  expect(readFileSync(join(dataDir, 'admin-token'), 'utf8')).toMatch(/^[\w-]{43}\n$/);
  writeFileSync(join(dataDir, 'secret-key'), '');
  await expect(startBroker(generated)).rejects.toThrow(/secret-key must hold 32 bytes/);
});

test('a limit on the size of files is named', () => {
  const { status, stderr } = spawnSync('sh', ['-c', 'ulimit -f 8; exec "$0" "$1" serve', process.execPath, MAIN], {
    cwd: tempFolder(),
    env: { PATH: process.env.PATH, HOME: process.env.HOME, PORT: '0' },
    encoding: 'utf8',
  });
  expect([status, stderr]).toEqual([
    1,
    expect.stringMatching(/^The broker's own Redis cannot run: .*ulimit -f\)\.\n$/),
  ]);
});

describe('a full disk', () => {
  function smallDisk(skip) {
    const folder = mkdtempSync(join(tmpdir(), 'maia-disk-'));
    const isMounted = spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=8m', 'tmpfs', folder]).status === 0;
    onTestFinished(() => {
      if (isMounted) spawnSync('umount', ['--lazy', folder]);
      rmdirSync(folder);
    });
    skip(!isMounted, 'mounting is not permitted');
    const ballast = join(folder, 'ballast');
    return {
      dataDir: join(folder, 'data'),
      fill: () => expect(() => writeFileSync(ballast, Buffer.alloc(9_000_000))).toThrow(/ENOSPC/),
      free: () => rmSync(ballast),
    };
  }
  const CAUSE = /the disk that holds \S+ is full; free some space/;

  test('is named at the start, of a new store and of a used one', async ({ skip }) => {
    const { dataDir, fill, free } = smallDisk(skip);
    mkdirSync(dataDir);
    for (const status of [404, 200]) {
      fill();
      await expect(startBroker({ BROKER_DATA_DIR: dataDir })).rejects.toThrow(CAUSE);
      free();
      const broker = await startBroker({ BROKER_DATA_DIR: dataDir });
      expect((await broker.get('/fhir/Device/maia')).status).toBe(status);
      await broker.seed();
      await broker.stop();
      await hasStopped(dataDir);
    }
  });

  test('does not stop a broker whose log goes there', async () => {
    const port = await freePort();
    const broker = spawn('sh', ['-c', 'exec "$0" "$1" serve > /dev/full', process.execPath, MAIN], {
      cwd: tempFolder(),
      env: { PATH: process.env.PATH, HOME: process.env.HOME, PORT: String(port) },
    });
    onTestFinished(() => void broker.kill('SIGKILL'));
    await expect.poll(async () => (await fetch(`http://127.0.0.1:${port}/readyz`)).status).toBe(200);
    broker.kill('SIGTERM');
    await expect.poll(() => broker.exitCode).toBe(0);
  });

  test('is named while the broker runs, which resumes once there is room', async ({ skip }) => {
    const { dataDir, fill, free } = smallDisk(skip);
    const { broker, ehr, id } = await startScene({ settings: { BROKER_DATA_DIR: dataDir } });
    await broker.alert('before');
    fill();
    const refused = { status: 503, message: expect.stringMatching(CAUSE) };
    expect(await broker.put(evaluation('refused', 'accepted'))).toMatchObject(refused);
    await expect.poll(broker.log).toMatch(/"warn".*cannot run: the disk that holds/);
    expect(await broker.get('/readyz')).toMatchObject(refused);

    free();
    await expect.poll(async () => (await broker.get('/readyz')).status).toBe(200);
    await broker.alert('after');
    await expect.poll(() => [...new Set(ehr.foci())]).toEqual(['before', 'after']);
    expect([(await broker.get('/fhir/RiskAssessment/refused')).status, await broker.count(id)]).toEqual([404, 2]);
  });
});
