import { mkdirSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { inSendingOrder } from '../../cli/publishing/order.js';
import { readItems } from '../../cli/publishing/read.js';
import { clientSettings, runCommand, startBroker, tempFile, tempFolder } from '../support/broker.js';
import { serve, startReceiver } from '../support/receiver.js';
import { definition, device, evaluation, upTo } from '../support/samples.js';

const BASE = 'https://fhir.example/r4';
const bundle = (type, ...entry) => ({ resourceType: 'Bundle', type, entry });
const entry = (resource, mode, base = BASE) => ({
  fullUrl: `${base}/${resource.resourceType}/${resource.id}`,
  resource,
  search: mode && { mode },
});
const patient = (id, elements) => ({ resourceType: 'Patient', id, ...elements });
const about = (id, reference) => ({ resourceType: 'RiskAssessment', id, subject: { reference } });

function read(...contents) {
  const skipped = [];
  const paths = contents.map((content, index) => tempFile(`${index}.json`, content));
  const items = inSendingOrder(readItems(paths, {}, (place, reason) => skipped.push(`${place}: ${reason}`)));
  return {
    items,
    skipped,
    ids: items.map(({ resource }) => resource.id),
    resources: items.map((each) => each.resource),
  };
}

test('a folder and a search result arrive in order, each alert after its definition, and the rest is named', async () => {
  const [broker, ehr] = await Promise.all([startBroker(), startReceiver()]);
  await broker.subscribe(ehr);
  const folder = tempFolder();
  mkdirSync(join(folder, 'rules'));
  symlinkSync(folder, join(folder, 'rules', 'up'));
  const absolute = (resource) => (resource.performer.reference = `${BASE}/Device/maia`);
  const found = bundle(
    'searchset',
    entry(evaluation('c', 'accepted', absolute), 'match'),
    { resource: { resourceType: 'OperationOutcome', issue: [{ severity: 'warning' }] }, search: { mode: 'outcome' } },
    entry({ resourceType: 'Practitioner', id: 'p' }, 'include'),
    entry(device(), 'include'),
  );
  const files = {
    '2.json': evaluation('a', 'accepted'),
    '10.JSON': [evaluation('b', 'accepted', (resource) => delete resource.status)],
    'found.json': { ...found, link: [{ relation: 'next' }] },
    'rules/aki.json.txt': definition(),
    'empty.ndjson': '',
    'Thumbs.db': 'x',
    '._2.json': 'x',
  };
  for (const [name, content] of Object.entries(files)) tempFile(name, content, folder);

  const { code, stdout, stderr } = await runCommand(['publish', '--json', '.'], clientSettings(broker), folder);
  const { published, results, skipped } = JSON.parse(stdout);
  expect([code, published]).toEqual([0, 5]);
  expect(skipped.map(({ place }) => place).sort()).toEqual([
    '._2.json',
    'Thumbs.db',
    'empty.ndjson',
    'found.json entry 1',
    'found.json entry 2',
    'found.json link',
    'rules/up',
  ]);
  expect(results.filter(({ warnings }) => warnings)).toEqual([
    {
      place: '10.JSON',
      stored: 'RiskAssessment/b',
      warnings: expect.arrayContaining([expect.stringMatching(/status/)]),
    },
  ]);
  expect(stderr).toMatch(/Thumbs\.db: skipped: .*10\.JSON: warning: .*status/s);
  await expect.poll(ehr.foci).toEqual(['a', 'b', 'c']);

  const accepted = await runCommand(['accept', '--json', 'b'], clientSettings(broker));
  expect(accepted.stderr).toMatch(/^RiskAssessment\/b: warning: .*status/);
  expect(JSON.parse(accepted.stdout)).toMatchObject({ id: 'b', warnings: expect.any(Array) });
});

test('after a 503 for an entry, nothing more is sent', async () => {
  let batches = 0;
  const outcome = { issue: [{ diagnostics: 'The store is unavailable.' }] };
  const port = await serve(
    createServer(async (request, response) => {
      batches += 1;
      const statuses = (await json(request)).entry.map((_, index) => (index < 99 ? '200 OK' : '503 Unavailable'));
      response.end(
        JSON.stringify({
          entry: statuses.map((status) => ({ response: { status, outcome: status > '5' ? outcome : undefined } })),
        }),
      );
    }),
  );
  const file = tempFile(
    'a.ndjson',
    upTo(150)
      .map((n) => `${JSON.stringify(patient(`p${n}`))}\n`)
      .join(''),
  );
  const run = await runCommand(['publish', file], clientSettings({ url: `http://127.0.0.1:${port}`, token: 'a' }));
  expect([run.code, run.stdout, batches]).toEqual([1, '99 published, 0 refused, 51 to be sent again.\n', 1]);
  expect(run.stderr).toMatch(
    /ndjson:100: The store is unavailable\. \(HTTP 503\)\n.*ndjson:101, the first of 50: .*not sent/,
  );
});

describe('a history', () => {
  const version = (versionId, lastUpdated) => entry(patient('a', { meta: { versionId, lastUpdated } }));
  const versionsOf = (...entries) =>
    read(bundle('history', ...entries)).items.map(({ resource, isDeletion }) => isDeletion ?? resource.meta.versionId);

  test('is replayed from its oldest version, deletions too', () => {
    const deletion = { request: { method: 'DELETE', url: 'Patient/a/_history/3' } };
    expect(versionsOf(deletion, version('2'), version('1'))).toEqual(['1', '2', true]);
  });

  test('is not turned round if it begins with the oldest', () => {
    expect(versionsOf(version('9'), version('10'))).toEqual(['9', '10']);
    expect(versionsOf(version('x', '2026-01-01T01:00:00+01:00'), version('y', '2026-01-01T00:30:00Z'))).toEqual([
      'x',
      'y',
    ]);
  });
});

describe('references', () => {
  test('follow the fullUrls, also into a nested Bundle or another page', () => {
    const { resources, skipped } = read(
      bundle(
        'collection',
        entry(about('a', 'urn:uuid:1')),
        entry(about('b', 'Patient/1')),
        entry(about('c', `${BASE}/Patient/2/_history/7`)),
        entry(about('d', 'Patient/2/_history/7')),
        { resource: bundle('collection', { fullUrl: 'urn:uuid:1', resource: patient(undefined, { gender: 'male' }) }) },
        { fullUrl: `${BASE}/Patient/1`, resource: patient(undefined, { gender: 'female' }) },
        {},
      ),
      bundle('searchset', entry(patient('2'))),
    );
    const [male, a, female, b, , c, d] = resources;
    expect([male.gender, female.gender]).toEqual(['male', 'female']);
    expect([a, b, c, d].map(({ subject }) => subject.reference)).toEqual([
      `Patient/${male.id}`,
      `Patient/${female.id}`,
      'Patient/2',
      'Patient/2/_history/7',
    ]);
    expect(female.id).toMatch(/^[\w-]{36}$/);
    expect(skipped).toEqual([expect.stringMatching(/entry 6: The entry has no resource/)]);
  });

  test('to a urn stay within their own Bundle', () => {
    const pair = (id) =>
      bundle('collection', { resource: about('a', 'urn:uuid:1') }, { fullUrl: 'urn:uuid:1', resource: patient(id) });
    expect(read(pair('1'), pair('2')).resources.flatMap(({ subject }) => subject?.reference ?? [])).toEqual([
      'Patient/1',
      'Patient/2',
    ]);
    expect(() => read(pair('1'), pair('2'), about('b', 'urn:uuid:1'))).toThrow(/2\.json: .*fullUrl that both/);
  });

  test("to another server's namesake stop the command", () => {
    const foreign = entry(patient('1'), 'include', 'https://other.example');
    for (const own of [entry(patient('1')), entry(about('a', 'Patient/1'))]) {
      expect(() => read(bundle('searchset', own, foreign))).toThrow(/another server's Patient\/1/);
    }
  });
});

describe('the order', () => {
  test('keeps each alert with the version of its definition that stands before it', () => {
    const [first, second] = ['1', '2'].map((language) => ({ ...definition(), language }));
    const { resources } = read([evaluation('a'), first, evaluation('b'), second, device()]);
    expect(resources.map(({ id, language }) => language ?? id)).toEqual(['1', 'maia', 'a', 'b', '2']);
  });

  test('moves a transaction up, unless it holds an evaluation', () => {
    const transaction = (...resources) => ({
      ...bundle('transaction', ...resources.map((each) => entry(each))),
      id: 't',
    });
    expect(read(evaluation('a'), transaction(device(), patient('1'))).ids).toEqual(['t', 'a']);
    expect(read(evaluation('a'), transaction(device(), evaluation('b'))).ids).toEqual(['a', 't']);
  });

  test('loses nothing, and never changes within a type that may alert, whatever refers to what', () => {
    const name = fc.tuple(
      fc.constantFrom('RiskAssessment', 'Patient', 'Encounter', 'Basic'),
      fc.constantFrom('1', '2'),
    );
    const resource = fc.tuple(name, fc.array(name, { maxLength: 3 })).map(([[resourceType, id], targets]) => ({
      resourceType,
      id,
      link: targets.map((target) => ({ reference: target.join('/') })),
    }));
    const lists = fc.array(fc.array(resource, { minLength: 1, maxLength: 2 }), { maxLength: 12 });
    const property = fc.property(lists, (groups) => {
      const items = groups.map((group, index) => ({
        place: `${index}`,
        group,
        resource: group.length === 1 ? group[0] : bundle('transaction', ...group.map((each) => entry(each))),
      }));
      const sent = inSendingOrder(items);
      expect(sent).toHaveLength(items.length);
      for (const type of ['RiskAssessment', 'Patient', 'Encounter']) {
        const ofType = ({ group }) => group.some(({ resourceType }) => resourceType === type);
        expect(sent.filter(ofType)).toEqual(items.filter(ofType));
      }
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});
