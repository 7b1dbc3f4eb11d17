// The overview, subscriptions and their actions, and the pages on where alerts come from.
import { expect, test } from 'vitest';
import { startBroker, startScene } from '../support/broker.js';
import { startScriptedServer, startWatching } from '../support/fhir-server.js';
import { startReceiver } from '../support/receiver.js';
import { startUpstream } from '../support/relay-link.js';
import { evaluation, upTo } from '../support/samples.js';
import { HOSTILE, startBrowser, troubled, violations } from './pages.js';

const open = await startBrowser();

const PHONE = { width: 360, height: 740 };

test('the overview names the EHR that is missing alerts, and its button, pressed by keyboard, mends it', async () => {
  const { operator, ehr } = await troubled();
  const page = await open(operator);
  await page.shows('1 of 1 subscription is missing alerts.');
  await page.shows('The endpoint answered HTTP 500.');
  expect(await page.locator('canvas').count()).toBe(3);

  ehr.answer = () => 200;
  for (
    let tabs = 0;
    tabs < 30 && (await page.evaluate('document.activeElement.textContent')) !== 'Retry now';
    tabs += 1
  )
    await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await page.shows('Every EHR has its alerts.');
  expect(ehr.numbers()).toEqual([1, 2]);
  await page.shows(/Median [\d.]+ m?s/);
});

test('a store that has lost data is red until the admin acknowledges that', async () => {
  const { broker } = await startScene();
  await broker.redis().flushall();
  const page = await open(broker);
  await page.shows('The store has lost data, so alerts may be missing.');
  await page.shows(/it lacks writes that were acknowledged/);
  await page.press('Acknowledge');
  await page.shows('No EHR has subscribed yet.');
  expect(await broker.metric('store_loss_open')).toBe(0);
});

test("a subscription's page shows its text as text, no clinical content, and each action works and is audited", async () => {
  const { operator, ehr } = await troubled();
  const page = await open(operator);
  await page.press('@admin');
  await page.shows('Event no. 1');
  const text = await page.innerText('main');
  expect([text.includes(HOSTILE), /100234|Nieren/.test(text), await page.title()]).toEqual([
    true,
    false,
    'maia-broker console',
  ]);

  ehr.answer = () => 200;
  await page.press('Make no. 1 a dead letter');
  await ehr.event(2);
  for (const action of ['Pause sending', 'Resume sending', 'Replay dead letters']) await page.press(action);
  await ehr.event(1);
  await page.press('Audit trail');
  await expect.poll(() => page.innerText('main')).toMatch(/on-call\s+replay.*resume.*pause.*dead-letter/s);
});

test('only the actions that apply are offered, and one that stops something does nothing unless it is confirmed', async () => {
  const { broker, operator, ehr, id } = await troubled();
  const page = await open(operator);
  const offered = () => expect.poll(() => page.locator('main > .heading button').allInnerTexts());
  await page.press('@admin');
  await offered().toEqual(['Retry now', 'Make no. 1 a dead letter', 'Pause sending', 'Delete']);
  await page.shows(/The broker retries event no\. 1 at .* \d\d:\d\d:\d\d CES?T\./);
  expect([await page.decline('Make no. 1'), await page.decline('Pause'), await page.decline('Delete')]).toEqual([
    expect.stringContaining('@admin will not get event no. 1 until'),
    expect.stringContaining('@admin will get no alert until'),
    expect.stringContaining('dropped for good: 2'),
  ]);
  expect(await operator.ok('GET', `/admin/subscriptions/${id}`)).toMatchObject({ health: 'failing', backlog: 2 });

  await page.press('Pause sending');
  await offered().toEqual(['Resume sending', 'Delete']);
  await page.press('Resume sending');
  await expect.poll(ehr.attempts).toEqual([1, 1]);
  await offered().toContain('Retry now');
  ehr.answer = () => 200;
  await page.press('Make no. 1');
  await offered().toEqual(['Replay dead letters', 'Pause sending', 'Delete']);
  await page.shows('Dead letters: no. 1.');
  expect(await page.innerText('main')).not.toMatch(/aside/);
  await page.visit('Overview');
  await page.shows('1 alert will not arrive without help: made dead letters by an operator.');
  expect(await page.innerText('main')).not.toMatch(/aside/);

  await page.press('@admin');
  await page.press('Replay dead letters');
  await offered().toEqual(['Pause sending', 'Delete']);
  await broker.update(id, { status: 'off' });
  await offered().toEqual(['Delete']);

  ehr.answer = () => 410;
  await broker.update(id, { status: 'requested' });
  await broker.reaches(id, 'error');
  await offered().toEqual(['Repeat the handshake', 'Pause sending', 'Delete']);
  ehr.answer = () => 200;
  await page.press('Repeat the handshake');
  await broker.reaches(id, 'active');
});

test('the audit trail shows names, and is filtered by who, what, result and time', async () => {
  const { broker, operator, id } = await troubled();
  await (await broker.as('subscriber', 'lab')).subscribe(await startReceiver());
  await operator.ok('POST', `/admin/subscriptions/${id}/set-aside`);
  const page = await open(operator);
  await page.visit('Audit trail');
  await page.filter({ To: 'lab', Did: 'create' });
  await expect
    .poll(page.rows)
    .toEqual([
      expect.stringMatching(/lab create.* lab Subscription\//),
      expect.stringMatching(/@admin create lab Token\//),
    ]);
  await page.press('Clear');
  await page.filter({ Who: 'on-call', Did: 'dead-letter' });
  await expect.poll(page.rows).toEqual([expect.stringMatching(/CES?T on-call dead-letter @admin/)]);
  await page.filter({ Until: '2020-01-01T00:00' });
  await page.shows('No entry matches these filters.');
  await page.filter({ From: '2021-01-01T00:00' });
  await page.shows('since is later than until.');

  await page.press('Deliveries');
  await page.filter({ Subscriber: 'lab' });
  await expect.poll(page.rows).toEqual([expect.stringMatching(/Handshake Delivered .* lab$/)]);
  await page.filter({ Result: { label: 'Failed' } });
  await page.shows('No entry matches these filters.');
});

test('withheld and stranded alerts are never green, and the console asks before it deletes them', async () => {
  const { broker, operator, id } = await troubled();
  await broker.as('publisher', 'maia', { expiresIn: '3d' });
  await broker.update(id, { status: 'off' });
  const page = await open(operator);
  await page.shows('Alerts are being withheld on purpose.');
  await page.shows('2 alerts will not arrive without help: switched off by their subscriber.');
  await page.shows('The publisher token of maia expires at');

  await broker.update(id, { status: 'requested', end: new Date(Date.now() + 2000).toISOString() });
  await page.shows('2 alerts will not arrive without help: stranded');
  expect([await page.locator('.verdict.bad').count(), await violations(page)]).toEqual([1, []]);

  await page.press('@admin');
  await page.shows('The broker has switched it off, since its end has passed');
  await page.press('Delete');
  expect(page.questions).toEqual([expect.stringMatching(/dropped for good: 2/)]);
  await page.shows('The subscription is deleted. Undelivered events dropped: 2.');
  await page.shows('No subscriptions yet');
});

test('subscriptions are searched and paged, worst first, and the admin changes the tenant', async () => {
  const { broker } = await troubled();
  const ehr = await startReceiver();
  await Promise.all(upTo(27).map((n) => broker.subscribe(ehr, { reason: `Station ${n}.` })));
  await broker.as('operator', 'elsewhere', { tenant: 'north' });
  const page = await open(broker);
  await page.press('Subscriptions');
  await page.shows('1–25 of 28');
  expect(await page.locator('tbody tr').first().innerText()).toContain('Failing');
  await page.press('Next');
  await page.shows('26–28 of 28');
  await page.getByLabel('Filter subscriptions').fill('station 7.');
  await expect.poll(() => page.locator('tbody tr').count()).toBe(1);
  await page.getByLabel('Filter subscriptions').fill('nothing like it');
  await page.shows('No subscription matches');
  await page.getByLabel('Tenant').selectOption('north');
  await page.shows('No subscriptions yet');
});

test('a held alert is shown, and can be given up', async () => {
  const server = await startScriptedServer('history');
  const { broker, baselineTaken } = await startWatching(server.url);
  await baselineTaken();
  server.put(evaluation('a', 'accepted', (resource) => delete resource.encounter));
  const page = await open(broker);
  await page.press('The watcher holds 1 alert.');
  await page.shows('encounter needs the case number');
  expect(await violations(page)).toEqual([]);
  await page.setViewportSize(PHONE);
  expect(await violations(page)).toEqual([]);
  await page.press('Give up');
  await page.shows('No alert is held.');
});

test('a wrong role, a revoked token and a broker that is gone are each explained', async () => {
  const broker = await startBroker({ BROKER_PUBLIC_URL: 'https://localhost/maia' });
  const refused = await open(await broker.as('publisher'), {}, '/maia/console/');
  await refused.shows('This needs the role operator or admin.');
  expect(await violations(refused)).toEqual([]);

  const operator = await broker.as('operator');
  const [revoked, lasting] = [await open(operator), await open(broker)];
  await revoked.shows('No EHR has subscribed yet.');
  await broker.ok('DELETE', `/admin/tokens/${operator.tokenId}`);
  await revoked.shows('unknown, expired or revoked');
  await lasting.reload();
  await lasting.shows('No EHR has subscribed yet.');
  await broker.stop();
  await lasting.shows('The broker cannot be reached. What is shown below is out of date.');
});

test('a refused accept turns the overview red, until it is given up', async () => {
  const { broker } = await startScene();
  await broker.put(evaluation('near', 'Accepted'));
  const page = await open(await broker.as('operator'));
  await page.shows('Alerts were refused, and have reached nobody.');
  await page.press('1 refused alert');
  await page.shows('RiskAssessment/near');
  await page.press('Give up');
  await page.shows('No refused alert is open.');
});

test('a span that the relay may have missed keeps the overview from green until it is acknowledged', async () => {
  const upstream = await startUpstream();
  const { broker } = await startScene({ settings: upstream.settings });
  await upstream.handshake('s1', 2);
  const page = await open(await broker.as('operator'));
  await page.shows('Alerts may not be reaching the broker.');
  await page.press('The relay may have missed alerts in 1 span of time.');
  await page.shows('Cannot fetch events no. 1 to 2.');
  expect(await violations(page)).toEqual([]);
  await page.setViewportSize(PHONE);
  expect(await violations(page)).toEqual([]);
  await page.press('Acknowledge');
  await page.shows('No alert is known to have been missed.');
  await upstream.idOnly('s1', 3);
  await page.shows('The relay holds 1 alert.');
  await page.press('Give up');
  await page.shows('No alert is held.');
  await page.press('Overview');
  await page.shows('Every EHR has its alerts.');
});
