import { request } from 'undici';
import { expect, test } from 'vitest';
import { parametersOf } from '../../src/api/query.js';
import { alertOf } from '../support/alerts.js';
import { startScene } from '../support/broker.js';
import { evaluation } from '../support/samples.js';
import { register } from '../support/websocket.js';

const DATE = 'Tue, 01 Dec 2026 08:15:00 GMT';
const parameters = (...parameter) => ({ resourceType: 'Parameters', parameter });

/** Calls each route of the table, on things that exist. Unlike fetch, this client can send a GET with a body. */
async function everyRoute() {
  const { broker, id } = await startScene();
  await Promise.all([broker.store(evaluation('a')), broker.store({ resourceType: 'Patient', id: 'a' })]);
  // A refused alert can be read like any other, and leaves the subscription without events.
  await broker.put(evaluation('a', 'accepted', (resource) => delete resource.performer));
  const alert = await alertOf(broker, 'a');
  const bindable = await register(broker);
  // These refuse every plain request.
  const answering = broker.routes.filter(({ path }) => !['/fhir/ws', '/fhir/Patient/$everything'].includes(path));
  const routes = answering.map((route) => {
    const path = route.path
      .replace('alerts/:id', `alerts/${alert.id}`)
      .replace(':id/$get-ws', () => `${bindable}/$get-ws`)
      .replace(':type', 'RiskAssessment')
      .replace(':id', /subscription/i.test(route.path) ? id : 'a')
      .replace(/:\w+/g, '1');
    async function call({ query = '', headers, body }) {
      const answer = await request(`${broker.url}${path}?${query}`, {
        method: route.method,
        headers: { authorization: `Bearer ${broker.token}`, 'content-type': 'application/json', ...headers },
        body: body && JSON.stringify(body),
      });
      const text = await answer.body.text();
      return `${answer.statusCode} ${answer.headers.warning ?? text}`;
    }
    return { ...route, name: `${route.method} ${route.path}`, call };
  });
  return { broker, id, routes };
}

test('no route ignores a parameter that is unknown, repeated or empty', async () => {
  const { routes } = await everyRoute();
  for (const { name, call, query, lenient, ignoresUnknown } of routes) {
    const declared = parametersOf(query);
    const unknown = ['colour', '_elements', '_count', 'tenant', 'constructor'].filter((each) => !declared.has(each));
    for (const each of unknown) {
      const expected = lenient ? '^200 .*Ignored here: the query' : `^400 .*${each}.* is not supported here`;
      const headers = ignoresUnknown && { prefer: 'handling=strict' };
      expect.soft(await call({ query: `${each}=1`, headers }), name).toMatch(new RegExp(expected));
      if (ignoresUnknown) expect.soft(await call({ query: `${each}=1` }), name).toMatch(new RegExp(`^200 .*${each}`));
    }
    for (const [each, { repeats, mayBeEmpty, mayBePassedOver, values = ['1'] }] of declared) {
      const pair = `${each}=${values[0]}`;
      if (!repeats) expect.soft(await call({ query: `${pair}&${pair}` }), name).toMatch(/^400 .*only once/);
      const ifEmpty = new RegExp(mayBePassedOver ? `^200 .*Ignored here: ${each}` : '^400 .*has no value');
      if (!mayBeEmpty) expect.soft(await call({ query: `${each}=` }), name).toMatch(ifEmpty);
    }
  }
  expect(routes.filter(({ lenient }) => lenient).every(({ path }) => /^\/($|console|healthz|readyz)/.test(path))).toBe(
    true,
  );
});

test('a summary that is not served gives the whole resource, and says so', async () => {
  const { broker, id } = await everyRoute();
  for (const path of ['metadata', 'Subscription', `Subscription/${id}`]) {
    const answer = await broker.get(`/fhir/${path}?_summary=text`);
    expect.soft([answer.status, answer.headers.get('warning')]).toEqual([200, expect.stringContaining('_summary')]);
  }
});

test('If-None-Match lets a PUT create, and not overwrite', async () => {
  const { broker } = await everyRoute();
  const create = async (review) => (await broker.put(evaluation('once', review), { 'if-none-match': '*' })).status;
  expect([await create('open'), await create('accepted')]).toEqual([201, 412]);
});

test('no route ignores a body, or a part of its Parameters', async () => {
  const { broker, routes } = await everyRoute();
  const withMode = parameters({ name: 'resource', resource: evaluation('a') }, { name: 'mode', valueCode: 'delete' });
  expect((await broker.post('/fhir/RiskAssessment/$validate', withMode)).status).toBe(400);
  for (const { name, call, body, lenient } of routes) {
    const answer = await call({ body: parameters({ name: 'colour', valueString: 'red' }) });
    expect.soft(answer, name).toMatch(lenient ? /^200 .*Ignored here: the body/ : /^4(00|15|22) /);
    if (body !== 'parameters') continue;
    for (const odd of [{ parameters: [] }, { parameter: {} }, { parameter: ['x'] }])
      expect.soft(await call({ body: { resourceType: 'Parameters', ...odd } }), name).toMatch(/^400 /);
  }
});

test('no route acts on a request whose precondition fails or is not understood', async () => {
  const { broker, id, routes } = await everyRoute();
  const bodies = {
    'PUT /fhir/:type/:id': evaluation('a', 'accepted'),
    'PUT /fhir/Subscription/:id': await broker.read(id),
  };
  for (const { name, method, call, lenient } of routes) {
    const send = (headers) => call({ headers, body: bodies[name] });
    expect.soft(await send({ 'if-match': 'W/"77"' }), name).toMatch(/^(412|400 .*(If-Match|needs a search))/);
    expect
      .soft(await send({ 'if-none-match': '*' }), name)
      .toMatch(method === 'GET' ? /^(304|200 .*If-None-Match)/ : /^(400|412) .*If-None-Match/);
    for (const headers of [{ 'if-none-exist': 'colour=red' }, { 'if-unmodified-since': DATE }])
      expect.soft(await send(headers), name).toMatch(lenient ? /^200 .*Ignored here: If-/ : /^400 .*not supported/);
    if (method !== 'GET') continue;
    expect
      .soft(await send({ 'if-modified-since': DATE, 'if-range': 'W/"1"', 'if-none-match': '"other"' }), name)
      .toMatch(/^200 .*Ignored here: If-Modified-Since, If-Range\./);
  }
  expect([await broker.count(id), (await broker.read(id)).meta.versionId]).toEqual([0, '1']);
});

test('a resource that the caller has is a 304, but never a Subscription, whose status may have changed', async () => {
  const { broker, id } = await startScene();
  const statusOf = async (path, headers) => (await broker.get(`/fhir/${path}`, headers)).status;
  expect([
    await statusOf('Device/maia', { 'if-none-match': 'W/"0", W/"1"' }),
    await statusOf('Device/maia', { 'if-match': 'W/"1"', 'if-unmodified-since': DATE }),
    await statusOf('Device/other', { 'if-none-match': '*' }),
    await statusOf(`Subscription/${id}`, { 'if-none-match': 'W/"1"' }),
  ]).toEqual([304, 200, 404, 200]);
});

test('what the console, the command line and FHIR libraries send is taken', async () => {
  const { broker, id } = await startScene();
  for (const path of [
    '/admin/subscriptions?search=&offset=0&count=50&tenant=default',
    '/admin/watcher?',
    '/fhir/metadata?mode=full&_format=json&_pretty=true',
    '/fhir/Device/maia?_summary=false&_format=application/fhir%2Bjson',
    '/fhir/Subscription?_summary=count&_total=accurate&status=active&status=active,off',
    `/fhir/Subscription/${id}/$status?id=other`,
  ])
    expect.soft((await broker.get(path)).status, path).toBe(200);
  expect((await broker.ok('GET', '/fhir/metadata?_summary=true')).meta.tag[0].code).toBe('SUBSETTED');

  await broker.store(evaluation('a'));
  const form = { 'content-type': 'application/x-www-form-urlencoded' };
  for (const [body, headers] of [[''], ['{}', form], [parameters()], [{ resourceType: 'Parameters' }]])
    expect.soft((await broker.post('/fhir/RiskAssessment/a/$accept', body, headers)).status).toBe(200);
});
