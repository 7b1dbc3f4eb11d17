import { expect, test } from 'vitest';
import { clientSettings, runCommand, startBroker, startScene } from '../support/broker.js';
import { device, evaluation, MAIA_TOPIC } from '../support/samples.js';

const open = async (api) => (await api.ok('GET', '/admin/refusals')).refusals.map(({ ref }) => ref).sort();
const unperformed = (id) => evaluation(id, 'accepted', (each) => (each.performer.reference = 'Device/later'));
const put = (resource) => ({ resource, request: { method: 'PUT', url: `RiskAssessment/${resource.id}` } });
const bundle = (type, ...entry) => ({ resourceType: 'Bundle', type, entry });

test('a refused accept is audited, counted and shown until it is mended, across a restart', async () => {
  const { broker, id } = await startScene();
  const answer = await (await broker.as('publisher', 'maia')).put(unperformed('a'));
  expect(answer.status).toBe(422);
  expect(await broker.metric('alerts_refused_total', { topic: MAIA_TOPIC })).toBe(1);
  await broker.stop();

  const again = await startBroker({ BROKER_DATA_DIR: broker.dataDir });
  expect((await again.ok('GET', '/admin/refusals')).refusals).toMatchObject([
    { ref: 'RiskAssessment/a', topic: MAIA_TOPIC, by: 'maia', status: 422, cause: answer.message },
  ]);
  expect((await again.get('/admin/audit')).text).toMatch(/"action":"refuse","target":"RiskAssessment\/a"/);
  expect(await again.metric('refused_alerts_open')).toBe(1);
  expect((await again.ok('GET', '/admin/overview')).refused).toBe(1);
  expect(await open(await again.as('operator', 'other', { tenant: 'south' }))).toEqual([]);

  await again.store(evaluation('a', 'open'));
  expect(await open(again)).toEqual(['RiskAssessment/a']);
  await again.alert('a');
  expect([await open(again), await again.count(id)]).toEqual([[], 1]);
});

test('an accept leaves a trace however it is refused', async () => {
  const { broker } = await startScene();
  const accepted = (id) => evaluation(id, 'accepted');
  const answers = await Promise.all([
    broker.put(evaluation('near', 'Accepted')),
    broker.put(accepted('stale'), { 'if-match': 'W/"7"' }),
    broker.put(accepted('precondition'), { 'if-none-exist': 'x=1' }),
    broker.send('PUT', '/fhir/RiskAssessment/query?colour=red', accepted('query')),
    broker.send('PUT', '/fhir/RiskAssessment/other-id', accepted('mismatch')),
    broker.send('PUT', '/fhir/RiskAssessment/bad_id', accepted('own-id')),
    broker.send('PUT', '/fhir/RiskAssessment/cut-off', JSON.stringify(accepted('cut-off')).slice(0, -9)),
    broker.put(accepted('media'), { 'content-type': 'application/fhir+xml' }),
    broker.send('PUT', '/fhir/RiskAssessment?identifier=a', accepted('conditional')),
    broker.post('/fhir/RiskAssessment/posted', accepted('posted')),
    broker.send('PUT', '/fhir/riskassessment/small', accepted('small')),
    broker.put(evaluation('token', 'urn:review|accepted')),
    broker.post('/fhir', JSON.stringify(bundle('batch', put(accepted('any')))).slice(0, -1)),
    broker.post('/fhir/RiskAssessment/unknown/$accept'),
    broker.post('/fhir', accepted('unbundled')),
    broker.post('/fhir', bundle('collection', put(accepted('collected')))),
    broker.post('/fhir', bundle('transaction', put(accepted('bystander')), put(evaluation('calm')), { request: {} })),
  ]);
  expect(answers.map(({ status }) => Math.floor(status / 100))).toEqual(answers.map(() => 4));
  await broker.ok('POST', '/fhir', bundle('batch', put(unperformed('entry')), put(accepted('sound'))));
  await broker.store(evaluation('cut-off', 'open'));
  const ids = `bystander collected conditional cut-off entry media near other-id own-id posted precondition query small
    stale token unbundled unknown`;
  expect(await open(broker)).toEqual(['Bundle/unreadable', ...ids.split(/\s+/).map((id) => `RiskAssessment/${id}`)]);
});

test('a refusal that cost nobody an alert is not on record', async () => {
  const { broker } = await startScene();
  await broker.alert('told');
  const answers = await Promise.all([
    broker.put(evaluation('calm'), { 'if-match': 'W/"7"' }),
    broker.put(evaluation('told', 'accepted'), { 'if-match': 'W/"7"' }),
    broker.post('/fhir/RiskAssessment/told/$accept', undefined, { 'if-match': 'W/"7"' }),
    broker.put(evaluation('told', 'Accepted')),
    broker.send('PUT', '/fhir/Patient/p', '{'),
    (await broker.as('subscriber')).put(evaluation('forbidden', 'accepted')),
  ]);
  expect(answers.map(({ status }) => status)).toEqual([412, 412, 412, 422, 400, 403]);
  expect(await open(broker)).toEqual([]);
});

test('a repeated POST, a deletion or an operator takes a refusal off the record', async () => {
  const { broker } = await startScene();
  const created = { ...unperformed('any'), id: undefined };
  await broker.post('/fhir/RiskAssessment', { ...evaluation('any', 'Accepted'), id: undefined });
  await broker.post('/fhir/RiskAssessment', created);
  for (const id of ['deleted', 'given-up']) await broker.put(unperformed(id));
  expect(await open(broker)).toHaveLength(3);

  await broker.store({ ...device(), id: 'later' });
  await broker.ok('POST', '/fhir/RiskAssessment', created);
  await broker.ok('DELETE', '/fhir/RiskAssessment/deleted');
  const run = (...args) => runCommand(['refusals', ...args], clientSettings(broker));
  expect((await run()).stdout).toMatch(/RiskAssessment\/given-up .* @admin .*Device\/later.*\n1 of 1/);
  expect((await run('dismiss', 'RiskAssessment/given-up')).code).toBe(0);
  expect(await open(broker)).toEqual([]);
});
