// Every page is accessible and fits the screen, with the longest and most awkward text that users can put on it.
import { expect, test } from 'vitest';
import { startReceiver } from '../support/receiver.js';
import { evaluation } from '../support/samples.js';
import { HOSTILE, startBrowser, troubled, violations } from './pages.js';

const open = await startBrowser();

const NAME = `${HOSTILE}${'W'.repeat(100)}`;
const ID = 'W'.repeat(64);

test.each([
  ['light', 1280],
  ['dark', 900],
  ['light', 360],
])('every page passes axe, fits and shows text as text, in %s at %i px', async (colorScheme, width) => {
  const { broker } = await troubled();
  const ehr = await startReceiver(({ type }) => (type === 'handshake' ? 200 : 503));
  await (await broker.as('subscriber', NAME, { expiresIn: '3d' })).subscribe(ehr, { reason: HOSTILE });
  await (await broker.as('publisher', NAME)).alert(ID);
  await broker.as('operator', 'elsewhere', { tenant: ID });
  await broker.put(evaluation('near', 'Accepted'));
  await expect.poll(() => broker.ok('GET', '/admin/overview')).toMatchObject({ missingAlerts: 2 });

  const page = await open(broker, { colorScheme, viewport: { width, height: 800 } });
  const steps = [
    ['Needs attention', () => page.visit('Overview')],
    [`RiskAssessment/${ID}`, () => page.press(NAME)],
    [`Accepted by ${NAME}`, () => page.press(`RiskAssessment/${ID}`)],
    [`from ${NAME}`, () => page.visit('Alerts')],
    ['No alert was found', () => page.find(NAME)],
    ['127.0.0.1', () => page.visit('Subscriptions')],
    ['RiskAssessment/near', () => page.visit('Refused')],
    ['subscribes nowhere', () => page.visit('Relay')],
    ['not watched', () => page.visit('Watcher')],
    ['Expires soon', () => page.visit('Tokens')],
    ['Give each system a name', () => page.press('New token')],
    [`Renew the subscriber token of ${NAME}`, () => page.press('Renew')],
    [`Hand this to ${NAME}`, () => page.press('Create token')],
    ['Token/', () => page.visit('Audit trail')],
    ['Event no. 1', () => page.press('Deliveries')],
  ];
  for (const [sign, step] of steps) {
    await step();
    await page.shows(sign);
    await page.evaluate("document.querySelector('details')?.setAttribute('open', '')");
    expect([sign, await violations(page), await page.getByRole('search').isVisible()]).toEqual([sign, [], true]);
  }
});
