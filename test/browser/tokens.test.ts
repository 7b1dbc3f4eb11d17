// Giving, renewing and taking away access without a shell.
import { expect, test } from 'vitest';
import { apiFor } from '../support/api.js';
import { startBroker } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';
import { startBrowser, violations } from './pages.js';

const open = await startBrowser();

const CLIPBOARD = { permissions: ['clipboard-read', 'clipboard-write'] };

async function copied(page, name) {
  await page.press(`Copy: ${name}`);
  await page.shows(`${name} copied.`);
  return page.evaluate('navigator.clipboard.readText()');
}

test('what the admin copies from the page is all that an EHR needs, and the secret is shown once', async () => {
  const broker = await startBroker();
  const page = await open(broker, CLIPBOARD);
  await page.visit('Tokens');
  await page.shows('There is no token yet.');
  await page.press('New token');
  await page.keyboard.type('@kis');
  await page.getByLabel('Tenant').fill('north wing');
  await page.press('Create token');
  await page.shows(/name: must have .* not starting with @\. tenant: must be/);

  await page.getByLabel('Name').fill(' kis ');
  await page.getByLabel('Tenant').fill('north');
  await page.shows('This makes a new tenant');
  await page.getByLabel('Valid for').selectOption('90 days');
  await page.press('Create token');
  const [token, base] = [await copied(page, 'Token'), await copied(page, 'FHIR base URL')];
  expect(base).toBe(`${broker.url}/fhir`);
  await apiFor(broker.url, token).subscribe(await startReceiver());
  const [created] = (await broker.ok('GET', '/admin/tokens')).tokens;
  expect(created).toMatchObject({ name: 'kis', role: 'subscriber', tenant: 'north' });
  expect((Date.parse(created.expiresAt) - Date.parse(created.createdAt)) / 86_400_000).toBeCloseTo(90);

  await page.getByLabel('Tenant').selectOption('north');
  await page.press('I have copied it');
  await expect.poll(page.rows).toEqual([expect.stringMatching(/^kis .* subscriber north .* Valid/)]);
  expect([await page.content(), await page.stored(), ...page.urls].join()).not.toContain(token);
  await page.visit('Subscriptions');
  await page.shows('kis');
});

test('a token that will expire is renewed without a gap, and revoking says first what it stops', async () => {
  const broker = await startBroker();
  const ehr = await startReceiver();
  const old = await broker.as('subscriber', 'kis', { expiresIn: '3d' });
  const [id] = await Promise.all([
    old.subscribe(ehr),
    broker.seed(),
    broker.as('publisher', 'maia', { expiresIn: '1ms' }),
  ]);
  const page = await open(broker, CLIPBOARD);
  await page.visit('Tokens');
  await expect
    .poll(page.rows)
    .toEqual([
      expect.stringMatching(/^maia .* Expired .* reach no EHR/),
      expect.stringMatching(/^kis .* Expires soon/),
    ]);
  expect(await page.decline('Revoke', page.row('kis'))).toMatch(/last valid subscriber token of kis.* alerts queue/);

  await page.press('Renew', page.row('kis'));
  await page.press('Create token');
  const renewed = apiFor(broker.url, await copied(page, 'Token'));
  expect([(await old.read(id)).status, (await renewed.read(id)).status]).toEqual(['active', 'active']);
  await page.press('I have copied it');
  await page.press('Revoke', page.row('Renewed'));
  await page.shows('The token of kis is revoked.');
  expect(page.questions.at(-1)).toMatch(/kis has another valid token, so its subscriptions keep getting alerts/);
  expect((await old.get(`/fhir/Subscription/${id}`)).status).toBe(401);
  await broker.alerts(1);
  await ehr.event(1);

  await page.press('New token');
  await page.keyboard.type('kis');
  await page.shows('Both will count as one holder, with the same subscriptions.');
});

test('where the browser gives no clipboard, the secret is selected instead', async () => {
  const page = await open(await startBroker());
  await page.visit('Tokens');
  await page.evaluate('delete Navigator.prototype.clipboard');
  await page.press('New token');
  await page.keyboard.type('on-call');
  await page.getByLabel('Role').selectOption('operator');
  await page.press('Create token');
  await page.press('Copy: Token');
  await page.shows('The text is selected');
  expect(await page.evaluate('String(getSelection())')).toMatch(/^mb_[\w-]+$/);
});

test('an operator is told that tokens are for the admin', async () => {
  const page = await open(await (await startBroker()).as('operator', 'on-call'));
  await page.visit('Tokens');
  await page.shows('Only the admin may see, create or revoke tokens, and you are signed in as the operator on-call.');
  expect([await page.locator('main button').count(), await violations(page)]).toEqual([0, []]);
});
