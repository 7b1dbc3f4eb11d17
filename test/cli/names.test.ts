import { expect, test } from 'vitest';
import { clientSettings, runCommand, startBroker } from '../support/broker.js';
import { onEvents, startReceiver } from '../support/receiver.js';

test('commands take a name for an id, and do nothing with one that fits several or none', async () => {
  const broker = await startBroker({ BROKER_RETRY_SCHEDULE: '1h' });
  const run = (...args) => runCommand(args, clientSettings(broker));
  const [kis, lab, labAgain, ehr] = await Promise.all([
    broker.as('subscriber', 'kis'),
    broker.as('subscriber', 'kis lab'),
    broker.as('subscriber', 'kis lab'),
    startReceiver(onEvents(() => 503)),
    broker.seed(),
  ]);
  const [id, ...labIds] = await Promise.all([kis, lab, lab].map((client) => client.subscribe(ehr)));
  // Another's id as a name must not draw that one's commands.
  await (await broker.as('subscriber', id)).subscribe(ehr);
  await broker.alert('a');

  const [made, ambiguous, unknown, tested, ambiguousToken] = await Promise.all([
    run('subscriptions', 'set-aside', 'kis'),
    run('subscriptions', 'delete', 'kis lab'),
    run('subscriptions', 'pause', 'ki'),
    run('subscriptions', 'test', 'kis'),
    run('token', 'revoke', 'kis lab'),
  ]);
  expect(made.stdout).toMatch(/^Event no\. 1 is now a dead letter\. kis will not get event no\. 1 /);
  expect(unknown).toMatchObject({ code: 1, stderr: expect.stringContaining('"ki" is neither') });
  expect(tested).toMatchObject({ code: 1, stdout: 'The test event was not taken. The endpoint answered HTTP 503.\n' });
  for (const [{ code, stderr }, candidates] of [
    [ambiguous, labIds],
    [ambiguousToken, [lab.tokenId, labAgain.tokenId]],
  ]) {
    expect([code, stderr]).toEqual([1, expect.stringMatching(/"kis lab" has 2 \w+\. Nothing was done/)]);
    for (const candidate of candidates) expect(stderr).toContain(candidate);
  }
  expect((await labAgain.ok('GET', '/fhir/Subscription')).total).toBe(2);
  expect((await lab.get('/fhir/Subscription')).status).toBe(200);

  const [shown, revoked] = await Promise.all([run('subscriptions', 'show', id), run('token', 'revoke', 'kis')]);
  expect(shown.stdout).toMatch(/Owner +kis .*Dead letters +no\. 1\n/s);
  expect(revoked.stdout).toBe(`Token ${kis.tokenId} is revoked.\n`);
  expect((await kis.get('/fhir/Subscription')).status).toBe(401);
});
