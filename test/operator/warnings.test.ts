// Whatever keeps an alert from an EHR, or soon will, shows to operators and stays shown.
import { describe, expect, test } from 'vitest';
import { search } from '../support/alerts.js';
import { clientSettings, runCommand, sharedSettings, startBroker, startScene } from '../support/broker.js';
import { makeCertificates } from '../support/certificates.js';
import { onEvents, startReceiver } from '../support/receiver.js';

const overviewOf = (client) => () => client.ok('GET', '/admin/overview');
const detailOf = (broker, id) => () => broker.ok('GET', `/admin/subscriptions/${id}`);

describe('a subscription that the broker switches off with a backlog', () => {
  async function expectStranded(broker, id) {
    await expect.poll(overviewOf(broker)).toMatchObject({
      missingAlerts: 1,
      backlog: 2,
      unscheduled: { stranded: 2 },
      needAttention: [{ id, status: 'off', health: 'stranded' }],
    });
    expect([
      await broker.metric('subscriptions', { health: 'stranded' }),
      await broker.metric('unscheduled_events', { reason: 'stranded' }),
    ]).toEqual([1, 2]);
  }

  test('at its end is stranded, also after a PUT of off, until its owner switches it on', async () => {
    const { broker, ehr, id } = await startScene({ answer: onEvents(() => 503) });
    await broker.alerts(2);
    await broker.update(id, { end: new Date(Date.now() + 1500).toISOString() });
    await expectStranded(broker, id);
    expect((await broker.update(id, { reason: 'Written back' })).error).toMatch(
      /since its end has passed.*Undelivered events: 2/,
    );
    await expectStranded(broker, id);
    expect((await broker.post(`/admin/subscriptions/${id}/handshake`)).message).toMatch(/only its owner/);
    expect((await broker.post(`/fhir/Subscription/${id}/$resend`)).message).toMatch(
      /Nothing is sent while the subscription is off/,
    );

    ehr.answer = () => 200;
    await broker.update(id, { status: 'requested', end: undefined });
    await expect.poll(overviewOf(broker)).toMatchObject({ missingAlerts: 0, backlog: 0, needAttention: [] });
    expect(ehr.numbers()).toEqual([1, 2]);
  });

  test('after error for the whole retention is stranded, until an operator has it back, with new events too', async () => {
    const settings = { BROKER_RETRY_WINDOW: '50ms', BROKER_EVENT_RETENTION: '1500ms' };
    const { broker, ehr, id } = await startScene({ settings });
    ehr.answer = () => 503;
    await broker.alerts(2);
    await expectStranded(broker, id);
    await broker.alert('not-kept');
    ehr.answer = () => 200;
    await broker.ok('POST', `/admin/subscriptions/${id}/handshake`);
    await broker.alert('e3');
    await expect.poll(ehr.foci).toEqual(['e1', 'e2', 'e3']);
  });
});

test("a pause and an owner's off show as choices, and an action that they thwart says so", async () => {
  const { broker, id } = await startScene({ answer: onEvents(() => 503) });
  await broker.alerts(2);
  expect((await detailOf(broker, id)()).risks).toMatchObject({ pause: expect.stringMatching(/no alert until/) });
  await broker.ok('POST', `/admin/subscriptions/${id}/pause`);
  expect((await overviewOf(broker)()).unscheduled).toEqual({ paused: 2 });
  expect((await broker.ok('POST', `/admin/subscriptions/${id}/retry`)).warning).toBe(
    'Nothing is sent while sending is paused.',
  );

  await broker.update(id, { status: 'off' });
  expect(await overviewOf(broker)()).toMatchObject({
    missingAlerts: 0,
    unscheduled: { 'switched-off': 2 },
    needAttention: [{ id, health: 'off' }],
  });
  expect(await broker.metric('unscheduled_events', { reason: 'switched-off' })).toBe(2);
});

test.each(['its operator', 'the admin'])(
  "%s deletes a revoked vendor's subscription in another tenant, and nothing is sent",
  async (who) => {
    const broker = await startBroker();
    const [publisher, vendor, operator] = await Promise.all(
      ['publisher', 'subscriber', 'operator'].map((role) => broker.as(role, role, { tenant: 'north' })),
    );
    const ehr = await startReceiver();
    await publisher.seed();
    const id = await vendor.subscribe(ehr);
    await broker.ok('DELETE', `/admin/tokens/${vendor.tokenId}`);
    await publisher.alerts(3);
    expect((await overviewOf(operator)()).unscheduled).toEqual({ 'no-token': 3 });
    expect((await broker.send('DELETE', `/admin/subscriptions/${id}`)).status).toBe(404);

    const [client, flags] = who === 'the admin' ? [broker, ['--tenant', 'north']] : [operator, []];
    const { stdout } = await runCommand(['subscriptions', 'delete', id, '--json', ...flags], clientSettings(client));
    expect(JSON.parse(stdout)).toMatchObject({ dropped: 3 });
    expect((await operator.ok('GET', '/admin/audit')).entries[0]).toMatchObject({
      action: 'delete',
      detail: 'undelivered events dropped: 3',
    });
    expect([(await overviewOf(operator)()).subscriptions, ehr.attempts()]).toEqual([0, []]);
  },
);

describe('an endpoint whose 2xx changes its kind', () => {
  const page = (_, response) => void response.writeHead(200).end('<!DOCTYPE html><title>Blocked</title>');
  const body = (text) => (_, response) => void response.writeHead(200).end(text);

  async function answering(first, ...later) {
    const { broker, ehr, id } = await startScene({ answer: first });
    ehr.answer = (request, response) => later[request.number - 1](request, response);
    await broker.alerts(later.length);
    await expect.poll(detailOf(broker, id)).toMatchObject({ backlog: 0 });
    return { broker, ehr, id, detail: detailOf(broker, id) };
  }

  test('is flagged with the events concerned, also after it is over, until an operator has seen it', async () => {
    const { broker, ehr, id, detail } = await answering(
      () => 204,
      () => 204,
      page,
      page,
      () => 204,
    );
    expect(await detail()).toMatchObject({
      health: 'odd-answer',
      cause: expect.stringMatching(/an HTML page.*events no\. 2 to 3/),
    });
    expect([(await overviewOf(broker)()).needAttention.length, ehr.attempts()]).toEqual([1, [1, 2, 3, 4]]);
    const doubts = async () => (await search(broker)).alerts.map(({ deliveries: [{ warning }] }) => warning);
    const doubt = expect.stringMatching(/an HTML page.*check that the EHR has/);
    expect(await doubts()).toEqual([undefined, doubt, doubt, undefined]);
    expect((await broker.get('/fhir/RiskAssessment/e2/$delivery')).headers.get('warning')).toEqual(doubt);
    await broker.ok('POST', `/admin/subscriptions/${id}/acknowledge`);
    expect([(await detail()).health, (await doubts()).filter(Boolean)]).toEqual(['healthy', []]);

    ehr.answer = page;
    await broker.alert('e5');
    await expect
      .poll(detail)
      .toMatchObject({ health: 'odd-answer', risks: { acknowledge: expect.stringMatching(/counts as usual/) } });
    await broker.ok('POST', `/admin/subscriptions/${id}/acknowledge`);
    await broker.alert('e6');
    await expect.poll(detail).toMatchObject({ events: 6, backlog: 0, health: 'healthy' });
  });

  test('stays flagged when the subscription is switched off, where a resend that waits counts as undelivered', async () => {
    const { broker, id } = await answering(() => 204, page);
    await broker.update(id, { status: 'off' });
    expect(await overviewOf(broker)()).toMatchObject({ flagged: 1, needAttention: [{ id, flags: ['odd-answer'] }] });
    expect(await broker.metric('subscriptions_flagged', { flag: 'odd-answer' })).toBe(1);
    await broker.ok('POST', `/fhir/Subscription/${id}/$resend`);
    await broker.ok('POST', `/admin/subscriptions/${id}/acknowledge`);
    expect(await overviewOf(broker)()).toMatchObject({
      flagged: 0,
      unscheduled: { 'switched-off': 1 },
      needAttention: [{ id }],
    });
  });

  test.each([
    ['a page for the very first event', 'odd-answer', () => 204, page],
    ['text after JSON', 'odd-answer', () => 204, body('{"ok":true}'), body('Access denied')],
    ['text for the very first event', 'odd-answer', () => 204, body('Request blocked by policy')],
    ['a page all along', 'healthy', page, page, page],
    ['JSON for events only', 'healthy', () => 204, body('{"ok":true}'), body('{"ok":true}')],
    ['other codes, and FHIR', 'healthy', () => 204, () => 200, () => 202, body('{"resourceType":"OperationOutcome"}')],
  ])('%s is %s', async (_, health, ...answers) => {
    expect((await (await answering(...answers)).detail()).health).toBe(health);
  });
});

test("a holder's last token and the client certificate are warned of two weeks ahead, in their tenant", async () => {
  const { client } = makeCertificates();
  const broker = await startBroker({
    BROKER_CLIENT_CERT_FILE: client.certFile,
    BROKER_CLIENT_KEY_FILE: client.keyFile,
  });
  await Promise.all([
    broker.as('subscriber', 'kis', { expiresIn: '13d' }),
    broker.as('subscriber', 'lab', { expiresIn: '15d' }),
    broker.as('publisher', 'maia', { expiresIn: '1ms' }),
    broker.as('subscriber', 'elsewhere', { expiresIn: '1d', tenant: 'north' }),
  ]);
  const [certificate, ...tokens] = [
    /^The broker's client certificate expires at/,
    /^The publisher token of maia expired at/,
    /^The subscriber token of kis expires at/,
  ].map((pattern) => expect.stringMatching(pattern));
  await expect.poll(async () => (await overviewOf(broker)()).warnings).toEqual([certificate, ...tokens]);
  const days = async (name, labels) => Math.round((await broker.metric(name, labels)) / 86_400);
  expect([
    await days('token_expiry_seconds', { role: 'subscriber', tenant: 'default' }),
    await days('certificate_expiry_seconds'),
  ]).toEqual([13, 2]);
  expect((await runCommand(['subscriptions'], clientSettings(broker))).stderr).toMatch(
    /Warning: The subscriber token of kis/,
  );
  expect(broker.log()).toMatch(/"level":"warn".*client certificate expires/);

  await Promise.all([broker.as('subscriber', 'kis'), broker.as('publisher', 'maia', { expiresIn: '90d' })]);
  expect((await overviewOf(broker)()).warnings).toEqual([certificate]);
});

test('without a worker the sweep grows old, in the overview and a metric, and each process names its role', async () => {
  const { redis, settings } = await sharedSettings();
  const api = await startBroker(settings, { role: 'api' });
  await redis.client().set('maia:1:transient:last-sweep', Date.now() - 120_000);
  expect((await overviewOf(api)()).warnings).toEqual([expect.stringMatching(/^No worker has swept for 2m/)]);
  expect(await api.metric('sweep_age_seconds')).toBeGreaterThanOrEqual(120);

  const worker = await startBroker(settings, { role: 'worker' });
  await expect.poll(async () => (await overviewOf(api)()).warnings).toEqual([]);
  const roles = (broker) => Promise.all(['api', 'worker'].map((role) => broker.metric('role', { role })));
  expect([await roles(api), await roles(worker)]).toEqual([
    [1, 0],
    [0, 1],
  ]);
});
