import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Child } from '../../bench/support/child.js';
import { freePort } from '../../bench/support/free-port.js';
import { opened } from '../../cli/decrypt.js';
import { readNotification } from '../../cli/notification.js';
import { packagePath } from '../../src/config/package.js';
import { clientSettings, startBroker, startScene, tempFile, tempFolder } from '../support/broker.js';
import { BUNDLED_COMMAND } from '../support/bundled-command.js';
import { EHR_KEY, keyPair, setKey } from '../support/protection.js';
import { merge } from '../support/websocket.js';

async function start(args, env, ready) {
  const cwd = tempFolder();
  tempFile('key.pem', EHR_KEY.pem, cwd);
  const child = new Child({ command: process.execPath, args, cwd, env, ready });
  onTestFinished(() => child.kill());
  await child.start();
  return { child, cwd };
}

test('listen sets its key, and decrypts what comes on a websocket', async () => {
  const broker = await startBroker();
  const args = [BUNDLED_COMMAND, 'listen', '--websocket', '--subscribe', '--key', 'key.pem'];
  const { child } = await start(args, clientSettings(broker), /handshake/);
  await merge(broker, 2);
  await expect.poll(() => child.output).toMatch(/\(decrypted\) event no\. 1.*Patient\/p1.*\(decrypted\) event no\. 2/s);
});

test('the example receiver decrypts events and $events; neither it nor listen takes what it cannot decrypt', async () => {
  const { broker, ehr, id } = await startScene();
  const other = keyPair();
  await broker.alert('e1');
  const plain = await ehr.event(1);
  await setKey(broker, id, other.jwk);
  await broker.alert('e2');
  const forOther = await ehr.event(2);
  const byListen = async ({ bundle }, key) =>
    (await opened({ bundle, notification: readNotification(bundle) }, key?.privateKey)).encryption;
  expect(
    await Promise.all([
      byListen(forOther, other),
      byListen(forOther, EHR_KEY),
      byListen(forOther),
      byListen(plain, other),
    ]),
  ).toEqual(['decrypted', 'failed', 'failed', 'missing']);

  const port = await freePort();
  const env = { ...clientSettings(broker), PORT: `${port}`, AUTHORIZATION: 'x', PRIVATE_KEY_FILE: 'key.pem' };
  const { cwd } = await start([packagePath('examples', 'receiver.js'), 'alerts'], env, /Receiving/);
  const endpoint = `http://127.0.0.1:${port}/`;
  const answer = await fetch(endpoint, { method: 'POST', headers: { authorization: 'x' }, body: forOther.text });
  expect(answer.status).toBe(503);

  await setKey(broker, id, EHR_KEY.jwk);
  await broker.update(id, { channel: { ...(await broker.read(id)).channel, endpoint, header: ['Authorization: x'] } });
  await broker.alert('e3');
  const file = join(cwd, 'alerts');
  const filed = () => (existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : []);
  await expect.poll(() => filed().map((line) => JSON.parse(line).focus.id)).toEqual(['e1', 'e2', 'e3']);
});
