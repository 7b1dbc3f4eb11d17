// Subscriptions that have fallen behind share a log, and nobody can tell but by what a commit costs.
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { about, alertOf } from '../support/alerts.js';
import { eventNumbers } from '../support/api.js';
import { runCommand, SECRET_KEY, startBroker, tempFolder } from '../support/broker.js';
import { byNumber, erase } from '../support/erasure.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { evaluation, subscription, upTo } from '../support/samples.js';

const PATIENTS = ['1', '2'];
const filtersFor = (patient) => (patient ? [`patient:identifier=${patient}`] : undefined);
const keysOf = (redis, pattern) => redis.keys(`maia:1:*}:${pattern}`);
const operate = (broker, id, action) => broker.ok('POST', `/admin/subscriptions/${id}/${action}`);

/** Subscribers to one receiver, and what each is owed by the rules alone. */
class Crowd {
  members = [];
  written = 0;

  constructor(broker, ehr, owner = broker) {
    Object.assign(this, { broker, ehr, owner });
  }

  async add(count, patient, { paused = true } = {}) {
    for (let added = 0; added < count; added += 1) {
      const path = `?${this.members.length}`;
      const id = await this.owner.subscribe({ url: this.ehr.url + path }, { filters: filtersFor(patient) });
      if (paused) await operate(this.broker, id, 'pause');
      this.members.push({ id, path, patient, owed: [] });
    }
  }

  get alive() {
    return this.members.filter(({ isDeleted }) => !isDeleted);
  }

  /** One alert for each of the patients, in transactions. */
  async accept(patients) {
    const entry = patients.map((patient) => {
      const id = `e${(this.written += 1)}`;
      for (const member of this.alive)
        if (!member.isOff && (member.patient ?? patient) === patient) member.owed.push(id);
      const resource = evaluation(id, 'accepted', about(patient, 'F1'));
      return { resource, request: { method: 'PUT', url: `RiskAssessment/${id}` } };
    });
    while (entry.length > 0)
      await this.broker.ok('POST', '/fhir', {
        resourceType: 'Bundle',
        type: 'transaction',
        entry: entry.splice(0, 50),
      });
  }

  received({ path }) {
    const own = this.ehr.events().filter(({ url }) => url === `/hook${path}`);
    return own.map(({ number, bundle }) => `${number} ${bundle.entry[1].resource.id}`);
  }

  async expectDelivered(member, broker = this.broker) {
    await broker.post(`/admin/subscriptions/${member.id}/resume`);
    await expect.poll(() => this.received(member).length).toBeGreaterThanOrEqual(member.owed.length);
    expect(this.received(member)).toEqual(member.owed.map((id, index) => `${index + 1} ${id}`));
  }

  async expectListed({ id, owed }, from) {
    expect(await this.owner.count(id)).toBe(owed.length);
    if (from > owed.length) return;
    const range = `eventsSinceNumber=${from}&eventsUntilNumber=${from + 19}`;
    const bundle = await this.owner.ok('GET', `/fhir/Subscription/${id}/$events?${range}`);
    const foci = bundle.entry.map(({ resource }) => resource).filter((each) => each.resourceType === 'RiskAssessment');
    expect(foci.map((focus) => focus.id)).toEqual(owed.slice(from - 1, from + 19));
    expect(eventNumbers(bundle)).toEqual(upTo(from + foci.length - 1, from));
  }

  async expectOnRecord(alert) {
    const owedTo = this.members.filter(({ owed }) => owed.includes(alert));
    const { deliveries } = await alertOf(this.broker, alert);
    expect(deliveries.map(({ subscription: id, number }) => `${id} ${number}`).sort()).toEqual(
      owedTo.map(({ id, owed }) => `${id} ${owed.indexOf(alert) + 1}`).sort(),
    );
  }
}

async function startCrowd(settings, answer) {
  const broker = await startBroker(settings);
  await broker.seed();
  const crowd = new Crowd(broker, await startReceiver(answer), await broker.as('subscriber'));
  return { broker, crowd, redis: broker.redis() };
}

const times = (count, patient) => Array(count).fill(patient);
const alternating = (count) => upTo(count).map((number) => PATIENTS[number % 2]);

async function commandsFor(redis, work) {
  await redis.config('RESETSTAT');
  await work();
  return Number(/cmdstat_rpush:calls=(\d+)/.exec(await redis.info('commandstats'))[1]);
}

test('failing subscribers with two kinds of filter cost a commit two appends, and get everything once they work', async () => {
  const { crowd, redis } = await startCrowd(
    { BROKER_RETRY_SCHEDULE: '1h' },
    onEvents(() => 503),
  );
  await crowd.add(10, undefined, { paused: false });
  await crowd.add(10, '1', { paused: false });
  await crowd.accept(alternating(40));
  // One for each alert's record, one for those without a filter, and for every other alert one for those with it.
  expect(await commandsFor(redis, () => crowd.accept(alternating(20)))).toBe(20 + 20 + 10);

  await expect.poll(crowd.ehr.attempts).toHaveLength(20);
  crowd.ehr.answer = () => 200;
  for (const { id } of crowd.members) await operate(crowd.broker, id, 'retry');
  for (const member of crowd.members) await crowd.expectDelivered(member);
  expect([await keysOf(redis, 'share*'), await keysOf(redis, 'open-logs')]).toEqual([[], []]);
});

test('what waits in shared logs is listed, found, readable, owed despite an erasure, and restored', async () => {
  const { broker, crowd, redis } = await startCrowd();
  await crowd.add(10);
  await crowd.accept([...times(20, '1'), '2', ...times(520, '1')]);
  expect(await keysOf(redis, 'shared-log:*')).toHaveLength(3);
  const [member] = crowd.members;
  for (const from of [10, 260, 530]) await crowd.expectListed(member, from);
  for (const alert of ['e1', 'e21', 'e267', 'e541']) {
    await crowd.expectOnRecord(alert);
    expect((await alertOf(broker, alert)).state).toBe('pending');
    expect((await crowd.owner.get(`/fhir/RiskAssessment/${alert}`)).status).toBe(200);
  }
  const page = await broker.ok('GET', `/admin/subscriptions/${member.id}/undelivered?offset=264&count=4`);
  expect([page.total, page.undelivered.map(({ resource }) => resource.split('/')[1])]).toEqual([
    541,
    ['e265', 'e266', 'e267', 'e268'],
  ]);
  expect(await erase(broker, byNumber('2'))).toMatchObject({ events: 0, undelivered: 1 });

  const [file, store] = [
    join(tempFolder(), 'backup'),
    { BROKER_DATA_DIR: tempFolder(), BROKER_SECRET_KEY: SECRET_KEY },
  ];
  expect((await runCommand(['backup', file], { BROKER_DATA_DIR: broker.dataDir })).code).toBe(0);
  await broker.stop();
  expect((await runCommand(['restore', file], store)).code).toBe(0);
  await crowd.expectDelivered(member, await startBroker(store));
});

test('a subscriber cannot read what was shared before it came, or after it changed its filter', async () => {
  const { broker, crowd } = await startCrowd();
  await crowd.add(10);
  await crowd.accept(times(30, '1'));
  const late = new Crowd(broker, crowd.ehr, await broker.as('subscriber', 'late'));
  await late.add(1);
  await crowd.accept(times(30, '1'));
  const { id } = late.members[0];
  await late.owner.store(subscription(crowd.ehr.url, { id, filters: filtersFor('2') }));
  await crowd.accept(times(300, '1'));
  const statuses = ['e30', 'e31', 'e60', 'e61', 'e360'].map((alert) => late.owner.get(`/fhir/RiskAssessment/${alert}`));
  expect((await Promise.all(statuses)).map(({ status }) => status)).toEqual([404, 200, 200, 404, 404]);
  expect(await late.owner.count(id)).toBe(30);
});

test('retention removes all that deleted subscriptions had shared, and nothing that another is owed', async () => {
  const { broker, crowd, redis } = await startCrowd({ BROKER_EVENT_RETENTION: '100ms' });
  await crowd.add(10);
  await crowd.accept(times(300, '1'));
  const [stays, ...others] = crowd.members;
  for (const { id } of others) await crowd.owner.ok('DELETE', `/fhir/Subscription/${id}`);
  await expect.poll(() => keysOf(redis, 'shares:*')).toHaveLength(1);
  await crowd.expectDelivered(stays, broker);
  await expect.poll(async () => [...(await keysOf(redis, 'share*')), ...(await keysOf(redis, 'event:*'))]).toEqual([]);
});

const patient = fc.constantFrom(...PATIENTS);
const step = fc.oneof(
  { weight: 5, arbitrary: fc.record({ patients: fc.array(patient, { minLength: 1, maxLength: 15 }) }) },
  {
    weight: 6,
    arbitrary: fc.record({
      kind: fc.constantFrom('pause', 'resume', 'set-aside', 'off', 'on', 'refilter', 'delete', 'add'),
      pick: fc.nat(),
      patient: fc.option(patient, { nil: undefined, freq: 2 }),
    }),
  },
);

async function apply({ patients, kind, pick, patient: wanted }, crowd) {
  if (patients) return crowd.accept(patients);
  if (kind === 'add') return crowd.add(1, wanted);
  const member = crowd.alive[pick % crowd.alive.length];
  const { id, path } = member;
  if (kind === 'delete') {
    await crowd.owner.ok('DELETE', `/fhir/Subscription/${id}`);
    member.isDeleted = true;
  } else if (kind === 'refilter') {
    await crowd.owner.store(subscription(crowd.ehr.url + path, { id, filters: filtersFor(wanted) }));
    Object.assign(member, { patient: wanted, isOff: false });
  } else if (kind === 'off' || kind === 'on') {
    await crowd.owner.update(id, { status: kind === 'off' ? 'off' : 'requested' });
    member.isOff = kind === 'off';
  } else {
    const { status } = await crowd.broker.post(`/admin/subscriptions/${id}/${kind}`);
    member.wasSetAside ||= kind === 'set-aside' && status === 200;
  }
}

test('whoever comes, goes, changes or catches up meanwhile, each has just its own events, in order', async () => {
  let mostShared = 0;
  const property = fc.asyncProperty(fc.array(step, { minLength: 40, maxLength: 50 }), async (steps) => {
    const { crowd, redis } = await startCrowd();
    await crowd.add(10);
    await crowd.add(4, '1');
    await crowd.accept(alternating(30));
    for (const [index, each] of steps.entries()) {
      await apply(each, crowd);
      const member = crowd.alive[index % crowd.alive.length];
      await crowd.expectListed(member, Math.max(1, member.owed.length - 3 * index));
      await crowd.expectOnRecord(`e${crowd.written - (index % 30)}`);
    }
    mostShared = Math.max(mostShared, (await keysOf(redis, 'shared-log:*')).length);

    for (const member of crowd.alive) {
      await crowd.owner.update(member.id, { status: 'requested' });
      if (!member.wasSetAside) await crowd.expectDelivered(member);
    }
    for (const alert of upTo(crowd.written).filter((number) => number % 10 === 0))
      await crowd.expectOnRecord(`e${alert}`);
  });
  await fc.assert(property, { seed: Number(process.env.SEED ?? 23), numRuns: 3, endOnFailure: true });
  expect(mostShared).toBeGreaterThan(3);
});
