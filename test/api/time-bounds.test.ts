import { expect, test } from 'vitest';
import { eventNumbers } from '../support/api.js';
import { startScene } from '../support/broker.js';
import { accepted, notification } from '../support/notifications.js';
import { onEvents } from '../support/receiver.js';
import { definition, device, upTo } from '../support/samples.js';

const noonOf = (day) => `2020-01-0${day}T12:00:00Z`;

/** A relayed event keeps its own time, so the log can be given any order of days. */
function relayOnDays(broker, days) {
  const context = [definition(), device()];
  const events = days.map((day, index) => ({ at: noonOf(day), focus: accepted(`day${day}-${index}`), context }));
  return broker.ok('POST', '/fhir/$relay', notification(events));
}

test("$events goes by each event's own time, in whatever order the log has them", async () => {
  const { broker, id } = await startScene();
  // More events than one step reads, so numbers 2 to 251 are of today. Nothing waits for their delivery.
  await broker.ok('POST', `/admin/subscriptions/${id}/pause`);
  await relayOnDays(broker, [1]);
  await broker.alertsAtOnce(250);
  await relayOnDays(broker, [2, 5, 2]);
  const path = `/fhir/Subscription/${id}`;
  const numbers = async (query) => eventNumbers(await broker.ok('GET', `${path}/$events?${query}`));

  expect(await numbers(`eventsUntilInstant=${noonOf(2)}`)).toEqual([1, 252, 254]);
  expect(await numbers(`eventsUntilInstant=${noonOf(5)}&eventsSinceNumber=2&eventsUntilNumber=253`)).toEqual([
    252, 253,
  ]);
  expect(await numbers('eventsSinceInstant=2020-01-05T12:00:00.001Z&eventsSinceNumber=251')).toEqual([251]);
  for (const zoned of ['13:00:00+01:00', '13:00:00%2B01:00', '07:00:00-05:00'])
    expect(await numbers(`eventsSinceInstant=2020-01-05T${zoned}&eventsUntilInstant=2020-01-05T${zoned}`)).toEqual([
      253,
    ]);

  const parameter = [{ name: 'eventsSinceInstant', valueInstant: '2020-01-03T13:00:00+01:00' }];
  const pages = [await broker.ok('POST', `${path}/$events`, { resourceType: 'Parameters', parameter })];
  for (let next; (next = pages.at(-1).link[1]);) pages.push(await broker.ok('GET', next.url.slice(broker.url.length)));
  // The relayed event carries another version of the Device, so it needs a bundle of its own.
  expect(pages.map(eventNumbers)).toEqual([upTo(101, 2), upTo(201, 102), upTo(251, 202), [253]]);

  for (const [query, message] of Object.entries({
    'eventsSinceInstant=2020-01-02T12:00:00': 'eventsSinceInstant needs a time zone',
    'eventsUntilInstant=2020-01-02': 'eventsUntilInstant must be an instant',
    'eventsSinceInstant=2020-02-30T12:00:00Z': 'eventsSinceInstant must be an instant that exists',
    [`eventsSinceInstant=${noonOf(2)}&eventsUntilInstant=${noonOf(1)}`]: 'is later than eventsUntilInstant',
  })) {
    for (const operation of ['$events', '$resend']) {
      const answer = await broker.post(`${path}/${operation}?${query}`);
      expect(answer).toMatchObject({ status: 400, message: expect.stringContaining(message) });
    }
  }
});

test('$resend sends just the events of the span again, although their delivery was later', async () => {
  const { broker, ehr, id } = await startScene();
  await relayOnDays(broker, [2, 1, 2, 3, 5, 2, 2]);
  await ehr.event(7);
  const parameter = [
    { name: 'eventsSinceInstant', valueInstant: noonOf(2) },
    { name: 'eventsUntilInstant', valueInstant: noonOf(3) },
  ];
  const path = `/fhir/Subscription/${id}/$resend?eventsUntilNumber=6`;
  expect((await broker.post(path, { resourceType: 'Parameters', parameter })).message).toMatch(/again: 4\.$/);
  await expect.poll(() => ehr.numbers().slice(7)).toEqual([1, 3, 4, 6]);
});

test('an event outside the span is not unsealed, and one of format 1 is found by its sealed time', async () => {
  const { broker, ehr, id } = await startScene();
  await relayOnDays(broker, [1, 2, 3, 4]);
  await ehr.event(4);
  const redis = broker.redis();
  const pointers = await redis.lrange(`maia:1:{default}:log:${id}`, 0, -1);
  const [first, second, , fourth] = pointers.map((pointer) => `maia:1:{default}:event:${pointer.split(':')[0]}`);
  await redis.multi().hset(first, 'sealed', 'unreadable').hdel(second, 'at').hdel(fourth, 'at').exec();

  const span = `eventsSinceInstant=${noonOf(2)}&eventsUntilInstant=${noonOf(3)}`;
  expect(eventNumbers(await broker.ok('GET', `/fhir/Subscription/${id}/$events?${span}`))).toEqual([2, 3]);
  await broker.ok('POST', `/fhir/Subscription/${id}/$resend?${span}`);
  await expect.poll(() => ehr.numbers().slice(4)).toEqual([2, 3]);
});

test('a dead letter that has outlived the log is found by its time, and a range that reaches expired events says so', async () => {
  const answer = onEvents(({ number }) => (number === 2 ? 422 : 200));
  const settings = { BROKER_EVENT_RETENTION: '200ms', BROKER_AUTO_RECOVER: 'false' };
  const { broker, ehr, id } = await startScene({ settings, answer });
  await relayOnDays(broker, [1, 2, 3]);
  const events = (query) => broker.get(`/fhir/Subscription/${id}/$events?${query}`);
  await expect.poll(async () => eventNumbers((await events(`eventsSinceInstant=${noonOf(1)}`)).body)).toEqual([2]);

  const warns = async (query) => /no longer kept/.test((await events(query)).headers.get('warning'));
  expect(await warns(`eventsSinceInstant=${noonOf(1)}`)).toBe(true);
  expect(await warns('eventsSinceNumber=2')).toBe(true);
  expect(await warns('eventsSinceNumber=2&eventsUntilNumber=2')).toBe(false);
  expect(await warns('eventsSinceInstant=2999-01-01T00:00:00Z')).toBe(false);

  ehr.answer = () => 200;
  const { message } = await broker.post(`/fhir/Subscription/${id}/$resend?eventsUntilInstant=${noonOf(3)}`);
  expect(message).toMatch(/sent again: 1\. This range reaches back .* kept for 200ms\.$/);
  await ehr.event(2);
});
