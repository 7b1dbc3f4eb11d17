// Opens the console in Chromium, and checks what every page must meet.
import { execFileSync } from 'node:child_process';
import axe from 'axe-core';
import { chromium } from 'playwright-core';
import { afterAll, expect, onTestFinished } from 'vitest';
import { startScene } from '../support/broker.js';
import { onEvents } from '../support/receiver.js';

export const HOSTILE = '<img src=x onerror="document.title=1"><script>document.title=1</script>';

/** Starts a browser for the calling file. What it returns opens a signed-in page. */
export async function startBrowser() {
  const browser = await chromium.launch({
    executablePath:
      process.env.CHROMIUM ??
      execFileSync('sh', ['-c', 'command -v chromium || command -v chromium-browser'], { encoding: 'utf8' }).trim(),
    args: ['--disable-background-networking', '--disable-component-update', '--disable-sync'],
  });
  afterAll(() => browser.close());
  return (...args) => open(browser, ...args);
}

/** The test fails if the page breaks the security policy, throws, or loads anything from elsewhere. */
async function open(browser, { url, token }, options = {}, path = '/console') {
  const page = await browser.newPage({ timezoneId: 'Europe/Berlin', ...options });
  const [faults, urls, questions] = [[], [], []];
  let agrees = true;
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
  page.on('request', (request) => urls.push(request.url()));
  page.on('framenavigated', (frame) => urls.push(frame.url()));
  page.on('dialog', (dialog) => {
    questions.push(dialog.message());
    return agrees ? dialog.accept() : dialog.dismiss();
  });
  onTestFinished(async () => {
    await page.close();
    // The icon in a field for a date is the browser's own.
    expect([...faults, ...urls.filter((each) => !each.startsWith(url) && !each.startsWith('data:'))]).toEqual([]);
  });
  await page.goto(url + path);
  await page.getByLabel('token').waitFor();
  await page.keyboard.press('Tab');
  await page.keyboard.type(token);
  await page.keyboard.press('Enter');

  const press = (name, within = page) =>
    within
      .getByRole('button', { name })
      .or(within.getByRole('link', { name, exact: true }))
      .first()
      .click();
  return Object.assign(page, {
    urls,
    questions,
    press,
    /** Presses a button, says no to its question, and returns that. */
    async decline(name, within) {
      const asked = questions.length;
      agrees = false;
      await press(name, within);
      agrees = true;
      return questions[asked];
    },
    visit: (section) => page.getByRole('navigation').getByRole('link', { name: section, exact: true }).click(),
    shows: (text) => page.getByText(text).first().waitFor(),
    row: (text) => page.locator('tbody tr').filter({ hasText: text }),
    rows: async () => (await page.locator('tbody tr').allInnerTexts()).map((text) => text.replace(/\s+/g, ' ')),
    async find(text) {
      await page.getByRole('search').getByRole('searchbox').fill(text);
      await page.keyboard.press('Enter');
    },
    async filter(fields) {
      for (const [label, value] of Object.entries(fields)) {
        const field = page.locator('details').getByLabel(new RegExp(`^${label}`));
        await (typeof value === 'string' ? field.fill(value) : field.selectOption(value));
      }
      await press('Apply');
    },
    stored: () => page.evaluate('JSON.stringify([localStorage, sessionStorage, history.state, document.cookie])'),
  });
}

/** What axe objects to, whether the page scrolls sideways, and whether a user's text has become markup. */
export async function violations(page) {
  await page.evaluate(axe.source);
  const result = await page.evaluate('axe.run({ preload: false })');
  const width = await page.evaluate('document.documentElement.scrollWidth');
  return [
    ...result.violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
    ...(width > page.viewportSize().width ? [`${width} px wide`] : []),
    ...((await page.locator('body script, main img[onerror]').count()) > 0 ? ['markup from a user'] : []),
  ];
}

export async function troubled(settings) {
  const scene = await startScene({
    settings: { BROKER_RETRY_SCHEDULE: '1h', ...settings },
    answer: onEvents(() => 500),
    reason: HOSTILE,
    filters: ['patient:identifier=100234'],
  });
  await scene.broker.alerts(2);
  return { ...scene, operator: await scene.broker.as('operator', 'on-call') };
}
