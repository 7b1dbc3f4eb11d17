import { describe, expect, test } from 'vitest';
import { parseHostList } from '../../src/config/host-list.js';
import { objectionTo, permitsAddress } from '../../src/network/guard.js';
import { startBroker, startScene } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';
import { subscription } from '../support/samples.js';

const policy = (allowed = [], allowHttp = false) => ({ allowed: parseHostList(allowed), allowHttp });
const objection = (url, ...rules) => objectionTo(policy(...rules), new URL(url));

describe('as a pure function', () => {
  test.each(
    [
      '127.0.0.1 127.1 2130706433 0x7f000001 0177.0.0.1 0.0.0.0 127.0.0.1. 10.0.0.1 172.16.0.1 192.168.1.1 169.254.169.254',
      '100.64.0.1 198.18.0.1 192.0.2.1 224.0.0.1 240.0.0.1 255.255.255.255',
      '[::1] [::] [::ffff:127.0.0.1] [::ffff:a00:1] [::10.0.0.1] [fe80::1] [fd00::1] [fec0::1] [ff02::1] [64:ff9b::a00:1] [2002:a00:1::] [2001::1]',
    ].flatMap((line) => line.split(' ')),
  )('%s is refused, with the setting that would allow it', (host) => {
    expect(objection(`https://${host}/`)).toMatch(/BROKER_ALLOW_ENDPOINTS/);
  });

  test.each(['93.184.216.34', '172.32.0.1', '[2a00:1450::1]', '[::ffff:93.184.216.34]', 'ehr.example'])(
    '%s passes',
    (host) => {
      expect(objection(`https://${host}/`)).toBeUndefined();
    },
  );

  test('the allow-list takes networks, addresses, names and subdomains, and no more', () => {
    const allowed = policy(['10.1.0.0/16', 'fd00::1', 'KIS.example', '*.ward.example']);
    const cases = [
      ['x', '10.1.2.3', true],
      ['x', '::ffff:10.1.2.3', true],
      ['x', '10.2.0.1', false],
      ['x', 'fd00::1', true],
      ['kis.example.', '192.168.0.1', true],
      ['evil-kis.example', '192.168.0.1', false],
      ['a.ward.example', '192.168.0.1', true],
      ['award.example', '192.168.0.1', false],
    ];
    expect(cases.map(([host, address]) => [host, address, permitsAddress(allowed, host, address)])).toEqual(cases);
  });

  test('plain http needs loopback or its setting, and credentials are refused', () => {
    expect(objection('http://ehr.example/')).toMatch(/BROKER_ALLOW_HTTP/);
    expect(objection('http://10.0.0.1/')).toMatch(/BROKER_ALLOW_ENDPOINTS.*BROKER_ALLOW_HTTP/);
    expect([objection('http://ehr.example/', [], true), objection('http://[::1]/', ['::1'])]).toEqual([
      undefined,
      undefined,
    ]);
    expect(objection('https://user:secret@ehr.example/')).toMatch(/credentials/);
  });
});

describe("against the test's own listener", () => {
  test.each([{ BROKER_ALLOW_ENDPOINTS: 'none' }, { BROKER_PUBLIC_URL: 'https://broker.example' }])(
    'with %j it gets no connection, by address or by name',
    async (settings) => {
      const broker = await startBroker(settings);
      const ehr = await startReceiver();
      for (const host of ['127.0.0.1', 'localhost', '2130706433', '[::ffff:127.0.0.1]']) {
        const answer = await broker.post('/fhir/Subscription', subscription(`http://${host}:${ehr.port}/`));
        expect(answer).toMatchObject({ status: 422, message: expect.stringMatching(/BROKER_ALLOW_ENDPOINTS/) });
      }
      expect(ehr.connections).toBe(0);
    },
  );

  test('a name that leads to loopback only after registration is stopped at connect time', async () => {
    let lookUps = 0;
    const resolver = async () => ((lookUps += 1) === 1 ? [] : [{ address: '127.0.0.1', family: 4 }]);
    const broker = await startBroker({ BROKER_ALLOW_ENDPOINTS: 'none', BROKER_ALLOW_HTTP: 'true' }, { resolver });
    const ehr = await startReceiver();
    const id = await broker.register(`http://ehr.example:${ehr.port}/`);
    await broker.reaches(id, 'error');
    expect([(await broker.read(id)).error, ehr.connections]).toEqual([
      expect.stringMatching(/BROKER_ALLOW_ENDPOINTS/),
      0,
    ]);
  });

  test('an endpoint that is no longer allowed gets nothing, keeps its events, and can be switched off', async () => {
    const { broker, ehr, id } = await startScene();
    await broker.stop();
    const stricter = await startBroker({ BROKER_DATA_DIR: broker.dataDir, BROKER_ALLOW_ENDPOINTS: 'none' });
    await stricter.alert('a');
    await expect.poll(() => stricter.metric('delivery_failures_total', { reason: 'blocked' })).toBeGreaterThan(1);
    expect([ehr.connections, (await stricter.update(id, { status: 'off' })).status, await stricter.count(id)]).toEqual([
      1,
      'off',
      1,
    ]);
  });
});
