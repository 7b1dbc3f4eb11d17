// Lists that a client or time can make long cost work in proportion, and in steps. Work is counted here, never timed.
import { createSecretKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import fhirpath from 'fhirpath';
import r4 from 'fhirpath/fhir-context/r4';
import { expect, onTestFinished, test, vi } from 'vitest';
import { despiteContention } from '../../src/alerts/contention.js';
import { compileExpression } from '../../src/fhir/fhirpath.js';
import { readingJson, readJson, writeJson, writingJson } from '../../src/fhir/json.js';
import { extensionsSaying } from '../../src/fhir/resemblance.js';
import { writeXml, writingXml } from '../../src/fhir/xml/write.js';
import { compileSelection } from '../../src/search/criterion.js';
import { Terms } from '../../src/store/alerts/terms.js';
import { Connection } from '../../src/redis/connection.js';
import { Cipher } from '../../src/store/encryption/cipher.js';
import { tenantKey } from '../../src/redis/keys.js';
import { Tokens } from '../../src/store/tokens/tokens.js';
import { servedCriteria } from '../../src/subscriptions/subscription-index.js';
import { startBroker, startScene } from '../support/broker.js';
import { byNumber, erase, patient } from '../support/erasure.js';
import { device, evaluation, MERGE_TOPIC, survivor, upTo } from '../support/samples.js';

function spyOn(object, method) {
  const spy = vi.spyOn(object, method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

/** How often `use` reads the objects that it passes through its argument. */
function readsBy(use) {
  let reads = 0;
  use((object) => new Proxy(object, { get: (target, key) => ((reads += 1), target[key]) }));
  return reads;
}

const transaction = (resources) => ({
  resourceType: 'Bundle',
  type: 'transaction',
  entry: resources.map((resource) => ({
    resource,
    request: { method: 'PUT', url: `${resource.resourceType}/${resource.id}` },
  })),
});

const recordLinkage = (valueReference) => ({
  url: 'http://hl7.org/fhir/StructureDefinition/encounter-recordLinkage',
  extension: [
    { url: 'type', valueCode: 'replaces' },
    { url: 'other', valueReference },
  ],
});

test.each([
  [
    'patient-merge',
    (others) => ({ resourceType: 'Patient', link: others.map((other) => ({ type: 'replaces', other })) }),
  ],
  ['packs/isik/encounter-merge', (others) => ({ resourceType: 'Encounter', extension: others.map(recordLinkage) })],
])('the trigger of %s reads ten times the links ten times as often', (folder, replacing) => {
  const [{ fhirPathCriteria }] = JSON.parse(readFileSync(`topics/${folder}/topic.json`, 'utf8')).resourceTrigger;
  const fires = compileExpression(fhirPathCriteria, { variables: ['previous', 'current'] });
  const readsFor = (count) =>
    readsBy((counted) => {
      const others = upTo(count).map((number) => counted({ reference: `Any/${number}` }));
      const [previous, current] = [replacing(others), replacing(others.toReversed())];
      expect(fires(current, { variables: { previous, current } })).toEqual([false]);
    });
  expect(readsFor(200)).toBe(10 * readsFor(20));
});

test.each([
  ['patient-merge', 'Patient', (others) => ({ link: others.map((other) => ({ type: 'replaces', other })) })],
  ['packs/isik/encounter-merge', 'Encounter', (others) => ({ extension: others.map(recordLinkage) })],
])('the filter of %s reads the numbers of a target once, however many links lead to it', (folder, type, replacing) => {
  const { contained } = JSON.parse(readFileSync(`topics/${folder}/topic.json`, 'utf8'));
  const select = compileSelection(
    contained.find(({ id }) => id === 'identifier'),
    [],
  );
  const target = { resourceType: type, identifier: [{ value: 'stored' }] };
  const others = [{ identifier: { value: 'linked' } }, ...upTo(50).map(() => ({ reference: `${type}/old` }))];
  const merged = { resourceType: type, identifier: [{ value: 'own' }], ...replacing(others) };
  expect(select(merged, { resolve: () => target }).map(({ value }) => value)).toEqual(['own', 'linked', 'stored']);
});

test('a first attempt that takes long, as one that loads every subscription does, is followed by another', async () => {
  let now = 0;
  spyOn(performance, 'now').mockImplementation(() => now);
  const taking =
    (ms, ...results) =>
    async () => ((now += ms), results.shift());
  expect(await despiteContention(taking(60_000, undefined, 'stored'), 'busy')).toBe('stored');
  await expect(despiteContention(taking(6000), 'busy')).rejects.toMatchObject({ status: 503 });
});

test('a patient with thousands of numbers is read as often as one with ten, and erased whole', async () => {
  const broker = await startBroker();
  const redis = broker.redis();
  const readsFor = async (count) => {
    const numbers = upTo(count).map((number) => `${count}-${number}`);
    await broker.store(patient(`p${count}`, numbers));
    const run = spyOn(Connection.prototype, 'run');
    run.mockClear();
    const { entry } = await broker.ok('GET', `/fhir/Patient/p${count}/$everything`);
    const reads = run.mock.calls.flatMap(([, , args]) => args?.targets ?? []).length;
    expect(entry.map(({ resource }) => resource.id)).toEqual([`p${count}`]);
    await erase(broker, byNumber(numbers.at(-1)));
    expect(await redis.keys(tenantKey('default', 'terms', '*'))).toEqual([]);
    return reads;
  };
  const few = await readsFor(10);
  expect(few).toBeGreaterThan(0);
  expect(await readsFor(2000)).toBe(few);
});

test('what names a patient is found beyond a step that one large resource has filled', async () => {
  const broker = await startBroker();
  await broker.seed();
  const others = upTo(15_000).map((number) => ({ identifier: { value: `other-${number}` }, type: 'Patient' }));
  const subject = { reference: 'Patient/p' };
  await broker.store(patient('p'));
  await broker.store({ ...evaluation('large', 'open'), subject, basis: others });
  await broker.store({ ...evaluation('small', 'open'), subject });
  const { entry } = await broker.ok('GET', '/fhir/Patient/p/$everything');
  expect(entry.map(({ resource }) => resource.id)).toEqual(expect.arrayContaining(['large', 'small']));
  expect(
    await broker.redis().hstrlen(tenantKey('default', 'resource', 'RiskAssessment/large'), 'terms'),
  ).toBeGreaterThan(256 * 1024);
});

test('merges are noted once for each replaced patient, and too many for one write are refused by name', async () => {
  const { broker, ehr, id } = await startScene({ filters: ['patient:identifier=old'] });
  const merging = (count) =>
    transaction(upTo(count).map((number) => survivor(`p${count}-${number}`, Array(100).fill('old'))));
  await broker.ok('POST', '/fhir', merging(1));
  expect((await broker.read(id)).error).toMatch(/merged into another \([^ ]+\)/);

  await Promise.all(upTo(100).map(() => broker.subscribe(ehr, { filters: ['patient:identifier=old'] })));
  expect(await broker.post('/fhir', merging(10))).toMatchObject({
    status: 413,
    message: expect.stringContaining('over 100000 times'),
  });
  expect((await broker.get('/fhir/Patient/p10-1')).status).toBe(404);
});

test.each(['distinct()', 'union(%other)', 'intersect(%other)', 'exclude(%other)'])(
  '%s answers as the engine does',
  (call) => {
    const source = `extension.where(id = 'a').value.${call.replace('%other', "extension.where(id = 'b').value")}`;
    const [ours, engine] = [compileExpression(source), fhirpath.compile(source, r4)];
    const value = fc.constantFrom(
      { valueString: 'x' },
      { valueString: 'y' },
      { valueString: '' },
      { valueCode: 'x' },
      { valueString: 'x', _valueString: { id: 'marked' } },
      { valueDateTime: '2026-12-01T10:00:00Z' },
      { valueDateTime: '2026-12-01T11:00:00+01:00' },
      { valueBoolean: true },
      { valueCoding: { code: 'x' } },
    );
    const extensions = fc.array(fc.tuple(fc.constantFrom('a', 'b'), value), { maxLength: 6 });
    fc.assert(
      fc.property(extensions, (pairs) => {
        const basic = () => ({ resourceType: 'Basic', extension: pairs.map(([id, each]) => ({ id, ...each })) });
        expect(JSON.stringify(ours(basic()))).toBe(JSON.stringify(engine(basic())));
      }),
    );
  },
);

test('the search for a near miss reads an extension as often at any depth', () => {
  const nested = (depth, inner) => (depth === 0 ? inner : { url: 'outer', extension: [nested(depth - 1, inner)] });
  const readsAt = (depth) =>
    readsBy((counted) => {
      const extension = [nested(depth, counted({ url: 'inner', valueCode: 'Accepted' }))];
      expect(extensionsSaying({ extension }, ['accepted'])).toHaveLength(depth + 1);
    });
  expect(readsAt(20)).toBe(readsAt(2));
});

test("a resource's names are hashed with pauses", () => {
  const identifier = upTo(1000).map((number) => ({ value: String(number) }));
  const terms = new Terms({ id: '', key: createSecretKey(Buffer.alloc(32)) });
  const steps = terms.ofResource({ ref: 'Patient/p', text: JSON.stringify({ resourceType: 'Patient', identifier }) });
  expect([...steps].length).toBeGreaterThanOrEqual(10);
});

test('a Bundle is read and written with pauses, and to the same effect', () => {
  const bundle = transaction(upTo(100).map((number) => evaluation(`e${number}`)));
  const run = (steps) => {
    for (let pauses = 0; ; pauses += 1) {
      const { done, value } = steps.next();
      if (done) return [pauses, value];
    }
  };
  expect(run(writingJson(bundle))).toEqual([100, Buffer.from(writeJson(bundle))]);
  expect(run(writingXml(bundle))).toEqual([100, writeXml(bundle)]);
  const [pauses, read] = run(readingJson(writeJson(bundle)));
  expect([pauses > 100, read]).toEqual([true, bundle]);
});

test('entries that are parsed one by one are taken or refused as the whole text would be', () => {
  const pieces = fc.array(
    fc.constantFrom('{}', '{"a":[{}]}', '{"a":"}"}', '1', ',', ',', '[', ']', '{', '}', '"b":', ' '),
  );
  const outcome = (read, text) => {
    try {
      return read(text);
    } catch {
      return 'refused';
    }
  };
  const agrees = (text) => expect(outcome(readJson, text), text).toEqual(outcome(JSON.parse, text));
  agrees('{"entry":[{"a":{}},1,[{}],{"entry":[{"b":2}]}],"other":[{}]}');
  agrees('{"entry":{"0":{"a":1}}}');
  fc.assert(
    fc.property(pieces, (parts) => void agrees(`{"entry":[${parts.join('')}]}`)),
    { numRuns: 500 },
  );
});

test('filters are compiled once for a definition', () => {
  const compile = vi.fn(() => ({ matches: () => true }));
  const filters = new Map([['Patient', new Map([['identifier', new Map([['', compile]])]])]]);
  const catalog = { find: () => ({ filters, rules: {} }) };
  const definition = { topic: MERGE_TOPIC, filters: ['identifier=1,2'] };
  expect(servedCriteria(catalog, { definition })).toBe(servedCriteria(catalog, { definition }));
  expect(compile).toHaveBeenCalledOnce();
});

test('with long lists, a broker misses nothing and does nothing twice', async () => {
  const { broker, ehr, id } = await startScene({ filters: ['patient:identifier=first'] });

  // Large definitions take several steps to read, and each is opened once.
  const text = { status: 'generated', div: `<div xmlns="http://www.w3.org/1999/xhtml">${'x'.repeat(600_000)}</div>` };
  const large = await Promise.all(upTo(3).map(() => broker.subscribe(ehr, { text, filters: ['code=none'] })));
  const open = spyOn(Cipher.prototype, 'decrypt');
  const { subscriptions } = await broker.ok('GET', '/admin/subscriptions');
  expect(subscriptions.map((each) => each.id).sort()).toEqual([id, ...large].sort());
  expect((await broker.ok('GET', '/fhir/Subscription/$status')).total).toBe(4);
  expect(open).not.toHaveBeenCalled();

  // A new link counts wherever it stands among the old ones.
  const replaced = upTo(150).map(String);
  await broker.store(survivor('p', replaced));
  await broker.store(survivor('p', ['first', ...replaced]));
  expect((await broker.read(id)).error).toMatch(/has been merged/);

  // A scrape reads the tokens once, however many tenants there are.
  await Promise.all(upTo(3).map((number) => broker.as('operator', 'any', { tenant: `t${number}` })));
  const list = spyOn(Tokens.prototype, 'list');
  await broker.get('/metrics');
  expect(list).toHaveBeenCalledOnce();

  const searching = (values) => {
    const subject = { reference: `Patient?_id=${upTo(values).join()}` };
    return broker.post('/fhir', transaction([survivor('1', []), { ...device(), id: 'd', patient: subject }]));
  };
  expect((await searching(20)).status).toBe(200);
  expect(await searching(21)).toMatchObject({ status: 422, message: expect.stringContaining('over 20 values') });
});

test('hundreds of dead letters are made due in steps, and all come in order', async () => {
  const { broker, ehr, id } = await startScene({ topic: MERGE_TOPIC, content: 'empty' });
  const numbers = upTo(270);
  await broker.ok('POST', `/admin/subscriptions/${id}/pause`);
  await broker.ok('POST', '/fhir', transaction(upTo(271).map((number) => survivor(`p${number}`, [`${number}`]))));

  // As if the endpoint had rejected all but the last, and they had been given up.
  const redis = broker.redis();
  const key = (kind) => tenantKey('default', kind, id);
  const pointers = await redis.lrange(key('log'), 0, numbers.length - 1);
  await redis.zadd(key('dead'), ...pointers.flatMap((pointer, index) => [index + 1, pointer]));
  await redis.zadd(key('rejected'), ...pointers.flatMap((pointer) => [1, pointer]));
  await redis.hset(key('subscription'), { cursor: numbers.length, deadStreak: 3 });

  await broker.ok('POST', `/admin/subscriptions/${id}/resume`);
  await expect.poll(ehr.numbers).toEqual([271, ...numbers]);
  expect(await redis.hexists(key('subscription'), 'reofferFrom')).toBe(0);
});
