import { expect, test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { runCommand, startScene, tempFile } from '../support/broker.js';
import { startScriptedServer, startWatching } from '../support/fhir-server.js';
import { evaluation, MERGE_TOPIC, SD, survivor } from '../support/samples.js';

const REVIEW = `${SD}MaiaRuleBasedEvaluationReviewStatus`;
const code = (text) => (r) => (r.extension[0].valueCoding.code = text);
const value = (elements) => (r) => (r.extension[0] = { url: REVIEW, ...elements });
const url = (text) => (r) => (r.extension[0].url = text);
const method = (elements) => (r) => Object.assign(r.method.coding[0], elements);
const all =
  (...changes) =>
  (r) =>
    changes.forEach((change) => change(r));

test('a near miss of an accept is refused by name, and the mended one fires', async () => {
  const { broker, id } = await startScene();
  const misses = [
    ...['Accepted', 'ACCEPTED', 'acepted', 'accpeted', 'accept', 'accepted.', 'accepted ', '\u200baccepted'].map(
      (text) => [code(text), /valueCoding\.code/],
    ),
    ...[
      { valueCode: 'accepted' },
      { valueString: 'Accepted' },
      { valueCoding: 'accepted' },
      { valuecoding: { code: 'accepted' } },
      { valueCoding: { display: 'accepted' } },
      { valueCodeableConcept: { coding: [{ code: 'accepted' }] } },
      { valueCodeableConcept: { text: 'accepted' } },
      { extension: [{ url: 'status', valueCoding: { code: 'accepted' } }] },
    ].map((elements) => [value(elements), /needs a valueCoding/]),
    ...[
      REVIEW.replace('https', 'http'),
      REVIEW.toLowerCase(),
      `${REVIEW}/`,
      `${REVIEW}|1.0.0`,
      REVIEW.replace('Review', 'Reveiw'),
      `${SD}MaiaReviewStatus`,
      'reviewStatus',
      `${REVIEW} `,
      undefined,
    ].map((text) => [url(text), /\burl\b/]),
    [(r) => (r.modifierExtension = [r.extension.shift()]), /belongs in RiskAssessment.extension/],
    [(r) => (r.meta.extension = [r.extension.shift()]), /belongs in RiskAssessment.extension/],
    [(r) => (r._status = { extension: [r.extension.shift()] }), /belongs in RiskAssessment.extension/],
    [all((r) => (r.modifierExtension = [structuredClone(r.extension[0])]), code('open')), /review status/],
    [all(code('open'), (r) => (r.status = 'accepted')), /review status/],
    ...[
      { code: 'trbe' },
      { code: 'TBRE' },
      { code: 'TRBE ' },
      { code: undefined },
      { system: undefined },
      { system: 'http://tiplu.de/fhir/maia/CodeSystem/MaiaAssessmentMethod' },
      { system: 'https://tiplu.de/fhir/maia/ValueSet/MaiaAssesmentMethod' },
    ].map((elements) => [method(elements), /method/]),
    [(r) => delete r.method, /method/],
    [(r) => (r.method = 'TRBE'), /method/],
    [(r) => (r.method = { text: 'TRBE' }), /method/],
    [(r) => (r.method = r.method.coding[0]), /method/],
    [all(code('Accepted'), url(REVIEW.replace('https', 'http')), (r) => delete r.method), /method.*url/],
  ];
  for (const [change, named] of misses) {
    const resource = evaluation('a', 'accepted', change);
    const what = JSON.stringify([resource.extension[0], resource.method]);
    expect.soft(await broker.put(resource), what).toMatchObject({ status: 422, message: expect.stringMatching(named) });
    expect.soft((await broker.post('/fhir/RiskAssessment/$validate', resource)).message, what).toMatch(named);
  }
  expect([(await broker.get('/fhir/RiskAssessment/a')).status, await broker.count(id)]).toEqual([404, 0]);
  await broker.alert('a');
  expect(await broker.count(id)).toBe(1);
});

test('what was not meant as an accept is stored, and raises nothing', async () => {
  const { broker, id } = await startScene();
  const foreign = { url: 'https://other.example/review-status', valueCode: 'accepted' };
  const others = [
    ...['rejected', 'not-accepted', 'unaccepted', 'Open', 'open ', 'acceptance-pending'].map(code),
    value({ valueCoding: { code: 'open', display: 'Accepted' } }),
    value({ valueCode: 'rejected' }),
    all(code('Accepted'), method({ code: 'TRPM' })),
    all(code('accepted '), method({ code: 'trpm' })),
    (r) => (r.method = { text: 'TRPM' }),
    all(code('open'), method({ code: 'trbe' })),
    all(code('open'), (r) => r.extension.push(foreign)),
    all(code('open'), (r) => (r.note = [{ text: 'accepted' }])),
    all(
      (r) => (r.extension = [foreign]),
      (r) => delete r.method,
    ),
    all((r) => (r.extension = [foreign]), method({ system: 'http://snomed.info/sct', code: '1' })),
  ];
  for (const [index, change] of others.entries()) {
    expect.soft((await broker.put(evaluation(`e${index}`, 'accepted', change))).status, String(index)).toBe(201);
  }
  expect(await broker.count(id)).toBe(0);
});

test('a near miss beside a sound accept holds nothing up, then or later', async () => {
  const { broker, id } = await startScene();
  const twice = (r) => r.extension.push({ url: REVIEW.replace('https', 'http'), valueCode: 'Accepted' });
  await broker.alert('a', twice);
  await broker.alert(
    'a',
    all(twice, (r) => (r.status = 'final')),
  );
  await broker.alert('b', (r) => r.extension.push({ ...r.extension[0], url: `${REVIEW} ` }));
  expect(await broker.count(id)).toBe(2);
});

test('a near miss of a merge is refused by name', async () => {
  const { broker, id } = await startScene({ topic: MERGE_TOPIC });
  const [{ other }] = survivor('p', ['1']).link;
  const patient = (elements) => ({ resourceType: 'Patient', id: 'p', ...elements });
  const misses = [
    ...['Replaces', 'REPLACES', 'replace', 'replaces ', { coding: [{ code: 'replaces' }] }].map((type) => [
      { link: [{ type, other }] },
      /link(\[0\])?\.type/,
    ]),
    ...[undefined, 'Patient/1', { display: 'x' }].map((target) => [
      { link: [{ type: 'replaces', other: target }] },
      /link\.other/,
    ]),
    [{ links: [{ type: 'replaces', other }] }, /Patient\.link/],
  ];
  for (const [elements, named] of misses) {
    expect
      .soft(await broker.put(patient(elements)), JSON.stringify(elements))
      .toMatchObject({ status: 422, message: expect.stringMatching(named) });
  }
  for (const type of ['replaced-by', 'Replaced-By', 'refer', 'seealso'])
    await broker.store(patient({ link: [{ type, other }] }));
  expect(await broker.count(id)).toBe(0);
  await broker.store(patient({ link: [{ type: 'Replaces', other }, ...survivor('p', ['2']).link] }));
  expect(await broker.count(id)).toBe(1);
});

test('a watched near miss is held until it is mended, and one in the baseline blocks nothing', async () => {
  const server = await startScriptedServer('history');
  server.put(evaluation('old', 'Accepted'));
  server.put(evaluation('padded', 'accepted '));
  server.now += 3_600_000;
  server.put(evaluation('recent'));
  const { broker, ehr, id, baselineTaken } = await startWatching(server.url);
  const held = async () => (await broker.ok('GET', '/admin/watcher')).held;
  await baselineTaken();
  expect(await held()).toEqual([]);

  // The second round is a slip after the alert has gone out.
  for (const status of ['preliminary', 'final']) {
    server.put(evaluation('a', 'Accepted'));
    await expect
      .poll(held)
      .toMatchObject([{ ref: 'RiskAssessment/a', reason: expect.stringContaining('valueCoding.code') }]);
    server.put(evaluation('a', 'accepted', (r) => (r.status = status)));
    await expect.poll(held).toEqual([]);
  }
  await ehr.event(1);
  expect([ehr.foci(), await broker.count(id)]).toEqual([['a'], 1]);
});

test('`topics check` reads as the broker does', async () => {
  const run = (resource) =>
    runCommand(['topics', 'check', packagePath('topics'), '--after', tempFile('after.json', resource)]);
  const [missed, untidy] = await Promise.all([
    run(evaluation('a', 'Accepted')),
    run(evaluation('a', 'accepted', (r) => (r.subject.identifier.value = 100234))),
  ]);
  expect(missed).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/does not fire\n {2}error: .*valueCoding\.code/),
  });
  expect(untidy).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/fires\n {2}warning: .*identifier\.value must be a string/),
  });
});
