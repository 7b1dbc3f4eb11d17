import { expect, test } from 'vitest';
import { apiFor, eventNumbers } from '../support/api.js';
import { startBroker } from '../support/broker.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { evaluation } from '../support/samples.js';

const METRICS_TOKEN = 'a-token-for-prometheus-and-nothing-else';
const ANYONE = 'anyone';

/** Who may call each route, besides the admin. A route that is added without a line here fails the first test. */
const RULES = {
  'GET /': ANYONE,
  'GET /healthz': ANYONE,
  'GET /readyz': ANYONE,
  'GET /metrics': 'operator scraper',
  'GET /openapi.json': ANYONE,
  'GET /console': ANYONE,
  'GET /console/app.js': ANYONE,
  'GET /console/app.css': ANYONE,
  'GET /console/icon.svg': ANYONE,

  'GET /fhir/metadata': ANYONE,
  'POST /fhir/Subscription/$validate': 'subscriber',
  'POST /fhir/:type/$validate': 'publisher',
  'POST /fhir/Subscription/:id/$validate': 'subscriber',
  'GET /fhir/Subscription/:id/$validate': 'subscriber',
  'POST /fhir/:type/:id/$validate': 'publisher',
  'GET /fhir/:type/:id/$validate': 'publisher',
  'GET /fhir/Subscription': 'subscriber operator',
  'POST /fhir/Subscription/_search': 'subscriber operator',
  'POST /fhir/Subscription': 'subscriber',
  'PUT /fhir/Subscription': 'subscriber',
  'GET /fhir/Subscription/$status': 'subscriber operator',
  'POST /fhir/Subscription/$status': 'subscriber operator',
  'GET /fhir/Subscription/:id/$status': 'subscriber operator',
  'POST /fhir/Subscription/:id/$status': 'subscriber operator',
  'GET /fhir/Subscription/$get-ws-binding-token': 'subscriber',
  'POST /fhir/Subscription/$get-ws-binding-token': 'subscriber',
  'GET /fhir/Subscription/:id/$get-ws-binding-token': 'subscriber',
  'POST /fhir/Subscription/:id/$get-ws-binding-token': 'subscriber',
  'GET /fhir/ws': ANYONE,
  'GET /fhir/Subscription/:id/$events': 'subscriber',
  'POST /fhir/Subscription/:id/$events': 'subscriber',
  'POST /fhir/Subscription/:id/$resend': 'subscriber operator',
  'POST /fhir/Subscription/:id/$test': 'subscriber',
  'GET /fhir/Subscription/:id/$attempts': 'subscriber operator',
  'POST /fhir/Subscription/:id/$attempts': 'subscriber operator',
  'POST /fhir/Subscription/:id/$rotate-secret': 'subscriber',
  'POST /fhir/Subscription/:id/$set-encryption-key': 'subscriber',
  'POST /fhir/Subscription/:id/$set-oauth': 'subscriber',
  'GET /fhir/Subscription/:id': 'subscriber operator',
  'GET /fhir/Subscription/:id/_history/:version': 'subscriber operator',
  'PUT /fhir/Subscription/:id': 'subscriber',
  'DELETE /fhir/Subscription/:id': 'subscriber',
  // Before the writes, whose refusal it would report.
  'GET /fhir/RiskAssessment/:id/$delivery': 'publisher',
  'POST /fhir/RiskAssessment/:id/$delivery': 'publisher',
  'GET /fhir/Patient/$everything': 'publisher',
  'POST /fhir/Patient/$everything': 'publisher',
  'GET /fhir/Patient/:id/$everything': 'publisher',
  'POST /fhir/Patient/:id/$everything': 'publisher',
  'POST /fhir/Patient/$erase': 'publisher',
  'GET /fhir/Basic': 'subscriber publisher',
  'POST /fhir/Basic/_search': 'subscriber publisher',
  'POST /fhir': 'publisher',
  'POST /fhir/:type': 'publisher',
  'POST /fhir/RiskAssessment/:id/$accept': 'publisher',
  'GET /fhir/:type/:id': 'publisher subscriber',
  'GET /fhir/:type/:id/_history/:version': 'publisher subscriber',
  'PUT /fhir/:type/:id': 'publisher',
  'DELETE /fhir/:type/:id': 'publisher',
  'POST /admin/tokens': '',
  'GET /admin/tokens': '',
  'DELETE /admin/tokens/:id': '',
  'DELETE /admin/losses/:id': '',
  'GET /admin/session': 'operator',
  'GET /admin/overview': 'operator',
  'GET /admin/subscriptions': 'operator',
  'GET /admin/subscriptions/:id': 'operator',
  'POST /admin/subscriptions/:id/retry': 'operator',
  'POST /admin/subscriptions/:id/handshake': 'operator',
  'POST /admin/subscriptions/:id/set-aside': 'operator',
  'POST /admin/subscriptions/:id/replay': 'operator',
  'POST /admin/subscriptions/:id/pause': 'operator',
  'POST /admin/subscriptions/:id/resume': 'operator',
  'POST /admin/subscriptions/:id/acknowledge': 'operator',
  'DELETE /admin/subscriptions/:id': 'operator',
  'GET /admin/subscriptions/:id/undelivered': 'operator',
  'POST /admin/alerts/search': 'operator',
  'GET /admin/alerts/:id': 'operator',
  'POST /admin/alerts/:id/resend': 'operator',
  'GET /admin/audit': 'operator',
  'POST /fhir/$relay': 'publisher',
  'DELETE /admin/relay/held/:id': 'operator',
  'GET /admin/relay': 'operator',
  'DELETE /admin/relay/missed/:id': 'operator',
  'GET /admin/refusals': 'operator',
  'DELETE /admin/refusals/:type/:id': 'operator',
  'GET /admin/watcher': 'operator',
  'DELETE /admin/watcher/held/:type/:id': 'operator',
};
const ROLES = ['subscriber', 'publisher', 'operator'];

/** What a permitted call gets, where that is not 200. The calls have no body, and name no real token or held resource. */
const STATUSES = {
  'POST /fhir/Subscription/$validate': 400,
  'POST /fhir/:type/$validate': 400,
  'POST /fhir/Subscription': 400,
  'PUT /fhir/Subscription': 400,
  'PUT /fhir/Subscription/:id': 400,
  'POST /fhir/Subscription/:id/$set-encryption-key': 400,
  'POST /fhir/Subscription/:id/$set-oauth': 400,
  'DELETE /fhir/Subscription/:id': 204,
  'GET /fhir/Subscription/$get-ws-binding-token': 422,
  'POST /fhir/Subscription/$get-ws-binding-token': 422,
  'GET /fhir/Subscription/:id/$get-ws-binding-token': 422,
  'POST /fhir/Subscription/:id/$get-ws-binding-token': 422,
  'GET /fhir/ws': 426,
  'GET /fhir/Patient/$everything': 400,
  'POST /fhir/Patient/$everything': 400,
  'POST /fhir/Patient/$erase': 400,
  'POST /fhir': 400,
  'POST /fhir/:type': 400,
  'PUT /fhir/:type/:id': 400,
  'DELETE /fhir/:type/:id': 204,
  'POST /admin/subscriptions/:id/acknowledge': 409,
  'GET /admin/alerts/:id': 404,
  'POST /admin/alerts/:id/resend': 400,
  'POST /admin/tokens': 422,
  'POST /fhir/$relay': 400,
  'DELETE /admin/relay/held/:id': 404,
  'DELETE /admin/tokens/:id': 404,
  'DELETE /admin/losses/:id': 404,
  'DELETE /admin/relay/missed/:id': 404,
  'DELETE /admin/refusals/:type/:id': 404,
  'DELETE /admin/watcher/held/:type/:id': 404,
};
const permittedStatus = (route) => STATUSES[route] ?? 200;

/** Deletions come last, so that the other routes find what they name; the operator's first, since FHIR's may be repeated. */
const placeOf = (route) => ['DELETE /admin', 'DELETE /fhir'].findIndex((start) => route.startsWith(start));
const ROUTES = Object.keys(RULES).sort((a, b) => placeOf(a) - placeOf(b));

/** Keeps the first event waiting, so that each of an operator's actions has something to act on. */
const refusingEvents = onEvents(() => 503);

async function staff(broker, tenant) {
  return Object.fromEntries(
    await Promise.all(ROLES.map(async (role) => [role, await broker.as(role, role, { tenant })])),
  );
}

async function hospital(answer) {
  const broker = await startBroker({ BROKER_METRICS_TOKEN: METRICS_TOKEN, BROKER_FAILED_LOGIN_LIMIT: '1000' });
  const [own, foreign, ehr] = await Promise.all([
    staff(broker, 'default'),
    staff(broker, 'other'),
    startReceiver(answer),
  ]);
  await broker.seed();
  const id = await own.subscriber.subscribe(
    { url: `${ehr.url}?key=endpoint-key` },
    { filters: ['patient:identifier=100234'] },
  );
  await Promise.all([broker.alert('a'), broker.store({ resourceType: 'Patient', id: 'a' })]);
  const call = (client, route, { query = '', version = '1' } = {}) => {
    const [method, pattern] = route.split(' ');
    const path = pattern
      .replace('refusals/:type', 'refusals/Device')
      .replace(':type', 'RiskAssessment')
      .replace(':id', /subscription/i.test(pattern) ? id : 'a')
      .replace(':version', version);
    return client.send(method, path + query);
  };
  return { broker, own, foreign, ehr, id, call };
}

test('every route has a rule, and a stranger gets only those that are open to anyone', async () => {
  const { broker, own, call } = await hospital();
  expect(broker.routes.map(({ method, path }) => `${method} ${path}`).sort()).toEqual(ROUTES.toSorted());
  for (const route of ROUTES) {
    for (const stranger of [apiFor(broker.url), apiFor(broker.url, `${own.operator.token}x`)]) {
      expect
        .soft((await call(stranger, route)).status, route)
        .toBe(RULES[route] === ANYONE ? permittedStatus(route) : 401);
    }
  }
  expect((await apiFor(broker.url).get('/admin/unknown')).status).toBe(401);
});

test.each([...ROLES, 'scraper', 'admin'])('every route answers the %s by its rule', async (role) => {
  const { broker, own, call } = await hospital(refusingEvents);
  const client = { ...own, scraper: apiFor(broker.url, METRICS_TOKEN), admin: broker }[role];
  for (const route of ROUTES) {
    const mayCall = role === 'admin' || RULES[route] === ANYONE || RULES[route].split(' ').includes(role);
    expect.soft((await call(client, route)).status, route).toBe(mayCall ? permittedStatus(route) : 403);
  }
});

test('to another tenant, and to another subscriber, nothing of ours exists', async () => {
  const { broker, own, foreign, id, call } = await hospital();
  const neighbour = await broker.as('subscriber', 'neighbour');
  for (const [route, rule] of Object.entries(RULES)) {
    const namesOurs = route.includes(':id') && !/^(PUT|DELETE) \/fhir\/:type/.test(route);
    for (const role of ROLES.filter((each) => rule.includes(each))) {
      for (const client of role === 'subscriber' ? [foreign[role], neighbour] : [foreign[role]]) {
        const { status, text } = await call(client, route, {
          query: route.includes('/admin') ? '?tenant=default' : '',
        });
        expect
          .soft(status, `${role}: ${route}`)
          .toBe(namesOurs || route.includes('/admin') ? 404 : permittedStatus(route));
        expect.soft(text, `${role}: ${route}`).not.toMatch(new RegExp(`${id}|100234|tenant="default"`));
      }
    }
  }
  expect([(await own.subscriber.read(id)).status, (await own.publisher.get('/fhir/RiskAssessment/a')).status]).toEqual([
    'active',
    200,
  ]);
});

test('with the same topic and ids in two tenants, no event, count or read crosses', async () => {
  const { own, foreign, ehr, id } = await hospital();
  const theirs = await startReceiver();
  const theirId = await foreign.subscriber.subscribe(theirs);
  expect((await foreign.publisher.put(evaluation('a', 'accepted'))).message).toMatch(/does not have/);
  await foreign.publisher.seed();
  await foreign.publisher.alert('a', (resource) => (resource.status = 'final'));

  const statusIn = async (receiver) => (await receiver.event(1)).bundle.entry[1].resource.status;
  expect([await statusIn(ehr), await statusIn(theirs)]).toEqual(['preliminary', 'final']);
  expect([await own.subscriber.count(id), await foreign.subscriber.count(theirId)]).toEqual([1, 1]);
  expect((await own.subscriber.ok('GET', '/fhir/RiskAssessment/a')).status).toBe('preliminary');
});

test('a subscriber reads a resource as its latest event carried it, and no other', async () => {
  const { broker, own } = await hospital();
  const read = (path) => own.subscriber.get(`/fhir/${path}`);
  await broker.alert('a', (resource) => (resource.status = 'amended'));
  await broker.alert('filtered-out', (resource) => (resource.subject.identifier.value = '7'));
  await broker.store(evaluation('unreviewed'));
  expect((await read('RiskAssessment/a')).body.status).toBe('preliminary');
  const others = await Promise.all(
    ['Basic/aki-rule', 'RiskAssessment/filtered-out', 'RiskAssessment/unreviewed'].map(read),
  );
  expect(others.map(({ status }) => status)).toEqual([200, 404, 404]);

  await broker.store(evaluation('a'));
  await broker.alert('a', (resource) => (resource.status = 'final'));
  expect((await read('RiskAssessment/a')).body.status).toBe('final');
});

test('no route shows an operator clinical content, a filter value or a secret', async () => {
  const { own, ehr, id, call } = await hospital(refusingEvents);
  const { meta } = await own.subscriber.update(id, { text: { status: 'generated', div: '<div>patient 100234</div>' } });
  expect((await own.operator.read(id))._criteria.extension[0].valueString).toBe('patient:identifier=***');
  expect(
    (await own.operator.ok('GET', `/fhir/Subscription?url=${encodeURIComponent(`${ehr.url}?key=endpoint-key`)}`)).total,
  ).toBe(0);
  expect(eventNumbers(await own.subscriber.ok('GET', `/fhir/Subscription/${id}/$events`))).toEqual([1]);
  for (const route of ROUTES.filter((each) => RULES[each].includes('operator'))) {
    const { status, text } = await call(own.operator, route, { version: meta.versionId });
    expect.soft(status, route).toBe(permittedStatus(route));
    expect.soft(text, route).not.toMatch(/\b100234\b|Nieren|endpoint-key|sample-ehr-token/);
  }
});

test("a subscriber's read finds its event far back in the log", async () => {
  const { broker, own } = await hospital();
  await broker.alertsAtOnce(600);
  for (const id of ['a', 'e100', 'e101', 'e350', 'e600'])
    expect((await own.subscriber.ok('GET', `/fhir/RiskAssessment/${id}`)).id).toBe(id);
});
