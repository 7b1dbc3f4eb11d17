import { execFileSync } from 'node:child_process';
import axe from 'axe-core';
import { chromium } from 'playwright-core';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { startBroker, startScene } from '../support/broker.js';
import { startScriptedServer, startWatching } from '../support/fhir-server.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { startUpstream } from '../support/relay-link.js';
import { evaluation, upTo } from '../support/samples.js';

const HOSTILE = '<img src=x onerror="document.title=1"><script>document.title=1</script>';

const browser = await chromium.launch({
  executablePath:
    process.env.CHROMIUM ??
    execFileSync('sh', ['-c', 'command -v chromium || command -v chromium-browser'], { encoding: 'utf8' }).trim(),
  args: ['--disable-background-networking', '--disable-component-update', '--disable-sync'],
});
afterAll(() => browser.close());

/** A signed-in page. The test fails if it breaks the security policy, throws, or loads anything from elsewhere. */
async function open({ url, token }, options = {}, path = '/console') {
  const page = await browser.newPage(options);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
  page.on('request', (request) => request.url().startsWith(url) || faults.push(request.url()));
  page.on('dialog', (dialog) => dialog.accept());
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url + path);
  await page.getByLabel('token').waitFor();
  await page.keyboard.press('Tab');
  await page.keyboard.type(token);
  await page.keyboard.press('Enter');
  const press = (name) =>
    page
      .getByRole('button', { name })
      .or(page.getByRole('link', { name, exact: true }))
      .first()
      .click();
  return Object.assign(page, { press, shows: (text) => page.getByText(text).first().waitFor() });
}

async function violations(page) {
  await page.evaluate(axe.source);
  const result = await page.evaluate('axe.run({ preload: false })');
  return result.violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`);
}

async function troubled(settings) {
  const scene = await startScene({
    settings: { BROKER_RETRY_SCHEDULE: '1h', ...settings },
    answer: onEvents(() => 500),
    reason: HOSTILE,
    filters: ['patient:identifier=100234'],
  });
  await scene.broker.alerts(2);
  return { ...scene, operator: await scene.broker.as('operator', 'on-call') };
}

test('the overview names the EHR that is missing alerts, and its button, pressed by keyboard, mends it', async () => {
  const { operator, ehr } = await troubled();
  const page = await open(operator);
  await page.shows('1 of 1 subscription is missing alerts.');
  await page.shows('The endpoint answered HTTP 500.');
  expect(await page.locator('canvas').count()).toBe(3);

  ehr.answer = () => 200;
  for (
    let tabs = 0;
    tabs < 20 && (await page.evaluate('document.activeElement.textContent')) !== 'Retry now';
    tabs += 1
  )
    await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await page.shows('Every EHR has its alerts.');
  expect(ehr.numbers()).toEqual([1, 2]);
  await page.shows(/Median [\d.]+ m?s/);
});

test("a subscription's page shows its text as text, no clinical content, and each action works and is audited", async () => {
  const { operator, ehr } = await troubled();
  const page = await open(operator);
  await page.press('@admin');
  await page.shows('server-error, HTTP 500');
  const text = await page.innerText('main');
  expect([text.includes(HOSTILE), /100234|Nieren/.test(text), await page.title()]).toEqual([
    true,
    false,
    'maia-broker console',
  ]);

  ehr.answer = () => 200;
  for (const action of ['Pause sending', 'Make the blocking event a dead letter', 'Resume sending'])
    await page.press(action);
  await ehr.event(2);
  await page.press('Replay dead letters');
  await ehr.event(1);
  await page.press('Repeat the handshake');
  await expect.poll(() => ehr.of('handshake')).toHaveLength(2);
  await page.press('Audit trail');
  await expect.poll(() => page.innerText('main')).toMatch(/on-call\s+handshake.*replay.*resume.*set-aside.*pause/s);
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
  const [question] = await Promise.all([page.waitForEvent('dialog'), page.press('Delete')]);
  expect(question.message()).toMatch(/dropped for good: 2/);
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
  await page.getByRole('searchbox').fill('station 7.');
  await expect.poll(() => page.locator('tbody tr').count()).toBe(1);
  await page.getByRole('searchbox').fill('nothing like it');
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

test.each([
  ['light', 1280],
  ['dark', 1280],
  ['light', 360],
])('every page passes axe and fits, in %s at %i px', async (colorScheme, width) => {
  const { broker, operator } = await troubled();
  await broker.put(evaluation('near', 'Accepted'));
  const page = await open(operator, { colorScheme, viewport: { width, height: 800 } });
  const pages = {
    Overview: 'Needs attention',
    '@admin': 'Recent attempts',
    Subscriptions: '127.0.0.1',
    Refused: 'RiskAssessment/near',
    Watcher: 'not watched',
    'Audit trail': 'Token/',
  };
  for (const [link, sign] of Object.entries(pages)) {
    await page.press(link);
    await page.shows(sign);
    expect([link, await violations(page), await page.evaluate('document.documentElement.scrollWidth')]).toEqual([
      link,
      [],
      width,
    ]);
  }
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
  await page.press('Acknowledge');
  await page.shows('No alert is known to have been missed.');
  await upstream.idOnly('s1', 3);
  await page.shows('The relay holds 1 alert.');
  await page.press('Give up');
  await page.shows('No alert is held.');
  await page.press('Overview');
  await page.shows('Every EHR has its alerts.');
});
