import { describe, expect, test } from 'vitest';
import { eventNumbers } from '../support/api.js';
import { startScene } from '../support/broker.js';
import { gate, onEvents, parameter } from '../support/receiver.js';
import { device, evaluation, upTo } from '../support/samples.js';

describe('dead letters, without recovery', () => {
  const settings = { BROKER_AUTO_RECOVER: 'false' };

  test.each([400, 413, 415, 422])(
    'three answers of %i set an event aside, and it can be sent again',
    async (status) => {
      const { broker, ehr, id } = await startScene({
        settings,
        answer: onEvents(({ number }) => (number === 1 ? status : 200)),
      });
      await broker.alerts(2);
      await ehr.event(2);
      expect(ehr.attempts()).toEqual([1, 1, 1, 2]);

      ehr.answer = () => 200;
      await broker.ok('POST', `/fhir/Subscription/${id}/$resend?eventsUntilNumber=1`);
      expect((await ehr.event(1)).headers['webhook-id']).toBe(ehr.requests[1].headers['webhook-id']);
    },
  );

  test('after three in a row the endpoint is at fault, and the backlog waits', async () => {
    const { broker, ehr } = await startScene({ settings, answer: onEvents(() => 400) });
    await broker.alerts(5);
    await expect.poll(() => ehr.attempts().length).toBeGreaterThan(15);
    expect(ehr.attempts().slice(0, 15)).toEqual([1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4, 4, 4, 4]);
    ehr.answer = () => 200;
    await ehr.event(5);
    expect(ehr.numbers()).toEqual([4, 5]);
  });

  test('a delivery between them starts the count anew, and replaying bad events blocks no live one', async () => {
    const { broker, ehr, id } = await startScene({
      settings,
      answer: onEvents(({ number }) => (number % 3 === 0 ? 200 : 422)),
    });
    await broker.alerts(6);
    await ehr.event(6);
    await broker.ok('POST', `/fhir/Subscription/${id}/$resend?eventsSinceNumber=1&eventsUntilNumber=2`);
    await broker.ok('POST', `/fhir/Subscription/${id}/$resend?eventsSinceNumber=4&eventsUntilNumber=5`);
    await broker.alerts(9, 7);
    await ehr.event(9);
    expect(ehr.numbers()).toEqual([3, 6, 9]);
  });
});

describe('$events', () => {
  async function pages({ ok, url }, path) {
    const bundle = await ok('GET', path);
    const next = bundle.link.find(({ relation }) => relation === 'next');
    return [bundle, ...(next ? await pages({ ok, url }, next.url.slice(url.length)) : [])];
  }

  test('pages by 100, with each resource once', async () => {
    const { broker, id } = await startScene();
    await broker.alertsAtOnce(205);
    const bundles = await pages(broker, `/fhir/Subscription/${id}/$events?eventsSinceNumber=3`);
    expect(bundles.map(eventNumbers)).toEqual([upTo(102, 3), upTo(202, 103), [203, 204, 205]]);
    expect(bundles[0].entry).toHaveLength(1 + 100 + 2);
    expect(parameter(bundles[0].entry[0].resource, 'events-since-subscription-start').valueString).toBe('205');
  });

  test('ends a page before a second version of a resource', async () => {
    const { broker, id } = await startScene();
    await broker.alerts(2);
    await broker.store(evaluation('e1'));
    await broker.alert('e1');
    await broker.store({ ...device(), status: 'inactive' });
    await broker.alert('e4');
    expect((await pages(broker, `/fhir/Subscription/${id}/$events`)).map(eventNumbers)).toEqual([[1, 2], [3], [4]]);
  });

  test('takes bounds and a lower level by POST, and explains bad ones', async () => {
    const { broker, id } = await startScene();
    await broker.alerts(4);
    const path = `/fhir/Subscription/${id}/$events`;
    const input = Object.entries({ eventsSinceNumber: '2', eventsUntilNumber: '3', content: 'id-only' }).map(
      ([name, valueString]) => ({ name, valueString }),
    );
    const bundle = await broker.ok('POST', path, { resourceType: 'Parameters', parameter: input });
    expect([eventNumbers(bundle), bundle.entry.filter(({ resource }) => resource).length]).toEqual([[2, 3], 1]);
    for (const query of [
      'eventsSinceNumber=5',
      'eventsSinceNumber=3&eventsUntilNumber=2',
      'eventsSinceNumber=9999999999999999999',
      'eventsUntilNumber=0',
    ]) {
      expect((await broker.ok('GET', `${path}?${query}`)).entry).toHaveLength(1);
    }
    expect(await broker.get(`${path}?eventsSinceNumber=-1`)).toMatchObject({
      status: 400,
      message: 'eventsSinceNumber must be a whole number.',
    });
  });
});

test('$resend delivers a range again, in order and under its numbers, and live events follow', async () => {
  const { broker, ehr, id } = await startScene();
  await broker.alertsAtOnce(301);
  await ehr.event(301);
  expect(
    (await broker.post(`/fhir/Subscription/${id}/$resend?eventsSinceNumber=2&eventsUntilNumber=300`)).message,
  ).toMatch(/: 299\./);
  await broker.alert('e302');
  await ehr.event(302);
  expect(ehr.numbers().slice(301)).toEqual([...upTo(300, 2), 302]);
  expect(ehr.foci()[301]).toBe('e2');
});

test('a $resend that comes while the last live event is in flight is not left behind', async () => {
  const answered = gate();
  const { broker, ehr, id } = await startScene({ answer: onEvents(({ number }) => (number === 2 ? answered : 200)) });
  await broker.alerts(2);
  await expect.poll(ehr.attempts).toEqual([1, 2]);
  await broker.ok('POST', `/fhir/Subscription/${id}/$resend`);
  answered.open(200);
  await expect.poll(ehr.numbers).toEqual([1, 2, 1]);
});
