import { expect, test } from 'vitest';
import { startScene } from '../support/broker.js';
import { evaluation } from '../support/samples.js';

const misdated = (r) => (r.occurrenceDateTime = '01.12.2026 08:15');
const warningOf = ({ headers }) => headers.get('warning');

test('a write that fires although it is malformed warns its publisher unasked, and quotes no value', async () => {
  const { broker, id } = await startScene();
  expect(warningOf(await broker.put(evaluation('sound', 'accepted')))).toBeNull();
  const slips = [
    [misdated, /occurrenceDateTime must be a dateTime/],
    [(r) => (r.subject.identifier = [r.subject.identifier]), /subject\.identifier must not be an array/],
    [(r) => (r.subject.identifier.value += ' '), /subject\.identifier\.value has padding/],
    [(r) => delete r.prediction, /at least one prediction/],
  ];
  for (const [index, [slip, message]] of slips.entries()) {
    const warning = warningOf(await broker.put(evaluation(`e${index}`, 'accepted', slip)));
    expect(warning).toMatch(message);
    expect(warning).not.toMatch(/100234|08:15/);
  }
  const entry = [
    { resource: evaluation('b', 'accepted', misdated), request: { method: 'PUT', url: 'RiskAssessment/b' } },
  ];
  const answer = await broker.ok('POST', '/fhir', { resourceType: 'Bundle', type: 'transaction', entry });
  expect(answer.entry[0].response.outcome.issue).toMatchObject([
    { severity: 'warning', expression: ['RiskAssessment.occurrenceDateTime'] },
  ]);
  expect(await broker.count(id)).toBe(slips.length + 2);
});

test('a withdrawal, and an accept under a foreign method, are said in the answer', async () => {
  const { broker } = await startScene();
  await broker.alert('a');
  const withdrawn = await broker.put(evaluation('a'), { prefer: 'return=OperationOutcome' });
  expect([warningOf(withdrawn), withdrawn.message]).toEqual(
    Array(2).fill(expect.stringMatching(/withdrawal.*If-Match/)),
  );
  expect(warningOf(await broker.put(evaluation('a', 'rejected')))).toBeNull();

  // The second is a repeat, which changes nothing.
  const foreign = evaluation('b', 'accepted', (r) => (r.method.coding[0].system = 'urn:other'));
  for (const status of [201, 200]) {
    const answer = await broker.put(foreign);
    expect([answer.status, warningOf(answer)]).toEqual([status, expect.stringContaining('no alert is raised')]);
  }
});
