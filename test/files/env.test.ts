import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { refuseKeyInPlaceOf } from '../../src/config/data-folder.js';
import { loadSettings } from '../../src/config/load-settings.js';
import { runCommand, SECRET_KEY, spawnBroker, startBroker, tempFile, tempFolder } from '../support/broker.js';

function load(files, variables = {}, options = {}) {
  const folder = tempFolder();
  for (const [name, text] of Object.entries(typeof files === 'string' ? { '.env': files } : files)) {
    tempFile(name, text, folder);
  }
  const warnings = [];
  const sources = { folder, variables: { BROKER_DATA_DIR: folder, ...variables }, ...options };
  return { ...loadSettings((warning) => warnings.push(warning), sources), warnings, folder };
}

describe('a value', () => {
  test.each([
    ['a b # comment', 'a b'],
    ['"a#b" # comment', 'a#b'],
    ["'a\\nb ${c}'", 'a\\nb ${c}'],
    ['`a"b`', 'a"b'],
    ['"a\\nb"', 'a\nb'],
    ['"a,\nb"', 'a,\nb'],
    ['a"b"=c', 'a"b"=c'],
    ['"C:\\new"', 'C:\\new'],
    ['"a”', 'a'],
    ['pa$$word', 'pa$$word'],
    ['secret#more', 'secret', /line 1: HOST ends at the #/],
    ['"secret" more', 'secret', /line 1: HOST ends at its second quote/],
    ['"secret', '"secret', /line 1: HOST has a quote that is never closed/],
    ['${secret}', '${secret}', /line 1: HOST .*not expanded/],
    ['first\nHOST=secret', 'secret', /HOST in lines 1 and 2; line 2 counts/],
    ['first\nHOST: secret', 'first', /HOST in lines 1 and 2; line 1 counts/],
    ['a\nsecret words', 'a', /line 2 is not understood/],
    ['a\nHOST: the secret machine', 'a', /line 2 is not understood/],
    ['a\nset LOG_LEVEL=secret', 'a', /line 2 is ignored: LOG_LEVEL must be one of/],
    ['a\nBROKER_JWT_ISSUER: secret', 'a', /line 2 is ignored: .*also needs/],
  ])('%j is %j', (written, value, warning) => {
    const { settings, warnings } = load(`HOST=${written}\nPORT="9000"\n`);
    expect([settings.HOST, settings.PORT]).toEqual([value, 9000]);
    expect(warnings).toEqual(warning ? [expect.stringMatching(warning)] : []);
    expect(warnings.join()).not.toContain('secret');
  });

  test('whose quote is not closed swallows no later setting', () => {
    expect(load('OTHER="a\nPORT: "9000"').settings.PORT).toBe(9000);
  });

  test('that is bad is named with its line, and the environment outranks it', () => {
    expect(() => load('\nPORT=x')).toThrow(/^PORT must be .* PORT is set in \.env, line 2\.$/);
    expect(load('PORT=x', { PORT: '1' }).settings.PORT).toBe(1);
  });
});

describe('a name', () => {
  test.each([
    ['BROKER_RETRY_WINDOWS', 'BROKER_RETRY_WINDOW'],
    ['broker_allow_http', 'BROKER_ALLOW_HTTP'],
    ['BORKER_PUBLIC_URL', 'BROKER_PUBLIC_URL'],
    ['Port', 'PORT'],
    ['BROKER_PORT', 'PORT'],
    ['BROKER_REDIS_URL', 'REDIS_URL'],
    ['REDIS_HOST', 'REDIS_URL'],
    ['BROKER_ADMIN_TOKEN_PATH', 'BROKER_ADMIN_TOKEN_FILE'],
    ['BROKER_WATCH_URL_FILE', 'BROKER_WATCH_URL'],
  ])('%s is taken for a slip of %s', (name, meant) => {
    const warning = `${name} is not a setting, and is ignored. Did you mean ${meant}?`;
    expect([...load(`${name}=1`).warnings, ...load('', { [name]: '1' }).warnings]).toEqual([
      `.env, line 1: ${warning}`,
      warning,
    ]);
  });

  test('of the client, Compose, Kubernetes or another program is no slip', () => {
    const others = {
      BROKER_URL: 'http://127.0.0.1',
      BROKER_TOKEN_FILE: 'token',
      REDIS_MAXMEMORY: '2gb',
      PUBLISH_API_ON: '127.0.0.1:80',
      GRAFANA_PASSWORD: '"x',
      REDIS_PORT: 'tcp://10.0.0.1:6379',
      REDIS_MASTER_SERVICE_HOST: '10.0.0.1',
      BROKER_SERVICE_PORT_HTTP: '80',
      BROKER_API_PORT_80_TCP_ADDR: '10.0.0.1',
      HOME: '/root',
    };
    const lines = Object.entries(others).map(([name, value]) => `${name}=${value}\n`);
    expect(load(lines.join(''), others).warnings).toEqual([]);
  });

  test.each([
    ['BROKER_WATCH_INTERVAL=1s', 'BROKER_WATCH_INTERVAL has no effect without BROKER_WATCH_URL.'],
    [
      'BROKER_WATCH_URL=http://a\nBROKER_WATCH_SCOPE=a',
      'BROKER_WATCH_SCOPE has no effect without BROKER_WATCH_TOKEN_URL.',
    ],
    ['BROKER_JWT_TENANT_CLAIM=a', 'BROKER_JWT_TENANT_CLAIM has no effect without BROKER_JWT_ISSUER.'],
    ['BROKER_PROXY_BYPASS=a', 'BROKER_PROXY_BYPASS has no effect without BROKER_PROXY_URL.'],
    ['REDIS_PASSWORD=a', 'REDIS_PASSWORD has no effect without REDIS_URL or REDIS_SENTINELS.'],
    ['REDIS_PASSWORD=a\nREDIS_URL=redis://:b@c', 'REDIS_PASSWORD has no effect, since REDIS_URL has a password.'],
  ])('that has no effect is named: %j', (text, warning) => {
    expect(load(text).warnings).toEqual([warning]);
  });

  test("in Compose's .env does not bother a client", () => {
    expect(load('REDIS_PASSWORD=a', {}, { isClient: true }).warnings).toEqual([]);
  });
});

describe('a key that was dropped', () => {
  const line = `BROKER_SECRET_KEY=${SECRET_KEY}\n`;

  test.each([
    ['no =', line.replace('=', ' ')],
    ['on the next line', line.replace('=', '=\n')],
    ['appended to a line without an end', `OTHER=1${line}`],
    ['misspelt', line.replace('KEY', 'KYE')],
    ['in small letters', line.replace('BROKER_SECRET_KEY', 'broker_secret_key')],
    ['without the prefix', line.replace('BROKER_', '')],
    ['emptied by a later line', `${line}BROKER_SECRET_KEY=`],
    ['emptied by the environment', line, { BROKER_SECRET_KEY: '' }],
    ['misspelt in the environment', '', { BROKER_SECRETKEY: SECRET_KEY }],
    ['in .env.txt', { '.env.txt': line }],
    ['appended to UTF-16', { '.env': Buffer.concat([Buffer.from('\uFEFF#\n', 'utf16le'), Buffer.from(`${line} `)]) }],
  ])('%s: stops only the start that would generate one', (_, files, variables) => {
    const { droppedKey, settings, warnings, folder } = load(files, variables);
    expect(() => refuseKeyInPlaceOf(droppedKey, settings)).toThrow(/^No key is generated/);
    expect(warnings.join()).not.toContain(SECRET_KEY.slice(0, 20));
    tempFile('secret-key', SECRET_KEY, folder);
    expect(() => refuseKeyInPlaceOf(droppedKey, settings)).not.toThrow();
  });

  test.each(['BROKER_SECRET_KEY=', `# ${line}`, 'SECRET_KEY=of-django', 'some words'])('%j is none', (text) => {
    expect(load(text).droppedKey).toBeUndefined();
  });
});

test('serve generates no key in place of a dropped one, and logs its warnings', async () => {
  const folder = tempFolder();
  tempFile('.env', `[broker]\nBROKER_SECRET_KEY ${SECRET_KEY}\n`, folder);
  const { code, stderr } = await runCommand(['serve'], { PORT: '0' }, folder);
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/^Warning: .env, line 1 .*\nNo key is generated.*line 2 .*\n$/),
  ]);
  expect(existsSync(join(folder, 'data'))).toBe(false);
  const broker = await spawnBroker({}, 'all', folder);
  expect(broker.process.output).toMatch(/"level":"warn".*line 1 is not understood/);
});

test('the other commands warn on standard error, and take a token as it was pasted', async () => {
  const broker = await startBroker();
  const folder = tempFolder();
  mkdirSync(join(folder, '.env'));
  const run = (args, env) => runCommand(args, { BROKER_URL: broker.url, ...env }, folder);
  const list = ['token', 'list', '--json'];
  const warning = 'Warning: BROKER_TOPIC_DIR is not a setting, and is ignored. Did you mean BROKER_TOPICS_DIR?\n';
  expect(
    await Promise.all([
      run([...list, '--token', `Bearer ${broker.token}`], { BROKER_TOPIC_DIR: 'a' }),
      run(list, { BROKER_TOKEN_FILE: tempFile('token', `“${broker.token}”\r\n\r\n`) }),
      run(list, { BROKER_TOKEN_FILE: tempFile('token', { token: broker.token }) }),
      run(['topics', 'check'], { BROKER_TOPIC_DIR: 'a' }),
    ]),
  ).toMatchObject([
    { stdout: '[]\n', stderr: warning },
    { stdout: '[]\n', stderr: '' },
    { code: 1, stderr: expect.stringMatching(/^BROKER_TOKEN_FILE: .*only the token/) },
    { code: 0, stderr: warning },
  ]);
  expect((await broker.get('/admin/tokens', { authorization: `Bearer "${broker.token}"` })).status).toBe(200);
});
