import { expect, test } from 'vitest';
import { startScene } from '../support/broker.js';
import { onEvents, parameter } from '../support/receiver.js';
import { MERGE_TOPIC, survivor } from '../support/samples.js';

test('a merge is one event, when the survivor gains a replaces link', async () => {
  const { broker, ehr, id } = await startScene({ topic: MERGE_TOPIC });
  const withReference = survivor('p', ['1', '2']);
  withReference.link[0].other.reference = 'Patient/obsolete';
  const steps = [
    [survivor('p', []), 0],
    [{ resourceType: 'Patient', id: 'obsolete', active: false }, 0],
    [survivor('p', ['1']), 1],
    [
      {
        resourceType: 'Patient',
        id: 'obsolete',
        active: false,
        link: [{ type: 'replaced-by', other: { reference: 'Patient/p' } }],
      },
      1,
    ],
    [survivor('p', ['1'], { gender: 'other' }), 1],
    [survivor('p', ['2', '1']), 2],
    [withReference, 2],
    [survivor('p', ['3']), 3],
    [survivor('p', []), 3],
    [survivor('new', ['4', '5']), 4],
  ];
  for (const [patient, count] of steps) {
    await broker.store(patient);
    expect(await broker.count(id)).toBe(count);
  }
  await broker.ok('DELETE', '/fhir/Patient/obsolete');
  await ehr.event(4);
  expect([ehr.foci(), await broker.count(id)]).toEqual([['p', 'p', 'p', 'new'], 4]);
});

test.each([
  ['id-only', ['event-number', 'timestamp', 'focus'], 2, 200],
  ['empty', ['event-number', 'timestamp'], 1, 404],
])(
  'at level %s a marker in the resource is in no delivery, retry or $events reply',
  async (content, parts, entries, readStatus) => {
    const { broker, ehr } = await startScene({ answer: onEvents(() => (ehr.attempts().length === 1 ? 503 : 200)) });
    const owner = await broker.as('subscriber');
    const id = await owner.subscribe(ehr, { topic: MERGE_TOPIC, content, header: ['X-One: 1', 'X-Two: 2'] });
    await broker.store(survivor('p', ['MARKER']));
    const { parameters, bundle, headers } = await ehr.event(1);
    const events = await owner.get(`/fhir/Subscription/${id}/$events?content=full-resource`);

    expect([...ehr.requests, events].filter(({ text }) => text.includes('MARKER'))).toEqual([]);
    expect(parameter(parameters, 'notification-event').part.map(({ name }) => name)).toEqual(parts);
    expect([bundle.entry.length, events.body.entry.length, parameter(parameters, 'topic') !== undefined]).toEqual([
      entries,
      entries,
      content !== 'empty',
    ]);
    expect([headers['x-one'], headers['x-two'], (await owner.get('/fhir/Patient/p')).status]).toEqual([
      '1',
      '2',
      readStatus,
    ]);
  },
);
