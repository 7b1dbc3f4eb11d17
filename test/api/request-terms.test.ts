import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { request } from 'undici';
import { expect, test } from 'vitest';
import { parametersOf } from '../../src/api/query.js';
import { alertOf } from '../support/alerts.js';
import { startScene } from '../support/broker.js';
import { evaluation, MERGE_TOPIC } from '../support/samples.js';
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
    async function call({ query = '', headers, body, raw }) {
      const answer = await request(`${broker.url}${path}?${query}`, {
        method: route.method,
        headers: { authorization: `Bearer ${broker.token}`, 'content-type': 'application/json', ...headers },
        body: raw ?? (body && JSON.stringify(body)),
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
    const unknown = ['colour', '_count', 'tenant', 'constructor'].filter((each) => !declared.has(each));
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

test('every operation takes a body that says nothing, also gzipped or in chunks', async () => {
  const { broker, id, routes } = await everyRoute();
  const operations = routes.filter(
    ({ method, path, body }) => method === 'POST' && path.includes('$') && body !== 'resource',
  );
  const chunked = (text) => Readable.from([Buffer.from(text)], { objectMode: false });
  for (const { name, call } of operations) {
    for (const [type, text] of [
      ['json', ''],
      ['json', '{"resourceType":"Parameters"}'],
      ['xml', '<Parameters xmlns="http://hl7.org/fhir"/>'],
    ]) {
      const headers = { 'content-type': `application/fhir+${type}` };
      const gzipped = { ...headers, 'content-encoding': 'gzip' };
      expect.soft(await call({ headers, raw: chunked(text) }), name).toMatch(/^200 /);
      expect.soft(await call({ headers: gzipped, raw: gzipSync(text) }), name).toMatch(/^200 /);
    }
    const raw = gzipSync(JSON.stringify(parameters({ name: 'colour', valueString: 'red' })));
    expect.soft(await call({ headers: { 'content-encoding': 'gzip' }, raw }), name).toMatch(/^400 /);
  }
  expect(operations.length).toBeGreaterThan(10);
  expect(await broker.count(id)).toBe(1);
});

test("a search by POST is taken as HAPI's client gzips it, without a Content-Type", async () => {
  const { broker } = await startScene();
  const headers = { authorization: `Bearer ${broker.token}`, 'content-encoding': 'gzip' };
  for (const [type, form, total] of [
    ['Subscription', 'status=off', 0],
    ['Subscription', '', 1],
    ['Basic', `url=${MERGE_TOPIC}`, 1],
  ]) {
    const { body } = await request(`${broker.url}/fhir/${type}/_search`, {
      method: 'POST',
      headers,
      body: gzipSync(form),
    });
    expect.soft(await body.json(), form).toMatchObject({ total });
  }
});

test('every read ignores _elements with a warning, and every operation that has a GET has a POST', async () => {
  const { broker, routes } = await everyRoute();
  const names = routes.map(({ name }) => name);
  for (const { name, path, call } of routes.filter((route) => route.name.startsWith('GET /fhir'))) {
    const answer = await call({ query: '_elements=id&_elements:exclude=text&_summary=data' });
    expect.soft(answer, name).toMatch(/^200 .*Ignored here: _elements, _elements:exclude, _summary/);
    if (path.includes('$')) expect.soft(names).toContain(`POST ${path}`);
  }
  const entry = ['_elements=id', 'status=active'].map((query) => ({
    request: { method: 'GET', url: `Device/maia?${query}` },
  }));
  expect((await broker.ok('POST', '/fhir', { resourceType: 'Bundle', type: 'batch', entry })).entry).toMatchObject([
    { resource: { id: 'maia' }, response: { outcome: { issue: [{ diagnostics: 'Ignored here: _elements.' }] } } },
    { response: { status: '400 Bad Request' } },
  ]);
});

test('$validate on an instance checks an update, or the stored resource, and changes nothing', async () => {
  const { broker, id } = await startScene();
  await broker.store({ ...evaluation('a'), colour: 'red' });
  const said = async (path, body, client = broker) => {
    const { status, message } = await client.post(`/fhir/${path}`, body);
    return `${status} ${message}`;
  };
  const asUpdate = (resource) => parameters({ name: 'mode', valueCode: 'update' }, { name: 'resource', resource });
  for (const [path, body, expected] of [
    ['RiskAssessment/a/$validate', asUpdate(evaluation('a', 'accepted')), /^200 No findings/],
    ['RiskAssessment/new/$validate', evaluation('new'), /^200 No findings/],
    ['RiskAssessment/a/$validate', undefined, /^200 .*colour/],
    ['RiskAssessment/a/$validate?mode=delete', undefined, /^200 No findings/],
    ['RiskAssessment/a/$validate?mode=update', undefined, /^400 The body is empty/],
    ['RiskAssessment/a/$validate', evaluation('b'), /^400 .*differs from the id/],
    ['RiskAssessment/b/$validate', undefined, /^404 /],
    ['RiskAssessment/$validate?mode=create', evaluation('a'), /^200 No findings/],
    ['RiskAssessment/$validate?profile=urn:profile', evaluation('a'), /^400 .*named profile/],
    [`Subscription/${id}/$validate`, asUpdate(await broker.read(id)), /^200 No findings/],
    [`Subscription/${id}/$validate`, { ...(await broker.read(id)), criteria: MERGE_TOPIC }, /^200 .*cannot be changed/],
  ])
    expect.soft(await said(path, body), path).toMatch(expected);
  expect(await said(`Subscription/${id}/$validate`, undefined, await broker.as('subscriber'))).toMatch(/^404 /);
  expect(await broker.count(id)).toBe(0);
});
