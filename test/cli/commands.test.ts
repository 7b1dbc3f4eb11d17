import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Webhook } from 'standardwebhooks';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Child } from '../../bench/support/child.js';
import { freePort } from '../../bench/support/free-port.js';
import { MAIN } from '../../bench/support/processes.js';
import { parseSettings } from '../../src/config/settings.js';
import {
  clientSettings,
  runCommand,
  SECRET_KEY,
  spawnBroker,
  startBroker,
  startScene,
  tempFile,
  tempFolder,
} from '../support/broker.js';
import { SELF_EVIDENT, windows1252 } from '../support/encodings.js';
import { definition, device, evaluation, upTo } from '../support/samples.js';

async function startListening(args, env = {}) {
  const port = await freePort();
  const launch = {
    command: process.execPath,
    args: [MAIN, 'listen', '--port', `${port}`, ...args],
    cwd: tempFolder(),
    env,
  };
  const child = new Child({ ...launch, ready: args.includes('--subscribe') ? /Subscribed/ : /Listening/ });
  onTestFinished(() => child.kill());
  return Object.assign(await child.start(), { url: `http://127.0.0.1:${port}/` });
}

test('demo shows the handshake, the four entries and a retry, and exits with 0', async () => {
  const { code, stdout } = await runCommand(['demo']);
  expect(stdout).toMatch(
    /handshake.*event no\. 1, a bundle of 4 entries.*4\. Device.*503 to event no\. 2.*receives event no\. 2.*receives event no\. 3/s,
  );
  expect(code).toBe(0);
});

describe('serve', () => {
  test('generates its token and key once, says where, and the other commands find it', async () => {
    const folder = tempFolder();
    const broker = await spawnBroker({ BROKER_ADMIN_TOKEN: '', BROKER_SECRET_KEY: '' }, 'all', folder);
    const tokenFile = join(folder, 'data', 'admin-token');
    expect(broker.process.output).toContain(tokenFile);
    expect(broker.process.output).not.toContain(readFileSync(tokenFile, 'utf8').trim());
    expect(statSync(tokenFile).mode & 0o777).toBe(0o600);

    tempFile('.env', SELF_EVIDENT['UTF-16 LE'](`PORT=${broker.process.port}\r\n`), folder);
    const created = await runCommand(
      ['token', 'create', '--name', 'kis', '--role', 'subscriber', '--expires-in', '90d', '--json'],
      {},
      folder,
    );
    const { id } = JSON.parse(created.stdout);
    expect(await broker.process.kill('SIGTERM')).toBe(0);
    await broker.process.start();
    expect((await runCommand(['token', 'list'], {}, folder)).stdout).toMatch(
      new RegExp(`${id} +default +subscriber +kis +20`),
    );
    await runCommand(['token', 'revoke', id], {}, folder);
    expect((await runCommand(['token', 'list', '--json'], {}, folder)).stdout).toBe('[]\n');
  });

  test('a taken port, a bad setting or an unreachable Redis ends in one sentence', async () => {
    const taken = new URL((await startBroker()).url).port;
    const failures = [
      [{ PORT: taken }, `Port ${taken} is already in use`],
      [{ BROKER_RETRY_WINDOW: '3 days' }, 'BROKER_RETRY_WINDOW must be a duration'],
      [{ HOST: '0.0.0.0' }, 'BROKER_PUBLIC_URL is required'],
      [
        { PORT: '0', REDIS_URL: `redis://:password@127.0.0.1:${await freePort()}`, BROKER_SECRET_KEY: SECRET_KEY },
        'Cannot use Redis at 127.0.0.1',
      ],
      [{ PORT: '0', PATH: '/nowhere', XDG_CACHE_HOME: tempFolder() }, 'No Redis is installed'],
    ];
    for (const [settings, start] of failures) {
      const { code, stderr } = await runCommand(['serve'], settings);
      expect.soft([code, stderr]).toEqual([1, expect.stringMatching(new RegExp(`^${start}[^\n]*\\.\n$`))]);
      expect.soft(stderr).not.toContain('password');
    }
  });

  test('settings are checked together, and a secret may come from a file', () => {
    const token = 't'.repeat(32);
    expect(parseSettings({ BROKER_ADMIN_TOKEN_FILE: tempFile('token', `\uFEFF${token}\r\n`), PORT: '' })).toMatchObject(
      { BROKER_ADMIN_TOKEN: token, PORT: 8080 },
    );
    expect(() => parseSettings({ BROKER_ADMIN_TOKEN: 'short', PORT: 'x' })).toThrow(
      /^PORT must be .*; BROKER_ADMIN_TOKEN must be 32 or more/,
    );
    expect(() => parseSettings({ BROKER_SECRET_KEY_FILE: '/nowhere' })).toThrow(
      /BROKER_SECRET_KEY_FILE: .*no such file/,
    );
    expect(() => parseSettings({ REDIS_SENTINELS: 'a:26379' })).toThrow(
      'REDIS_SENTINELS also needs REDIS_SENTINEL_NAME.',
    );
  });
});

describe('publish and accept', () => {
  test('take files as people save them', async () => {
    const broker = await startBroker();
    const texts = Object.keys(SELF_EVIDENT).map((_, index) =>
      JSON.stringify({ ...definition(), id: `d${index}` }, null, 2),
    );
    const files = Object.values(SELF_EVIDENT).map((save, index) => tempFile('definition.json', save(texts[index])));
    const legacy = tempFile('legacy.json', windows1252(JSON.stringify({ ...definition(), id: 'legacy' })));
    expect(await runCommand(['publish', ...files, legacy], clientSettings(broker))).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/legacy.json.*not valid UTF-8/),
    });
    expect((await broker.get('/fhir/Basic/d0')).status).toBe(404);

    expect((await runCommand(['publish', '--charset', 'windows-1252', legacy], clientSettings(broker))).code).toBe(0);
    expect((await runCommand(['publish', ...files], clientSettings(broker))).code).toBe(0);
    for (const id of ['legacy', ...texts.map((_, index) => `d${index}`)]) {
      expect((await broker.ok('GET', `/fhir/Basic/${id}`)).code).toEqual(definition().code);
    }
  });

  test('send NDJSON in order, with progress, and name the line that was refused', async () => {
    const { broker, ehr } = await startScene();
    const lines = upTo(150).map((n) =>
      JSON.stringify(evaluation(`e${n}`, 'accepted', (resource) => n === 120 && delete resource.code)),
    );
    const { code, stdout, stderr } = await runCommand(
      ['publish', tempFile('alerts.ndjson', `${lines.join('\r\n')}\r\n\r\n`)],
      clientSettings(broker),
    );
    expect([code, stdout]).toEqual([1, '149 published, 1 refused.\n']);
    expect(stderr).toMatch(/100 of 150 sent.*alerts.ndjson:120: code needs/s);
    await ehr.event(149);
    expect(ehr.foci()).toEqual(
      upTo(150)
        .filter((n) => n !== 120)
        .map((n) => `e${n}`),
    );
  });

  test('send Bundles, and accept what they held', async () => {
    const { broker, ehr } = await startScene();
    const collection = { resourceType: 'Bundle', type: 'collection', entry: [{ resource: evaluation('a') }] };
    const transaction = {
      resourceType: 'Bundle',
      type: 'transaction',
      entry: [{ resource: device(), request: { method: 'PUT', url: 'Device/maia' } }],
    };
    const { stdout } = await runCommand(
      ['publish', '--json', tempFile('c.json', collection), tempFile('t.json', transaction)],
      clientSettings(broker),
    );
    expect(JSON.parse(stdout).results.map(({ stored }) => stored)).toEqual(['RiskAssessment/a', 'Device/maia']);
    expect((await runCommand(['accept', 'a'], clientSettings(broker))).stdout).toBe('RiskAssessment/a is accepted.\n');
    expect(await runCommand(['accept', 'b'], clientSettings(broker))).toMatchObject({
      code: 1,
      stderr: 'RiskAssessment/b is not known. (HTTP 404)\n',
    });
    await expect.poll(ehr.foci).toEqual(['a']);
  });
});

describe('listen', () => {
  test('--subscribe prints signed notifications, flags a duplicate, and unsubscribes when stopped', async () => {
    const broker = await startBroker();
    await broker.seed();
    const listener = await startListening(['--subscribe'], clientSettings(broker));
    const [{ resource }] = (await broker.ok('GET', '/fhir/Subscription')).entry;
    await broker.reaches(resource.id, 'active');
    await broker.ok('POST', `/fhir/Subscription/${resource.id}/$test`);
    await broker.alert('a');
    await expect
      .poll(() => listener.output)
      .toMatch(/signature valid\) test event.*signature valid\) event no\. 1.*Akute Nierenschädigung, patient 100234/s);
    await expect
      .poll(async () => (await broker.post(`/fhir/Subscription/${resource.id}/$resend`)).message)
      .toMatch(/: 1\./);
    await expect.poll(() => listener.output).toMatch(/DUPLICATE/);
    expect(await listener.kill('SIGINT')).toBe(0);
    expect((await broker.ok('GET', '/fhir/Subscription')).total).toBe(0);
  });

  test('flags a gap, and refuses a bad signature', async () => {
    const { broker, ehr, id } = await startScene();
    await broker.alerts(4);
    await ehr.event(4);
    await broker.ok('POST', `/fhir/Subscription/${id}/$test`);
    const [secret, wrong] = [1, 2].map((fill) => `whsec_${Buffer.alloc(32, fill).toString('base64')}`);
    const listener = await startListening(['--secret', secret]);
    const pass = async ({ text, headers }, key) => {
      const signature = new Webhook(key).sign(
        headers['webhook-id'],
        new Date(headers['webhook-timestamp'] * 1000),
        text,
      );
      const signed = {
        'webhook-id': headers['webhook-id'],
        'webhook-timestamp': headers['webhook-timestamp'],
        'webhook-signature': signature,
      };
      return (await fetch(listener.url, { method: 'POST', body: text, headers: signed })).status;
    };
    const [, second, , fourth, invented] = ehr.events();
    // A listener that starts late must not take the test's number 0 for the last that it has.
    expect([await pass(invented, secret), await pass(second, secret)]).toEqual([200, 200]);
    expect([await pass(fourth, wrong), await pass(fourth, secret)]).toEqual([401, 200]);
    await expect.poll(() => listener.output).toMatch(/BAD SIGNATURE.*GAP: event no\. 3 did not/s);
    expect(listener.output.match(/GAP/g)).toHaveLength(1);
  });
});
