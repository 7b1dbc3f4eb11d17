import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Child } from '../../bench/support/child.js';
import { freePort } from '../../bench/support/free-port.js';
import { packagePath } from '../../src/config/package.js';
import { follow } from '../manual/follow.js';
import { startScene, tempFolder } from '../support/broker.js';
import { upTo } from '../support/samples.js';

test('the steps in examples/README.md lead from nothing to an active subscription and a filed alert', () =>
  follow(readFileSync(packagePath('examples', 'README.md'), 'utf8'), { startsItsOwn: true }));

test('the example receiver checks the header and signatures, fetches a gap through $events, and files each alert once', async () => {
  const { broker, ehr, id } = await startScene();
  const secret = (await broker.ok('POST', `/fhir/Subscription/${id}/$rotate-secret`)).parameter[0].valueString;
  await broker.alertsAtOnce(105);
  const missed = await ehr.event(105);

  const [cwd, port] = [tempFolder(), await freePort()];
  const env = {
    PORT: `${port}`,
    WEBHOOK_SECRET: secret,
    BROKER_TOKEN: broker.token,
    BROKER_URL: broker.url,
    AUTHORIZATION: 'Bearer sample-ehr-token',
  };
  const receiver = new Child({
    command: process.execPath,
    args: [packagePath('examples', 'receiver.js'), 'alerts'],
    cwd,
    env,
    ready: /Receiving/,
  });
  onTestFinished(() => receiver.kill());
  await receiver.start();
  const endpoint = `http://127.0.0.1:${port}/`;
  const filed = () =>
    (existsSync(join(cwd, 'alerts')) ? readFileSync(join(cwd, 'alerts'), 'utf8').split('\n').slice(0, -1) : []).map(
      (line) => JSON.parse(line).focus.id,
    );

  const signed = Object.entries(missed.headers).filter(([name]) => name.startsWith('webhook'));
  const post = async (headers, body) => (await fetch(endpoint, { method: 'POST', headers, body })).status;
  expect(await post([...signed, ['authorization', env.AUTHORIZATION]], missed.text.replace('100234', '100235'))).toBe(
    401,
  );
  expect(await post(signed, missed.text)).toBe(401);
  await broker.update(id, {
    channel: { ...(await broker.read(id)).channel, endpoint, header: [`Authorization: ${env.AUTHORIZATION}`] },
  });
  await broker.alert('e106');
  await expect.poll(filed).toHaveLength(106);

  await receiver.kill();
  await receiver.start();
  await broker.ok('POST', `/fhir/Subscription/${id}/$resend?eventsSinceNumber=104`);
  await broker.alert('e107');
  await expect.poll(filed).toEqual(upTo(107).map((number) => `e${number}`));
});
