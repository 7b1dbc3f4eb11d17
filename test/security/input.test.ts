import { deflateSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readJson, writeJson } from '../../src/fhir/json.js';
import { startBroker, startScene } from '../support/broker.js';
import { SELF_EVIDENT, windows1252 } from '../support/encodings.js';
import { device, evaluation, subscription, survivor } from '../support/samples.js';

const NAME = 'Müller – 5 µmol/l, 3 €';
const TEXT = JSON.stringify({ ...device(), manufacturer: NAME }, null, 2);
const as = (type) => ({ 'Content-TYPE': type, 'content-type': undefined });

async function putBytes(broker, bytes, headers = {}, path = '/fhir/Device/maia') {
  const merged = Object.entries({
    authorization: `bearer ${broker.token}`,
    'content-type': 'application/fhir+json',
    ...headers,
  });
  const response = await fetch(broker.url + path, {
    method: 'PUT',
    body: Buffer.from(bytes),
    headers: merged.filter(([, value]) => value),
  });
  return { status: response.status, body: await response.json() };
}

test('input as Windows tools and integration engines send it gives the clean result', async () => {
  const broker = await startBroker();
  const variants = [
    ...Object.entries(SELF_EVIDENT).map(([name, save]) => [name, save(TEXT)]),
    ['UTF-16 that says it is UTF-8', SELF_EVIDENT['UTF-16 LE'](TEXT), as('application/json; charset=utf-8')],
    ['windows-1252', windows1252(TEXT), as('application/fhir+json; charset=Windows-1252')],
    ['ISO-8859-1', windows1252(TEXT), as('application/json;CHARSET="ISO-8859-1"')],
    ['deflate', deflateSync(TEXT), { 'Content-Encoding': 'DEFLATE' }],
    ['capitals', TEXT, as('Application/FHIR+JSON; Charset=UTF-8; fhirVersion=4.0')],
    ['no media type', TEXT, as(undefined)],
    ['a trailing slash', TEXT, {}, '/fhir/Device/maia/'],
    ['XML or JSON wanted', TEXT, { accept: 'application/fhir+xml;q=1.0, application/fhir+json;q=1.0' }],
  ];
  for (const [name, ...request] of variants)
    expect.soft((await putBytes(broker, ...request)).body.manufacturer, name).toBe(NAME);
});

test('what is ambiguous is refused with its cause', async () => {
  const broker = await startBroker();
  const cases = [
    [400, /not valid UTF-8 \(line 16\).*charset=windows-1252/, windows1252(TEXT)],
    [400, /declared as "iso-8859-1", but the text is UTF-8/, TEXT, as('application/json; charset=ISO-8859-1')],
    [400, /not valid utf-16le/, SELF_EVIDENT['UTF-16 LE'](TEXT).subarray(0, -1)],
    [415, /charset "klingon" is unknown/, windows1252(TEXT), as('application/json; charset=klingon')],
    [400, /duplicate key, "status", at line 4/, TEXT.replace('"status"', '"st\\u0061tus": "active", "status"')],
    [400, /syntax error at line 3/, TEXT.replace('"id"', 'id')],
    [400, /id differs from the id in the URL/, TEXT, {}, '/fhir/Device/other'],
    [400, /resourceType is "Device", but this URL takes a Basic/, TEXT, {}, '/fhir/Basic/maia'],
    [400, /1 to 64 letters/, TEXT, {}, '/fhir/Device/a%20b'],
    [400, /percent-encoding/, TEXT, {}, '/fhir/Device/%E0'],
    [400, /body is empty/, ''],
    [400, /not valid gzip/, TEXT, { 'content-encoding': 'gzip' }],
    [415, /This is XML, but the Content-Type says JSON/, '<Device/>'],
    [406, /Accept asks for nothing/, TEXT, { accept: 'application/fhir+turtle' }],
    [406, /_format asks for nothing/, TEXT, {}, '/fhir/Device/maia?_format=ttl'],
    [415, /which curl sends/, TEXT, as('application/x-www-form-urlencoded')],
    [415, /fhirVersion=4.0/, TEXT, as('application/fhir+json; fhirVersion=5.0')],
  ];
  for (const [status, cause, ...request] of cases) {
    expect
      .soft(await putBytes(broker, ...request))
      .toMatchObject({ status, body: { issue: [{ diagnostics: expect.stringMatching(cause) }] } });
  }
  expect((await broker.get('/fhir/Device/maia')).status).toBe(404);
});

describe('properties', () => {
  const awkward = fc.constantFrom(
    '__proto__',
    'constructor',
    'prototype',
    'toString',
    'toJSON',
    '__path__',
    'isLosslessNumber',
    'resourceType',
    'extension',
    'reference',
    '_value',
  );
  const value = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    awkward,
    fc.string({ unit: 'binary' }),
    fc.constant({ polluted: true }),
    awkward.map((key) => ({ [key]: { polluted: true } })),
  );
  const mutations = fc.array(
    fc.tuple(fc.nat(), fc.option(awkward, { freq: 2 }), fc.option(value, { nil: undefined })),
    { minLength: 1, maxLength: 3 },
  );

  const placesIn = (holder) =>
    typeof holder === 'object' && holder
      ? Object.keys(holder).flatMap((key) => [[holder, key], ...placesIn(holder[key])])
      : [];
  function mutated(original, changes) {
    const copy = structuredClone(original);
    for (const [pick, newKey, replacement] of changes) {
      const places = placesIn(copy);
      const [holder, key] = places[pick % places.length];
      Object.defineProperty(holder, newKey ?? key, {
        value: structuredClone(replacement),
        enumerable: true,
        configurable: true,
        writable: true,
      });
    }
    return copy;
  }

  test('JSON is written back as it was read', () => {
    const decimal = fc.stringMatching(/^-?(0|[1-9]\d{0,22})(\.\d{1,6})?([eE][+-]?\d{1,3})?$/);
    const property = fc.property(fc.jsonValue(), fc.string(), decimal, (other, key, digits) => {
      const text = `[${JSON.stringify(other)},{${JSON.stringify(key)}:[0,${digits}]}]`;
      expect(writeJson(readJson(text))).toBe(text);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  test('no mutated resource, Bundle or Subscription causes a 500 or pollutes a prototype', async () => {
    // Mutated endpoints are never called: only an API runs, and its guard has nothing but a stub to ask.
    const broker = await startBroker({ BROKER_PUBLIC_URL: 'https://broker.example' }, { role: 'api' });
    const operator = await broker.as('operator');
    const wanted = subscription('https://ehr.example/', {
      filters: ['severity=high&patient:identifier=100234'],
      heartbeat: 60,
      end: '2999-01-01T00:00:00Z',
    });
    await broker.seed();
    await broker.ok('POST', '/fhir/Subscription', wanted);
    const alert = evaluation(undefined, 'accepted');
    const targets = [
      ['RiskAssessment', alert],
      ['RiskAssessment', evaluation(undefined)],
      ['RiskAssessment/$validate', alert],
      ['Patient', survivor(undefined, ['1'])],
      ['Subscription', wanted],
      ['Subscription/$status', { resourceType: 'Parameters', parameter: [{ name: 'id', valueId: 'x' }] }],
      [
        '',
        {
          resourceType: 'Bundle',
          type: 'transaction',
          entry: [{ fullUrl: 'urn:uuid:1', resource: device(), request: { method: 'PUT', url: 'Device/maia' } }],
        },
      ],
    ];
    const property = fc.asyncProperty(
      fc.constantFrom(...targets),
      mutations,
      fc.constantFrom('', 'return=OperationOutcome'),
      async ([path, original], changes, prefer) => {
        const { status, headers } = await broker.post(`/fhir/${path}`, mutated(original, changes), { prefer });
        expect(status).toBeLessThan(500);
        const created = /\/fhir\/\w+\/[^/]+/.exec(headers.get('location'))?.[0];
        if (created?.includes('Subscription')) expect((await operator.get(created)).status).toBe(200);
        if (created?.includes('RiskAssessment'))
          expect((await broker.post(`${created}/$accept`)).status).toBeLessThan(500);
      },
    );
    await fc.assert(property, { seed: 2, numRuns: Number(process.env.RUNS ?? 700) });
    expect([{}.polluted, [].polluted, Object.keys(Object.prototype)]).toEqual([undefined, undefined, []]);
  });

  test('no mutated path, query or header causes a 500', async () => {
    const { broker, id } = await startScene();
    const noise = fc.oneof(
      awkward,
      fc.stringMatching(/^[!-~]{0,12}$/),
      fc.constantFrom('%', '%00', '-1', '1e99', '\\', '|', 'a;b="', '9'.repeat(30)),
    );
    const names = fc.constantFrom(
      '_count',
      '_after',
      'url',
      'status',
      'id',
      'content',
      'eventsSinceNumber',
      'tenant',
      'offset',
      'kind',
      'search',
      '_format',
      '__proto__[polluted]',
    );
    const headers = fc.constantFrom(
      'content-type',
      'content-encoding',
      'accept',
      'if-match',
      'prefer',
      'authorization',
    );
    const routes = broker.routes.filter(({ method }) => method !== 'DELETE');
    const property = fc.asyncProperty(
      fc.constantFrom(...routes),
      fc.option(noise, { freq: 2 }),
      names,
      noise,
      headers,
      noise,
      async (route, segment, name, text, header, headerText) => {
        const path = route.path
          .replace(':type', 'Device')
          .replaceAll(/:\w+/g, () => segment?.replaceAll(/[#?]/g, '') ?? id);
        const body = route.method === 'GET' || !route.body ? undefined : device();
        const { status } = await broker.send(route.method, `${path}?${name}=${text}`, body, { [header]: headerText });
        expect(status).toBeLessThan(500);
      },
    );
    await fc.assert(property, { seed: 3, numRuns: Number(process.env.RUNS ?? 700) });
    expect({}.polluted).toBeUndefined();
  });
});
