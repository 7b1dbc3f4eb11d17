import { expect, test } from 'vitest';
import { startScene } from '../support/broker.js';
import { onEvents } from '../support/receiver.js';
import { definition, device, evaluation, SD, upTo } from '../support/samples.js';

const recalculated = (resource) => (resource.occurrenceDateTime = '2026-12-02T09:00:00+01:00');
const prediction = (resource) => (resource.method.coding[0].code = 'TRPM');
const hidden = (resource) =>
  (resource.modifierExtension = [{ url: `${SD}MaiaHiddenReason`, valueCodeableConcept: { text: 'Duplikat' } }]);

test.each([
  ['open to accepted', [['open'], ['accepted']], 1],
  ['first seen as accepted', [['accepted']], 1],
  ['never accepted', [['open'], ['rejected']], 0],
  ['recalculated while accepted', [['accepted'], ['accepted', recalculated]], 1],
  ['withdrawn and accepted again', [['accepted'], ['open'], ['accepted']], 2],
  ['deleted and accepted again', [['accepted'], ['DELETE'], ['accepted']], 2],
  [
    'a risk prediction',
    [
      ['open', prediction],
      ['accepted', prediction],
    ],
    0,
  ],
  ['TRBE of another system', [['accepted', (r) => (r.method.coding[0].system = 'urn:other')]], 0],
  [
    'another method coding first',
    [['accepted', (r) => r.method.coding.unshift({ system: 'urn:other', code: 'x' })]],
    1,
  ],
  ['a review code without a system', [['accepted', (r) => delete r.extension[0].valueCoding.system]], 1],
  ['hidden', [['open'], ['accepted', hidden]], 1],
  ['hidden while accepted', [['accepted'], ['accepted', hidden]], 1],
  ["a hospital's own rule", [['accepted', (r) => (r.code = { text: 'Eigene Regel' })]], 1],
  [
    'conformanceFindings that are only warnings',
    [['accepted', (r) => delete r.prediction && delete r.method.coding[0].display]],
    1,
  ],
])('%s', async (_, writes, events) => {
  const { broker, id } = await startScene();
  for (const [review, change] of writes) {
    await (review === 'DELETE'
      ? broker.ok('DELETE', '/fhir/RiskAssessment/a')
      : broker.store(evaluation('a', review, change)));
  }
  expect(await broker.count(id)).toBe(events);
});

test('racing accepts and PUTs fire once', async () => {
  const { broker, id } = await startScene();
  await broker.store(evaluation('a'));
  await Promise.all(
    upTo(40).map((n) =>
      n % 2
        ? broker.ok('POST', '/fhir/RiskAssessment/a/$accept')
        : broker.alert('a', (r) => (r.prediction[0].rationale = `${n}`)),
    ),
  );
  expect(await broker.count(id)).toBe(1);
});

test('an alert that lacks something essential is refused by name, and stores nothing', async () => {
  const { broker, id } = await startScene();
  const gaps = [
    [(r) => delete r.code, /code needs/],
    [(r) => delete r.subject.identifier.system, /patient number/],
    [(r) => (r.subject.identifier.value = ' '), /patient number/],
    [(r) => delete r.encounter, /case number/],
    [(r) => delete r.performer, /performer needs/],
    [(r) => r.extension.pop(), /needs its definition/],
    [(r) => r.extension.push(r.extension[0]), /exactly one/],
    [(r) => (r.performer.reference = 'Device/other'), /Device\/other, which the broker does not have/],
    [(r) => (r.performer.reference = 'Practitioner/maia'), /must refer to a Device/],
    [(r) => (r.performer.reference = '#none'), /must refer to a Device/],
    [(r) => (r.performer.reference = 'https://elsewhere.example/fhir/Device/maia'), /BROKER_SOURCE_BASES/],
    [(r) => (r.extension[1].valueReference.reference = 'Basic/other'), /Basic\/other/],
  ];
  for (const [change, message] of gaps) {
    expect
      .soft(await broker.put(evaluation('a', 'accepted', change)))
      .toMatchObject({ status: 422, message: expect.stringMatching(message) });
    expect.soft((await broker.put(evaluation('b', 'open', change))).status).toBeLessThan(300);
  }
  expect([(await broker.get('/fhir/RiskAssessment/a')).status, await broker.count(id)]).toEqual([404, 0]);
});

test('the bundle has four entries, whatever the form of the references', async () => {
  const source = 'https://maia.klinikum.example/fhir';
  const { broker, ehr } = await startScene({ settings: { BROKER_SOURCE_BASES: source } });
  const own = `${broker.url}/fhir`;
  const forms = [
    (r) => (r.performer.reference = `${own}/Device/maia`),
    (r) => (r.performer.reference = `${source}/Device/maia/_history/7`),
    (r) => (r.extension[1].valueReference.reference = 'Basic/aki-rule/_history/3'),
    (r) => (r.basis = [{ reference: 'Observation/creatinine' }, r.extension.pop().valueReference]),
    (r) => (r.basis = [{ reference: 'Basic/something-else' }]),
  ];
  for (const [index, form] of forms.entries()) {
    await broker.alert(`e${index}`, form);
    const { entry } = (await ehr.event(index + 1)).bundle;
    expect(entry.slice(2).map(({ fullUrl }) => fullUrl)).toEqual([`${own}/Basic/aki-rule`, `${own}/Device/maia`]);
  }

  await broker.alert('c', (r) => {
    r.contained = [device(), definition()];
    r.performer.reference = '#maia';
    r.extension[1].valueReference.reference = '#aki-rule';
  });
  const inside = (resource) => ({
    fullUrl: expect.stringMatching(/^urn:uuid:/),
    resource,
    request: { url: 'RiskAssessment/c' },
  });
  expect((await ehr.event(6)).bundle.entry.slice(2)).toMatchObject([inside(definition()), inside(device())]);
});

test('an event is a snapshot, and the next one sees what has changed', async () => {
  const { broker, ehr } = await startScene({ answer: onEvents(() => 503) });
  await broker.alert('a', hidden);
  await broker.store({ ...device(), status: 'inactive' });
  await broker.ok('DELETE', '/fhir/RiskAssessment/a');
  await broker.alert('b');
  ehr.answer = () => 200;
  const [first, second] = [(await ehr.event(1)).bundle.entry, (await ehr.event(2)).bundle.entry];
  expect(first[1].resource.modifierExtension).toHaveLength(1);
  expect([first[3].resource.status, second[3].resource.status]).toEqual(['active', 'inactive']);
});
