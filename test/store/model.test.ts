import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startBroker, startScene } from '../support/broker.js';
import { gate, onEvents, startReceiver } from '../support/receiver.js';
import { evaluation, subscription, upTo } from '../support/samples.js';
import { watchTransitions } from '../support/schedule-table.js';

const slot = fc.nat(2);
const patient = fc.constantFrom('1', '10');
const kinds = (...names) => ({ kind: fc.constantFrom(...names), slot });
const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ ...kinds('write'), patient, review: fc.constantFrom('open', 'accepted') }) },
  { weight: 6, arbitrary: fc.record(kinds('accept', 'erase')) },
  { weight: 4, arbitrary: fc.record({ ...kinds('subscribe'), patient: fc.option(patient, { freq: 2 }) }) },
  { weight: 3, arbitrary: fc.record(kinds('off', 'requested', 'unsubscribe', 'end')) },
  { weight: 3, arbitrary: fc.record(kinds('pause', 'resume', 'set-aside', 'replay', 'retry', 'handshake')) },
  { weight: 1, arbitrary: fc.record(kinds('swap-token')) },
  {
    weight: 5,
    arbitrary: fc.record({ ...kinds('answer'), status: fc.constantFrom(200, 400, 400, 503, 410), toAll: fc.boolean() }),
  },
);

/** The model: which evaluations are accepted, what each subscriber is owed, and what people have done. It knows nothing of delivery. */
class Model {
  evaluations = new Map();
  subscribers = new Map();
  hasToken = true;

  write(slot, next) {
    const fires = next.review === 'accepted' && this.evaluations.get(slot)?.review !== 'accepted';
    this.evaluations.set(slot, next);
    for (const subscriber of this.subscribers.values()) {
      if (fires && !subscriber.off && (subscriber.patient ?? next.patient) === next.patient)
        subscriber.owed.push(`e${slot} ${next.patient}`);
    }
  }

  /** The reasons for which a healthy receiver may be left without an event. */
  excuses({ off, paused, wasSetAside, ehr }) {
    const happened = {
      [off]: off,
      paused,
      'no-token': !this.hasToken,
      'set-aside': wasSetAside,
      error: ehr.requests.at(-1)?.status === 410,
      'given-up': ehr.requests.filter(({ status }) => status === 400).length > 3,
    };
    return Object.keys(happened).filter((reason) => happened[reason]);
  }
}

async function publish({ kind, slot, ...written }, model, { publisher }) {
  const known = model.evaluations.get(slot);
  if (kind === 'write') {
    await publisher.store(
      evaluation(`e${slot}`, written.review, (resource) => (resource.subject.identifier.value = written.patient)),
    );
    model.write(slot, written);
  } else if (kind === 'accept') {
    expect((await publisher.post(`/fhir/RiskAssessment/e${slot}/$accept`)).status === 200).toBe(known !== undefined);
    if (known) model.write(slot, { ...known, review: 'accepted' });
  } else {
    await publisher.ok('DELETE', `/fhir/RiskAssessment/e${slot}`);
    model.evaluations.delete(slot);
  }
}

async function reachEnd(owner, id) {
  // The end must still lie ahead when the PUT is read, however slow the machine.
  for (let ms = 30; ; ms *= 4) {
    const resource = { ...(await owner.read(id)), status: 'requested', end: new Date(Date.now() + ms).toISOString() };
    if ((await owner.put(resource)).status === 200) return owner.reaches(id, 'off');
  }
}

async function manage({ kind, slot, patient }, model, { subscriber: owner }) {
  const known = model.subscribers.get(slot);
  if (!model.hasToken) return;
  if (kind === 'subscribe') {
    const ehr = known?.ehr ?? (await startReceiver());
    const resource = subscription(ehr.url, {
      filters: patient ? [`patient:identifier=${patient}`] : undefined,
      id: known?.id,
    });
    const { id } = known ? await owner.store(resource) : await owner.ok('POST', '/fhir/Subscription', resource);
    model.subscribers.set(slot, { owed: [], ...known, id, ehr, patient, off: undefined });
  } else if (known && kind === 'unsubscribe') {
    await owner.ok('DELETE', `/fhir/Subscription/${known.id}`);
    model.subscribers.delete(slot);
  } else if (known && kind === 'end') {
    await reachEnd(owner, known.id);
    known.off = 'stranded';
  } else if (known) {
    await owner.update(known.id, { status: kind, ...(kind !== 'off' && { end: undefined }) });
    known.off = kind === 'off' ? (known.off ?? 'switched-off') : undefined;
  }
}

async function operate({ kind, slot }, model, { operator }) {
  const known = model.subscribers.get(slot);
  if (!known) return;
  const { status } = await operator.post(`/admin/subscriptions/${known.id}/${kind}`);
  expect([200, 409]).toContain(status);
  if (kind === 'pause' || kind === 'resume') known.paused = kind === 'pause';
  known.wasSetAside ||= kind === 'set-aside' && status === 200;
}

async function swapToken(model, people) {
  if (model.hasToken) await people.admin.ok('DELETE', `/admin/tokens/${people.subscriber.tokenId}`);
  else people.subscriber = await people.admin.as('subscriber', 'subscriber', { tenant: people.tenant });
  model.hasToken = !model.hasToken;
}

async function apply(step, model, people) {
  const { kind, slot, status, toAll } = step;
  if (['write', 'accept', 'erase'].includes(kind)) return publish(step, model, people);
  if (['subscribe', 'unsubscribe', 'off', 'requested', 'end'].includes(kind)) return manage(step, model, people);
  if (kind === 'swap-token') return swapToken(model, people);
  if (kind !== 'answer') return operate(step, model, people);
  const ehr = model.subscribers.get(slot)?.ehr;
  if (ehr) ehr.answer = toAll ? () => status : onEvents(() => status);
}

/** With nobody's help, each event arrives, or is counted under a reason that really holds. Returns those reasons. */
async function expectArrivedOrReported(model, { operator }) {
  const sum = (counts) => counts.reduce((a, b) => a + b, 0);
  const missingOf = ({ owed, ehr }) => owed.length - ehr.numbers().length;
  const subscribers = [...model.subscribers.values()];
  const faults = async () => {
    const { subscriptions } = await operator.ok('GET', '/admin/subscriptions');
    return subscribers.flatMap((each) => {
      const { unscheduled, health } = subscriptions.find(({ id }) => id === each.id);
      const isExcused = Object.keys(unscheduled).every((reason) => model.excuses(each).includes(reason));
      const isGreen = missingOf(each) > 0 && health === 'healthy';
      return sum(Object.values(unscheduled)) === missingOf(each) && isExcused && !isGreen
        ? []
        : { missing: missingOf(each), unscheduled, health };
    });
  };
  await expect.poll(faults).toEqual([]);
  const { unscheduled, needAttention } = await operator.ok('GET', '/admin/overview');
  const missing = subscribers.filter((each) => missingOf(each) > 0);
  expect([sum(Object.values(unscheduled)), await operator.metric('unscheduled_events')]).toEqual(
    Array(2).fill(sum(missing.map(missingOf))),
  );
  expect(needAttention.map(({ id }) => id)).toEqual(expect.arrayContaining(missing.map(({ id }) => id)));
  return Object.keys(unscheduled);
}

/** Once people have lifted every obstacle, the rest arrives: each event once, and only dead letters out of order. */
async function expectAllOwed({ id, ehr, owed, wasSetAside }, { subscriber: owner, operator }) {
  for (const action of ['resume', 'replay']) await operator.post(`/admin/subscriptions/${id}/${action}`);
  await owner.update(id, { status: 'requested', end: undefined });
  expect(await owner.count(id)).toBe(owed.length);
  await expect.poll(() => ehr.numbers().toSorted((a, b) => a - b)).toEqual(upTo(owed.length));

  const received = ehr
    .events()
    .toSorted((a, b) => a.number - b.number)
    .map(({ bundle }) => bundle.entry[1].resource);
  expect(received.map((resource) => `${resource.id} ${resource.subject.identifier.value}`)).toEqual(owed);
  const rejections = (number) =>
    ehr.of('event-notification').filter((each) => each.number === number && each.status === 400);
  const inLine = ehr.numbers().filter((number) => rejections(number).length < 3);
  if (!wasSetAside) expect(inLine).toEqual(inLine.toSorted((a, b) => a - b));
}

test('whatever is written, changed and answered, each event arrives or is reported, and the store follows its table', async () => {
  const { reached, unlisted } = watchTransitions();
  const admin = await startBroker({ BROKER_RETRY_SCHEDULE: '2ms,2ms,10ms', BROKER_RETRY_WINDOW: '40ms' });
  const reasons = new Set();
  let [run, events] = [0, 0];
  const property = fc.asyncProperty(fc.array(step, { minLength: 40, maxLength: 60 }), async (steps) => {
    const people = { admin, tenant: `run-${(run += 1)}` };
    for (const role of ['publisher', 'subscriber', 'operator'])
      people[role] = await admin.as(role, role, { tenant: people.tenant });
    await people.publisher.seed();
    const model = new Model();
    for (const each of steps) {
      await apply(each, model, people);
      expect(unlisted).toEqual([]);
    }

    for (const { ehr } of model.subscribers.values()) ehr.answer = () => 200;
    for (const reason of await expectArrivedOrReported(model, people)) reasons.add(reason);
    if (!model.hasToken) await swapToken(model, people);
    for (const subscriber of model.subscribers.values()) {
      await expectAllOwed(subscriber, people);
      events += subscriber.owed.length;
    }
  });
  await fc.assert(property, { seed: Number(process.env.SEED ?? 4711), numRuns: 20, endOnFailure: true });
  expect([events > 30, reasons.size > 2, unlisted]).toEqual([true, true, []]);
  expect([...reached].sort()).toEqual(['deleted', 'idle', 'leased', 'parked', 'queued']);
}, 180_000);

test('every row of the table is a transition that happens', async () => {
  const { unused, unlisted } = watchTransitions();
  const answered = gate();
  const { broker, ehr, id } = await startScene({
    settings: { BROKER_EVENT_RETENTION: '100ms' },
    answer: onEvents(() => answered),
  });
  const scriptsUnused = () => [...unused].map(([script]) => script);
  const redis = broker.redis();
  await expect.poll(() => redis.sismember('maia:1:{default}:idle', id)).toBe(1);
  await broker.alerts(2);
  await expect.poll(scriptsUnused).not.toContain('schedule/renew.lua');
  await broker.ok('POST', `/admin/subscriptions/${id}/pause`);
  answered.open(200);
  await expect.poll(() => redis.zscore('maia:1:{default}:due', id)).toBe(null);
  await broker.ok('POST', `/admin/subscriptions/${id}/resume`);
  await ehr.event(2);
  await broker.ok('DELETE', `/fhir/Subscription/${id}`);
  await expect.poll(scriptsUnused).toEqual([]);
  expect(unlisted).toEqual([]);
});
