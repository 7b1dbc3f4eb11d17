// The model test of an alert's way in: pushed, watched or relayed, and refused or held on the way. model.test.ts has the way out.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sharedSettings, spawnBroker, startBroker } from '../support/broker.js';
import { gate } from '../support/receiver.js';
import { device } from '../support/samples.js';
import { SourceScene } from '../support/source-scene.js';

// With this seed, the sequences meet every case that the first test lists.
const seed = Number(process.env.SEED ?? 128);
const slot = fc.nat(2);
const patient = fc.constantFrom('1', '10');
const version = {
  slot: fc.nat(1),
  patient,
  review: fc.constantFrom('open', 'accepted', 'accepted'),
  isSound: fc.boolean(),
};
const steps = (weight, kind, fields) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), slot, ...fields }),
});
const step = fc.oneof(
  steps(9, 'subscribe', { filter: fc.constantFrom(undefined, '1', '10') }),
  steps(1, 'switchOff'),
  steps(1, 'unsubscribe'),
  steps(7, 'push', version),
  steps(2, 'dismissRefusal'),
  steps(9, 'watch', version),
  steps(2, 'mendWatched'),
  steps(2, 'giveUpWatched'),
  steps(10, 'relay', {
    patient,
    read: fc.constantFrom(undefined, undefined, 'complete', 'failing', 'failing', 'gone'),
  }),
  steps(2, 'contradict', { patient }),
  steps(2, 'repeat'),
  steps(2, 'mendRelayed'),
  steps(3, 'giveUpRelayed'),
);

const SUBSCRIBERS = [undefined, '1', '10'].map((filter, slot) => ({ kind: 'subscribe', slot, filter }));

/** The broker's backoff grows with the age of a hold, so the upstream recovers after every twelve steps. */
function sequences(numRuns, length) {
  const recovery = { kind: 'mendRelayed', slot: 0, toAll: true };
  return fc
    .sample(fc.array(step, { minLength: length, maxLength: length }), { seed, numRuns, unbiased: true })
    .map((sequence) => sequence.flatMap((each, index) => (index % 12 === 11 ? [each, recovery] : each)));
}

test('whichever way alerts come, and whatever is refused, held, repeated or changed, each subscriber gets what it is owed', async () => {
  // A sequence spends most of its time waiting for a poll or a retry, so they run side by side, each on its own broker.
  const runs = await Promise.all(
    sequences(5, 48).map(async (sequence) => {
      const scene = await SourceScene.open(startBroker);
      await scene.play([...SUBSCRIBERS, ...sequence]);
      await scene.expectAllOwed();
      return [...scene.model.reached];
    }),
  );
  // Another seed is for exploring, and need not meet every case.
  if (process.env.SEED) return;
  expect([...new Set(runs.flat())].sort()).toEqual([
    'a filter is judged late',
    'a held alert is repeated',
    'a pushed refusal is mended',
    'a refusal is given up',
    'a relayed alert that is complete is given up',
    'a relayed alert that is failing is given up',
    'a relayed alert that is gone is given up',
    'a relayed refusal is mended',
    "a watcher's hold is completed",
    "a watcher's hold is given up",
    "a watcher's hold is replaced",
    'an alert goes out that the new filter would leave out',
  ]);
});

test('a worker that is frozen while it completes a held alert changes nothing when it wakes', async () => {
  const { settings: shared } = await sharedSettings();
  let worker;
  const scene = await SourceScene.open(async (settings) => {
    const api = await startBroker({ ...shared, ...settings }, { role: 'api' });
    worker = await spawnBroker({ ...shared, ...settings }, 'worker');
    return api;
  });
  const { watched, model } = scene;
  const [before, meanwhile, after] = sequences(3, 6);
  const focus = 'contested';
  const incomplete = { kind: 'watch', focus, review: 'accepted', patient: '1', isSound: false };
  await scene.play([...SUBSCRIBERS, ...before, incomplete]);

  // Its next try is answered while it is frozen, so that it wakes with all it needs to end the hold.
  const { lacks } = model.watchHolds.get(focus).versions[0];
  const frozen = gate();
  watched.intercept = ({ url }, response) => {
    if (!url.endsWith(`/Device/${lacks}`)) return false;
    watched.intercept = () => false;
    worker.process.signal('SIGSTOP');
    frozen.open();
    return response.end(JSON.stringify({ ...device(), id: lacks }));
  };
  await frozen;

  // The lock lapses. Its next holder ends that hold, and holds a new alert of the same evaluation.
  await startBroker({ ...shared, ...scene.settings }, { role: 'worker' });
  await scene.play([{ kind: 'mendWatched', focus }, incomplete]);
  // Once that version has left the overlap, only the hold remembers it.
  watched.now += 3_600_000;
  await scene.play([{ ...incomplete, focus: 'later', isSound: true }]);
  await scene.play(meanwhile.filter(({ kind }) => !kind.endsWith('Watched')));

  // A worker that is asked to stop first ends what it has begun, so after its exit it has done all the harm it can.
  worker.process.signal('SIGCONT');
  await worker.ok('GET', '/readyz');
  await worker.process.kill('SIGTERM');
  expect((await scene.shown()).watched).toHaveProperty([`RiskAssessment/${focus}`]);
  await scene.play(after);
  await scene.expectAllOwed({ mayRepeat: true });
});
