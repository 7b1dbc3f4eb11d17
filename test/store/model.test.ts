import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startBroker } from '../support/broker.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { watchTransitions } from '../support/schedule-table.js';
import { evaluation, subscription, upTo } from '../support/samples.js';

const slot = fc.nat(2);
const patient = fc.constantFrom('1', '10');
const step = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.record({ kind: fc.constant('write'), slot, patient, review: fc.constantFrom('open', 'accepted') }),
  },
  { weight: 3, arbitrary: fc.record({ kind: fc.constantFrom('accept', 'erase'), slot }) },
  { weight: 3, arbitrary: fc.record({ kind: fc.constant('subscribe'), slot, patient: fc.option(patient) }) },
  {
    weight: 3,
    arbitrary: fc.record({ kind: fc.constantFrom('off', 'requested', 'unsubscribe', 'resume', 'pause'), slot }),
  },
  { weight: 2, arbitrary: fc.record({ kind: fc.constant('answer'), slot, status: fc.constantFrom(200, 503, 410) }) },
);

/** The model: which evaluations are accepted, and what each subscriber is owed. It knows nothing of delivery. */
class Model {
  evaluations = new Map();
  subscribers = new Map();

  write(slot, next) {
    const fires = next.review === 'accepted' && this.evaluations.get(slot)?.review !== 'accepted';
    this.evaluations.set(slot, next);
    for (const subscriber of this.subscribers.values()) {
      if (fires && !subscriber.off && (subscriber.patient ?? next.patient) === next.patient)
        subscriber.owed.push(`e${slot} ${next.patient}`);
    }
  }
}

async function apply(step, model, publisher, owner, operator) {
  const { kind, slot } = step;
  const subscriber = model.subscribers.get(slot);
  const known = model.evaluations.get(slot);
  if (kind === 'write') {
    await publisher.store(
      evaluation(`e${slot}`, step.review, (resource) => (resource.subject.identifier.value = step.patient)),
    );
    model.write(slot, step);
  } else if (kind === 'accept') {
    expect((await publisher.post(`/fhir/RiskAssessment/e${slot}/$accept`)).status === 200).toBe(known !== undefined);
    if (known) model.write(slot, { ...known, review: 'accepted' });
  } else if (kind === 'erase') {
    await publisher.ok('DELETE', `/fhir/RiskAssessment/e${slot}`);
    model.evaluations.delete(slot);
  } else if (kind === 'subscribe') {
    const filters = step.patient ? [`patient:identifier=${step.patient}`] : undefined;
    const ehr = subscriber?.ehr ?? (await startReceiver());
    const resource = subscription(ehr.url, { filters, id: subscriber?.id });
    const { id } = subscriber ? await owner.store(resource) : await owner.ok('POST', '/fhir/Subscription', resource);
    model.subscribers.set(slot, { id, ehr, patient: step.patient, off: false, owed: subscriber?.owed ?? [] });
  } else if (subscriber && kind === 'answer') {
    subscriber.ehr.answer = onEvents(() => step.status);
  } else if (subscriber && kind === 'unsubscribe') {
    await owner.ok('DELETE', `/fhir/Subscription/${subscriber.id}`);
    model.subscribers.delete(slot);
  } else if (subscriber && (kind === 'pause' || kind === 'resume')) {
    await operator.post(`/admin/subscriptions/${subscriber.id}/${kind}`);
  } else if (subscriber) {
    await owner.update(subscriber.id, { status: kind });
    subscriber.off = kind === 'off';
  }
}

test('whatever is written, changed and answered, each subscriber gets what the model owes it, once and in order', async () => {
  const { seen, unlisted } = watchTransitions();
  const broker = await startBroker();
  let run = 0;
  let events = 0;
  const property = fc.asyncProperty(fc.array(step, { minLength: 25, maxLength: 50 }), async (steps) => {
    const tenant = `run-${(run += 1)}`;
    const [publisher, owner, operator] = await Promise.all(
      ['publisher', 'subscriber', 'operator'].map((role) => broker.as(role, role, { tenant })),
    );
    await publisher.seed();
    const model = new Model();
    for (const each of steps) {
      await apply(each, model, publisher, owner, operator);
      expect(unlisted).toEqual([]);
    }

    for (const { id, ehr, owed } of model.subscribers.values()) {
      ehr.answer = () => 200;
      await operator.post(`/admin/subscriptions/${id}/resume`);
      await owner.update(id, { status: 'requested' });
      expect(await owner.count(id)).toBe(owed.length);
      await expect.poll(ehr.numbers).toEqual(upTo(owed.length));
      const received = ehr.events().map(({ bundle }) => bundle.entry[1].resource);
      expect(received.map((resource) => `${resource.id} ${resource.subject.identifier.value}`)).toEqual(owed);
      events += owed.length;
    }
  });
  await fc.assert(property, { seed: 4711, numRuns: 25, endOnFailure: true });
  expect(events).toBeGreaterThan(30);
  expect(unlisted).toEqual([]);
  const reached = new Set([...seen].map((transition) => transition.split(' > ')[1]));
  expect([...reached].sort()).toEqual(['deleted', 'idle', 'leased', 'parked', 'queued']);
});
