// "The alert for case N was accepted at 14:02; did the EHR get it, and if not, why?"
import { expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { runCommand, SECRET_KEY, sharedSettings, startBroker, startScene } from '../support/broker.js';
import { startScriptedServer, startWatching } from '../support/fhir-server.js';
import { gate, onEvents, startReceiver } from '../support/receiver.js';
import { evaluation } from '../support/samples.js';
import { startBrowser, troubled, violations } from './pages.js';

const open = await startBrowser();

const [CASE, PATIENT] = ['2026004711', '100234'];

const about = (account, patient) => (resource) => {
  resource.encounter.extension[0].valueIdentifier.value = account;
  resource.subject.identifier.value = patient;
};

/** As a clock in the browser's zone shows it, in the form `2026-12-01 14:02:07`. */
const inBerlin = (time) => new Date(time).toLocaleString('sv-SE', { timeZone: 'Europe/Berlin' });

const cardOf = (page, owner) => page.locator('section').filter({ has: page.getByRole('heading', { name: owner }) });
const stepsOf = async (card) => (await card.locator('li').allInnerTexts()).map((text) => text.replace(/\s+/g, ' '));

/** `kis` takes every alert, and `lab` answers as it is told. */
async function hospital(labAnswer, settings) {
  const broker = await startBroker(settings);
  const [kis, lab] = await Promise.all([startReceiver(), startReceiver(onEvents(labAnswer))]);
  await broker.seed();
  await (await broker.as('subscriber', 'kis')).subscribe(kis);
  await (await broker.as('subscriber', 'lab')).subscribe(lab);
  const [maia, operator] = await Promise.all([broker.as('publisher', 'maia'), broker.as('operator', 'on-call')]);
  const known = async (search) => (await operator.ok('POST', '/admin/alerts/search', search)).alerts;
  const labIs = (state, resource) =>
    expect
      .poll(async () =>
        Object.fromEntries((await known({ resource }))[0].deliveries.map((each) => [each.owner, each.state])),
      )
      .toEqual({ kis: 'delivered', lab: state });
  return { broker, kis, lab, maia, operator, known, labIs };
}

test('a case number, typed on a phone, says who has the alert and why another has not, and is kept nowhere', async () => {
  const { maia, operator, known, labIs } = await hospital(() => 503, { BROKER_RETRY_SCHEDULE: '1h' });
  await maia.alert('aki-1');
  await maia.alert('other', about('777', '888'));
  await labIs('failing', 'RiskAssessment/aki-1');
  const [{ at }] = await known({ account: CASE });

  const page = await open(operator, { viewport: { width: 360, height: 740 } });
  await page.find(CASE);
  await expect
    .poll(page.rows)
    .toEqual([expect.stringMatching(/aki-1 from maia Failing lab The endpoint answered HTTP 503\. Delivered kis$/)]);

  await page.press('RiskAssessment/aki-1');
  await page.shows('Not delivered to lab. Delivered to 1 other.');
  expect(await stepsOf(page.locator('main'))).toEqual([
    expect.stringMatching(new RegExp(`${inBerlin(at).slice(11)} CES?T Accepted by maia\\.$`)),
    expect.stringMatching(/:\d\d CES?T Failed\. The endpoint answered HTTP 503\.$/),
    'Now Not delivered. The endpoint answered HTTP 503.',
    expect.stringMatching(/:\d\d CES?T The broker will try again\.$/),
    expect.stringMatching(/:\d\d CES?T Delivered\. The endpoint took it with HTTP 200 in/),
  ]);
  expect(await page.innerText('main')).not.toMatch(/Nieren|Kreatinin|100234/);

  await page.goBack();
  await page.shows('With this case number');
  expect([...page.urls, await page.stored(), await page.title()].join()).not.toContain(CASE);
  await page.reload();
  await page.shows('Newest first');
  expect(await page.getByRole('searchbox').inputValue()).toBe('');
});

test('the box takes any kind of name, and keeps a case apart from a patient with the same number', async () => {
  const { broker } = await startScene();
  await broker.alert('aki-1');
  await broker.alert('twin', about(PATIENT, 'AB/12'));
  const page = await open(broker);
  const found = () => page.locator('main section :is(h2, td a)').allInnerTexts();
  const answers = [
    [PATIENT, ['With this case number', 'RiskAssessment/twin', 'With this patient number', 'RiskAssessment/aki-1']],
    [` ${CASE}\u200b `, ['With this case number', 'RiskAssessment/aki-1']],
    ['RiskAssessment/twin', ['About this resource', 'RiskAssessment/twin']],
    [`https://klinikum.example/fhir/sid/pid|${PATIENT}`, ['With this patient number', 'RiskAssessment/aki-1']],
    ['aki-1', ['About this resource', 'RiskAssessment/aki-1']],
    ['AB/12', ['With this patient number', 'RiskAssessment/twin']],
    ['4711', ['No alert was found. That can mean:']],
  ];
  for (const [text, expected] of answers) {
    await page.find(text);
    await expect.poll(found, { message: text }).toEqual(expected);
  }
  await page.shows('Nobody has accepted it yet.');
  await page.find('urn:pid|');
  await page.shows('needs a number after the |');
});

test('alerts are paged, and filtered by state, subscriber and the time on the clock', async () => {
  const { broker, operator, known } = await hospital(({ number }) => (number > 26 ? 503 : 200));
  await broker.alerts(28);
  await expect.poll(() => known({ state: 'pending' })).toHaveLength(2);
  const [{ at }] = await known({ state: 'pending' });
  const page = await open(operator);
  await page.find(CASE);
  await expect.poll(page.rows).toHaveLength(25);
  await page.press('Show older alerts');
  await expect.poll(page.rows).toHaveLength(28);
  expect([(await page.rows()).at(-1), await page.getByText('Show older').count()]).toEqual([
    expect.stringContaining('RiskAssessment/e1 '),
    0,
  ]);

  await page.filter({ State: { label: 'Pending' }, Subscriber: 'lab' });
  await expect.poll(page.rows).toHaveLength(2);
  const minute = (time) => inBerlin(time).slice(0, 16).replace(' ', 'T');
  await page.filter({ From: minute(at + 60_000) });
  await page.shows('The filters leave it out.');
  await page.filter({ From: minute(at), Until: minute(at) });
  await page.shows('RiskAssessment/e28');
  await page.filter({ Subscriber: 'nobody' });
  await page.shows('The filters leave it out.');

  await page.visit('Overview');
  await page.find(CASE);
  await expect.poll(page.rows).toHaveLength(25);
});

test('one alert is resent to one subscriber: a dead letter at once, and a delivered one after a question', async () => {
  const { kis, lab, maia, operator, labIs } = await hospital(() => 422, { BROKER_AUTO_RECOVER: 'false' });
  await maia.alert('aki-1');
  await labIs('dead-letter', 'RiskAssessment/aki-1');
  const page = await open(operator);
  await page.find('aki-1');
  await page.press('RiskAssessment/aki-1');
  await page.shows(/HTTP 422.* This made it a dead letter\./);

  lab.answer = () => 200;
  await page.press('Resend no. 1', cardOf(page, 'lab'));
  await page.shows('Delivered to kis and lab.');
  expect([lab.numbers(), kis.attempts(), page.questions]).toEqual([[1], [1], []]);

  expect(await page.decline('Resend no. 1', cardOf(page, 'kis'))).toMatch(/kis has taken it already/);
  const answered = gate();
  kis.answer = () => answered;
  await page.press('Resend no. 1', cardOf(page, 'kis'));
  await page.shows('It counts as delivered, but kis may not have it.');
  await page.shows('A resend was asked for, and has not gone through yet.');
  answered.open(200);
  const taken = expect.stringMatching(/The endpoint took it/);
  await expect.poll(() => stepsOf(cardOf(page, 'kis'))).toEqual([taken, taken]);
  expect(kis.attempts()).toEqual([1, 1]);
});

test('a long run of attempts is folded, and can be opened', async () => {
  const settings = { BROKER_RETRY_SCHEDULE: `${'5ms,'.repeat(9)}1h` };
  const { maia, operator, known } = await hospital(() => 503, settings);
  await maia.alert('aki-1');
  const [{ id }] = await known({});
  const attempts = async () =>
    (await operator.ok('GET', `/admin/alerts/${id}`)).deliveries.flatMap((each) => each.attempts);
  await expect.poll(attempts).toHaveLength(11);
  const page = await open(operator, {}, `/console#/alerts/${id}`);
  await page.press('Show 4 more attempts');
  await expect.poll(() => page.getByText('Failed.').count()).toBe(10);
});

test('a refused, an unmatched and a held alert each say why, and what to do', async () => {
  const { broker } = await startScene({ filters: ['patient:identifier=nobody'] });
  await broker.put(evaluation('near', 'Accepted'));
  await broker.alert('unwanted');
  const server = await startScriptedServer('history');
  const watching = await startWatching(server.url);
  await watching.baselineTaken();
  server.put(evaluation('partial', 'accepted', (resource) => delete resource.encounter));
  await expect.poll(() => watching.broker.ok('GET', '/admin/watcher')).toMatchObject({ heldCount: 1 });

  const cases = [
    [broker, 'near', /Refused .* in lower case. What to do: Have its publisher mend it/, 'refused alerts', 'Give up'],
    [
      broker,
      'unwanted',
      /No subscription wanted it.* What to do: Check the status and filters/,
      'subscription',
      'Healthy',
    ],
    [watching.broker, 'partial', /on the watched server.*needs the case number.* What to do/, 'watcher', 'Held alerts'],
  ];
  for (const [client, id, words, link, landing] of cases) {
    const page = await open(client);
    await page.find(PATIENT);
    await page.press(`RiskAssessment/${id}`);
    await page.shows('No EHR has got this alert.');
    expect((await page.innerText('main')).replace(/\s+/g, ' ')).toMatch(words);
    expect(await violations(page)).toEqual([]);
    await page.press(link);
    await page.shows(landing);
  }
});

test("a subscription's page lists what it has not been given, with causes, and leads to each alert", async () => {
  const { broker, operator, ehr, id } = await troubled();
  await broker.alerts(12, 3);
  await operator.ok('POST', `/admin/subscriptions/${id}/set-aside`);
  const page = await open(operator);
  await page.press('@admin');
  await expect
    .poll(async () => (await page.rows()).slice(0, 3))
    .toEqual([
      expect.stringMatching(/e1 no\. 1 .* Dead letter An operator made it a dead letter\..*HTTP 500\. Resend no\. 1$/),
      expect.stringMatching(/e2 no\. 2 .* Failing The endpoint answered HTTP 500\./),
      expect.stringMatching(/e3 no\. 3 .* Waiting It waits behind event no\. 2\./),
    ]);
  await page.press('Next');
  await page.press('RiskAssessment/e12');
  await page.shows('Not delivered to @admin.');

  await page.press('@admin');
  ehr.answer = () => 200;
  await page.press('Retry now');
  await expect.poll(() => page.row('RiskAssessment/').count()).toBe(1);
  await page.press('Resend no. 1');
  await page.shows('Healthy');
  expect([ehr.numbers().at(-1), await page.getByText('Dead letters and waiting').count()]).toEqual([1, 0]);
});

test('after an upgrade, the page says that older alerts are not indexed yet', async () => {
  const store = { ...(await sharedSettings()).settings, BROKER_SECRET_KEY: SECRET_KEY };
  await runCommand(['restore', '--paused', packagePath('test', 'store', 'fixtures', 'format-1.backup')], store);
  // Indexing is a worker's lock, so without one it never ends.
  const page = await open(await startBroker(store, { role: 'api' }));
  await page.find(CASE);
  await page.shows('Alerts that an earlier release stored are still being indexed');
});

test('a search that fails is not taken for one that found nothing', async () => {
  const broker = await startBroker();
  const page = await open(broker);
  await page.find(CASE);
  await page.shows('No alert was found');
  await broker.stop();
  await page.find(PATIENT);
  await page.shows('The broker cannot be reached.');
  expect(await page.innerText('main')).not.toContain('No alert was found');
});
