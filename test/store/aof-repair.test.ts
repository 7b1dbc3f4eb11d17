import {
  closeSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import * as processes from '../../bench/support/processes.js';
import { repairAppendOnlyFile } from '../../src/redis/aof/repair.js';
import { redisClient, runCommand, startRedis, tempFolder } from '../support/broker.js';
import { logged, newestIncrement } from '../support/redis-files.js';

const INCREMENT = 'appendonlydir/appendonly.aof.1.incr.aof';
const MANIFEST = 'appendonlydir/appendonly.aof.manifest';
const zeros = (count) => '\0'.repeat(count);
const write = (name) =>
  logged('MULTI', `HSET maia:1:resource:${name} sealed ${'x'.repeat(40)}`, `RPUSH maia:log ${name}`, 'EXEC');
const START = logged('SELECT 0') + write('first');

const revocation = (id) => logged(`HDEL maia:1:global:tokens ${id}`);
const base = (sequence) => `appendonly.aof.${sequence}.base.aof`;
const increment = (sequence) => `appendonly.aof.${sequence}.incr.aof`;
const listing = (...names) =>
  names.map((name) => `file ${name} seq ${name.split('.')[2]} type ${name.split('.')[3][0]}\n`).join('');

function folderWith(files) {
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    if (content !== undefined) writeFileSync(join(folder, name), content, 'latin1');
  }
  return folder;
}

function partsFolder(parts, manifest = listing(...Object.keys(parts))) {
  const files = Object.entries(parts).map(([name, content]) => [`appendonlydir/${name}`, content]);
  return folderWith({ ...Object.fromEntries(files), [MANIFEST]: manifest ?? undefined });
}

const endingIn = (content) => partsFolder({ [base(1)]: '', [increment(1)]: content });
const textOf = (folder, name) => readFileSync(join(folder, name), 'latin1');

async function repair(folder, options) {
  const reports = [];
  await repairAppendOnlyFile(folder, (sentence) => reports.push(sentence), options);
  return reports;
}

async function repaired(content) {
  const folder = endingIn(content);
  await repair(folder);
  expect(await repair(folder)).toEqual([]);
  return textOf(folder, INCREMENT);
}

async function loaded(folder, ...options) {
  const redis = await processes.startRedis(folder, options);
  onTestFinished(() => redis.kill());
  return Object.assign(redis, { client: redisClient(redis.url) });
}

describe('the tail', () => {
  const last = write('last');

  test('what is cut is kept, and named', async () => {
    const folder = endingIn(START + last.slice(0, 50));
    const reports = await repair(folder);
    const [copy] = readdirSync(join(folder, 'aof-repairs'));
    expect([textOf(folder, INCREMENT), textOf(folder, `aof-repairs/${copy}`)]).toEqual([START, last.slice(0, 50)]);
    expect(reports).toEqual([expect.stringMatching(`${INCREMENT} ended in an unfinished write.*50 bytes.*${copy}`)]);
  });

  test.each([
    ['zeros after a whole write', zeros(512)],
    ['more zeros than are read at once', zeros(700_000)],
    ['a write that ends in zeros', last.slice(0, -30) + zeros(30)],
    ['a write that begins with zeros', zeros(30) + last.slice(30)],
    ['zeros within a value, with all lengths right', last.replace('x'.repeat(16), zeros(16))],
    ['zeros up to the end of a lone command', logged('SET other 12345').slice(0, -4) + zeros(4)],
    ['old content of the disk', `${last.slice(0, 60)}\xfe\x01 something else\n`],
    ['a length beyond the file', logged('MULTI') + '*2\r\n$99999999999\r\nx'],
    [
      "another application's torn value that looks like commands",
      logged(`SET a ${logged('MULTI', 'EXEC', 'PING')}`).slice(0, -4),
    ],
    ['the same, ending in zeros', logged(`SET a ${logged('MULTI', 'PING')}`).slice(0, -4) + zeros(99)],
    ['half an annotation', '#TS:17'],
  ])('goes if it is %s', async (_, tail) => {
    expect(await repaired(START + tail)).toBe(START);
  });

  test.each([
    ['annotations', `#TS:1700000000\r\n${last}`],
    ["another application's zeros", logged(`SET bitmap ${zeros(600)}`)],
    ['zeros under a key that only resembles ours', logged(`SET maia:model:weights ${zeros(16)}`).repeat(2)],
    ["another application's transaction over two databases", logged('multi', 'SET a 1', 'SELECT 1', 'SET b 1', 'exec')],
    ['a large value that looks like commands', logged(`SET maia:1:text ${logged('MULTI').repeat(40_000)}`)],
  ])('stays if it has %s', async (_, tail) => {
    expect(await repaired(START + tail)).toBe(START + tail);
  });
});

describe('acknowledged writes at the end', () => {
  test('zeros in their place look like a power cut, so the warning says what may be gone', async () => {
    expect(await repair(endingIn(START + zeros(40_000)))).toEqual([
      expect.stringMatching(/40000 bytes.*acknowledged writes may be gone: have the publisher repeat.*revoked token/),
    ]);
  });

  const undone = (id) => expect.stringContaining(`\`maia-broker token revoke ${id}\``);
  const withoutExec = START + write('hit').slice(0, -20);

  test('a revocation after a destroyed EXEC goes only with consent, and is named', async () => {
    const folder = endingIn(withoutExec + zeros(20) + revocation('t1') + revocation('t2'));
    await expect(repair(folder)).rejects.toThrow(/later writes follow.*--accept-loss/);
    expect(await repair(folder, { acceptLoss: true })).toEqual([
      expect.stringMatching(/^Gave up/),
      undone('t1'),
      undone('t2'),
    ]);
  });

  test.each([
    ['follows a sector that was never written', withoutExec.padEnd(1024, '\0') + revocation('t1')],
    ['is part of the torn write', START + revocation('kept') + logged('MULTI') + revocation('t1')],
  ])('a revocation that %s goes unaided, and is named', async (_, content) => {
    expect(await repair(endingIn(content))).toEqual([expect.stringMatching(/may be gone/), undone('t1')]);
  });
});

describe('half a write that Redis has appended to', () => {
  const half = logged('MULTI', 'HSET maia:1:resource:half sealed x');
  const restart = logged('SELECT 0', 'SET maia:lone 1');
  const sinceRedis72 = logged('MULTI', 'SELECT 0', 'SET maia:a 1', 'SET maia:b 1', 'EXEC');

  test.each([
    ['lone commands and transactions', half, restart + write('next')],
    ['lone commands only', half, restart],
    ['a first transaction as Redis 7.2 logs it', half, sinceRedis72],
    ['a restart, itself a first transaction of Redis 7.2', logged('MULTI', 'SELECT 0', 'SET maia:h 1'), sinceRedis72],
    ['a restart straight after its MULTI', logged('MULTI'), restart + write('next')],
    ['two restarts', half, restart + write('next') + restart],
    ['one restart, though it changes a list', half + logged('RPUSH maia:log half'), restart + write('next')],
  ])('goes, and what follows stays: %s', async (_, torn, rest) => {
    expect(await repaired(START + torn + rest)).toBe(START + rest);
  });

  test('several go together with a torn tail', async () => {
    const rest = restart + write('next');
    expect(await repaired(START + half + rest + half + restart + half + rest + half)).toBe(
      START + rest + restart + rest,
    );
  });

  test('stays, with a warning, once event numbers have come to rest on it', async () => {
    const rest = logged('RPUSH maia:log half') + restart + write('next') + restart;
    const folder = endingIn(START + half + rest);
    expect(await repair(folder)).toEqual([expect.stringMatching(/already loaded.*so it stays; check/)]);
    expect(await (await loaded(folder)).client.lrange('maia:log', 0, -1)).toEqual(['first', 'half', 'next']);
  });
});

describe('damage in the middle', () => {
  test.each([
    ['zeros', write('hit').slice(0, 40) + zeros(512)],
    ['zeros within a value', write('hit').replace('x'.repeat(16), zeros(16))],
    ["a wrong length in another application's write", logged('SET a 12').replace('$2', '$2000')],
    ['a wrong length', write('hit').replace('$40', '$4000000')],
  ])('stops the repair until the loss is accepted: %s', async (_, damaged) => {
    const content = START + damaged + write('later');
    const folder = endingIn(content);
    await expect(repair(folder)).rejects.toThrow(
      `${join(folder, INCREMENT)} is damaged after byte ${START.length}, and later writes follow; restore a backup, or give up all writes from there on with \`maia-broker repair-aof --accept-loss ${folder}\`.`,
    );
    expect(textOf(folder, INCREMENT)).toBe(content);
    expect(await repair(folder, { acceptLoss: true })).toEqual([expect.stringMatching(/^Gave up acknowledged/)]);
    expect(textOf(folder, INCREMENT)).toBe(START);
  });

  test('a torn file is a tail only while the files after it are empty', async () => {
    const torn = { [base(1)]: '', [increment(1)]: START + zeros(9) };
    expect(await repair(partsFolder({ ...torn, [increment(2)]: '' }))).toHaveLength(1);
    const folder = partsFolder({ ...torn, [increment(2)]: write('later') });
    await expect(repair(folder)).rejects.toThrow(/1\.incr\.aof is damaged/);
    await repair(folder, { acceptLoss: true });
    expect(await (await loaded(folder)).client.lrange('maia:log', 0, -1)).toEqual(['first']);
  });

  test.each(['REDIS0014', 'VALKEY080'])('a whole snapshot that begins with %s is left alone', async (signature) => {
    const snapshot = `${signature}\xff${zeros(8)}`;
    expect(await repair(partsFolder({ 'appendonly.aof.1.base.rdb': snapshot, [increment(1)]: START }))).toEqual([]);
    expect(await repair(folderWith({ 'appendonly.aof': snapshot + START }))).toEqual([]);
  });

  test.each([
    ['appendonly.aof.1.base.rdb', ''],
    ['appendonly.aof.1.base.rdb', 'VALKEY080 and no end'],
    ['appendonly.aof.1.base.rdb', 'REDIS0010 and no end'],
    [base(1), START.slice(0, -3)],
    [base(1), undefined],
  ])('a base is never given up: %s %j', async (name, content) => {
    await expect(repair(partsFolder({ [name]: content, [increment(1)]: '' }), { acceptLoss: true })).rejects.toThrow(
      new RegExp(`${name} .*cannot be mended.*restore a backup`),
    );
  });
});

describe('the files of Redis 7', () => {
  const parts = { [base(2)]: START, [increment(2)]: write('second'), [increment(3)]: write('third') };
  const whole = listing(...Object.keys(parts));

  test.each([
    ['missing', null],
    ['empty', ''],
    ['zeros', zeros(whole.length)],
    ['cut within a line', whole.slice(0, -9)],
    ['cut after the base', listing(base(2))],
    ['cut before the last line', listing(base(2), increment(2))],
  ])('a manifest that is %s is written anew', async (_, manifest) => {
    const folder = partsFolder({ ...parts, [increment(1)]: write('in-the-base') }, manifest);
    expect([await repair(folder), textOf(folder, MANIFEST)]).toEqual([[expect.stringMatching(/anew/)], whole]);
  });

  test('of two bases the newer is taken, unless it is unclear which increments it holds', async () => {
    const old = { [base(1)]: '', [increment(1)]: START };
    const folder = partsFolder({ ...old, [base(2)]: START, [increment(2)]: write('second') }, '');
    await repair(folder);
    expect(await (await loaded(folder)).client.lrange('maia:log', 0, -1)).toEqual(['first', 'second']);
    await expect(repair(partsFolder({ ...old, ...parts }, ''))).rejects.toThrow(
      /manifest is missing or damaged.*backup/,
    );
  });

  test('an increment that a rewrite had just listed is made; any other that is missing needs consent', async () => {
    const folder = partsFolder({ ...parts, [increment(3)]: undefined });
    expect(await repair(folder)).toEqual([expect.stringMatching(/3\.incr\.aof was missing/)]);
    expect(await (await loaded(folder)).client.lrange('maia:log', 0, -1)).toEqual(['first', 'second']);
    for (const gone of [
      { ...parts, [increment(2)]: undefined },
      { [base(2)]: START, [increment(2)]: undefined },
    ])
      await expect(repair(partsFolder(gone))).rejects.toThrow(/2\.incr\.aof is missing.*--accept-loss/);
  });

  test("what an interrupted rewrite has left is deleted, and an operator's copies are not touched", async () => {
    const folder = endingIn(START);
    const others = { 'copy.aof': START + zeros(9), 'temp-rewriteaof-77.aof': 'R', 'temp-rewriteaof-bg-78.aof': 'R' };
    for (const [name, content] of Object.entries(others)) writeFileSync(join(folder, name), content);
    writeFileSync(join(folder, 'appendonlydir', 'temp-appendonly.aof.manifest'), 'fi');
    expect(await repair(folder)).toHaveLength(3);
    expect([readdirSync(folder), textOf(folder, 'copy.aof')]).toEqual([
      ['appendonlydir', 'copy.aof'],
      others['copy.aof'],
    ]);
  });
});

describe('the single file of Redis 6.2', () => {
  /** A real snapshot, larger than what is read at once, with values that look like its end and like commands. */
  async function snapshot(...options) {
    const redis = await startRedis('--rdbcompression', 'no', ...options);
    const client = redis.client();
    await client.set('decoy', Buffer.from(`\xff12345678${logged('SELECT 0', 'MULTI')}`.repeat(8000), 'latin1'));
    await client.xadd('stream', '*', 'field', 'value');
    await client.save();
    return textOf(redis.folder, 'dump.rdb');
  }

  test.each(['yes', 'no'])('is repaired after its snapshot, with rdbchecksum %s', async (checksum) => {
    const preamble = await snapshot('--rdbchecksum', checksum);
    const rest = logged('SELECT 0') + write('next');
    const folder = folderWith({ 'appendonly.aof': preamble + START + logged('MULTI', 'DEL decoy') + rest + zeros(99) });
    expect(await repair(folder)).toHaveLength(2);
    expect(textOf(folder, 'appendonly.aof') === preamble + START + rest).toBe(true);
    const { client } = await loaded(folder);
    expect([await client.exists('decoy'), await client.lrange('maia:log', 0, -1)]).toEqual([1, ['first', 'next']]);
  });

  test('is refused if its snapshot is damaged', async () => {
    const folder = folderWith({ 'appendonly.aof': (await snapshot()).replace('decoy', 'dekoy') + START });
    await expect(repair(folder)).rejects.toThrow(/appendonly\.aof begins with a damaged snapshot.*backup/);
  });

  test('is repaired before and after Redis 7 has moved it', async () => {
    const torn = START + write('last').slice(0, 70);
    const folder = folderWith({ 'appendonly.aof': torn, [MANIFEST]: 'file appendonly.aof seq 1 type b\n' });
    await repair(folder);
    expect(textOf(folder, 'appendonly.aof')).toBe(START);
    rmSync(join(folder, 'appendonly.aof'));
    writeFileSync(join(folder, 'appendonlydir', 'appendonly.aof'), torn);
    await repair(folder);
    expect(textOf(folder, 'appendonlydir/appendonly.aof')).toBe(START);
  });
});

test('repair-aof leaves a running Redis alone, and mends a stopped one, whatever its folder is called', async () => {
  const redis = await startRedis();
  await redis.client().set('a', '1');
  const file = newestIncrement(redis.folder);
  writeFileSync(file, zeros(512), { flag: 'a' });
  expect(await runCommand(['repair-aof', redis.folder])).toMatchObject({
    code: 1,
    stderr: `A Redis (process ${redis.pid}) is running on ${redis.folder}; stop it first.\n`,
  });
  await redis.kill();
  renameSync(dirname(file), join(redis.folder, 'unusual'));
  const { code, stdout } = await runCommand(['repair-aof', '--json', join(redis.folder, 'unusual')]);
  expect([code, JSON.parse(stdout).repairs]).toEqual([0, [expect.stringMatching(/removed 512 bytes/)]]);
  expect(await runCommand(['repair-aof', join(redis.folder, 'typo')])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/typo: there is no such file or folder\.\n$/),
  });
});

test('a running Redis is known by the file that it writes, whatever its name and the way to it', async () => {
  const redis = await startRedis('--proc-title-template', 'cache {listen-addr}');
  const file = newestIncrement(redis.folder);
  writeFileSync(file, zeros(512), { flag: 'a' });
  const links = tempFolder();
  symlinkSync(dirname(file), join(links, 'appendonlydir'));
  for (const target of [redis.folder, links, join(links, 'appendonlydir')])
    await expect(repair(target)).rejects.toThrow(`A Redis (process ${redis.pid}) is running`);

  await redis.kill();
  const reader = openSync(file, 'r');
  onTestFinished(() => closeSync(reader));
  expect(await repair(links)).toEqual([expect.stringMatching(/removed 512 bytes/)]);
});
