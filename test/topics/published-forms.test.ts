// Topics in the forms that guides publish. They are our own, with the traits of published ones.
import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { evaluating } from '../../src/alerts/detect.js';
import { Candidate } from '../../src/search/criterion.js';
import { parseQuery } from '../../src/search/query.js';
import { Catalog } from '../../src/topics/catalog.js';
import { compileFilters, offeredFilters } from '../../src/topics/filters.js';
import { loadTopics } from '../../src/topics/load.js';
import { startBroker, tempFile, tempFolder } from '../support/broker.js';
import { r4Errors } from '../support/conformance.js';
import { notification } from '../support/notifications.js';
import { startReceiver } from '../support/receiver.js';
import { definition, MAIA_TOPIC, subscription } from '../support/samples.js';

const OURS = 'https://klinikum.example/fhir';
const TOPIC = `${OURS}/SubscriptionTopic/own`;
const PROFILE = `${OURS}/StructureDefinition/Ward.Binder`;
const CODE = { coding: [{ system: 'http://hl7.org/fhir/fhir-types', code: 'SubscriptionTopic' }] };

const topic = (trigger, elements) => ({
  resourceType: 'SubscriptionTopic',
  url: TOPIC,
  resourceTrigger: [{ resource: 'Encounter', ...trigger }],
  ...elements,
});
const filtering = (...names) => ({ canFilterBy: names.map((filterParameter) => ({ filterParameter })) });
const including = (resource, ...include) => ({ notificationShape: [{ resource, include }] });
const stay = (elements) => ({ resourceType: 'Encounter', id: 'a', status: 'finished', ...elements });

function folderOf(files) {
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(join(folder, dirname(name)), { recursive: true });
    tempFile(name, content, folder);
  }
  return folder;
}
const load = (content, beside) => loadTopics(folderOf({ 'topic.json': content, ...beside }), [])[0];
const firesOn = ({ topic: { triggers } }, current, previous) => triggers[0].fires({ previous, current });

function hears({ topic: { filters } }, filter, resource, carried = {}) {
  const criteria = compileFilters(filters, parseQuery(filter)).get(resource.resourceType);
  const candidate = new Candidate(resource, { resolve: (reference) => carried[reference] });
  return criteria?.every(({ matches }) => matches(candidate)) ?? false;
}

describe('a topic in a Basic', () => {
  const element = (version, name) =>
    `http://hl7.org/fhir/${version}/StructureDefinition/extension-SubscriptionTopic.${name}`;
  const basic = (trigger, elements) => ({
    resourceType: 'Basic',
    code: CODE,
    modifierExtension: [{ url: element('5.0', 'status'), valueCode: 'draft' }],
    extension: [
      { url: 'http://hl7.org/fhir/StructureDefinition/artifact-url', valueUri: TOPIC },
      { url: element('5.0', 'version'), valueString: '2' },
      { url: `${OURS}/StructureDefinition/author`, valueString: 'IT' },
      { url: element('4.3', 'resourceTrigger'), extension: [{ url: 'resource', valueUri: 'Encounter' }, ...trigger] },
      { url: element('5.0', 'canFilterBy'), extension: [{ url: 'filterParameter', valueString: 'class' }] },
    ],
    ...elements,
  });
  const query = [{ url: 'current', valueString: 'status=finished' }];

  test('loads, with extensions of either version', () => {
    const loaded = load(
      basic([
        { url: 'supportedInteraction', valueCode: 'create' },
        { url: 'queryCriteria', extension: query },
      ]),
    );
    expect(loaded).toMatchObject({ topic: { url: TOPIC, version: '2' }, warnings: [] });
    const changes = [[stay()], [stay({ status: 'planned' })], [stay(), stay()]];
    expect(changes.map((change) => firesOn(loaded, ...change))).toEqual([true, false, false]);
    expect(offeredFilters(loaded.topic.filters)).toEqual(['class']);
  });

  test.each([
    [basic([{ url: 'querycriteria', extension: query }]), /did you mean queryCriteria/],
    [basic([{ url: 'fhirPathCriteria' }]), /fhirPathCriteria/],
    [basic([{ url: 'resource', valueUri: 'Patient' }]), /resourceTrigger\.0\.resource/],
    [basic([], { modifierExtension: [{ url: `${OURS}/negated`, valueBoolean: true }] }), /is not understood/],
    [definition(), /no SubscriptionTopic, nor a Basic with that code/],
  ])('is refused where its meaning is in doubt (%#)', (content, message) => {
    expect(() => load(content)).toThrow(message);
  });
});

describe('a profile in the place of a type', () => {
  const onProfile = (trigger, elements) =>
    topic(
      { resource: PROFILE, ...trigger },
      { canFilterBy: [{ resource: PROFILE, filterParameter: 'code' }], ...elements },
    );

  test.each([
    [
      'its StructureDefinition',
      onProfile(),
      { 'a.json': { resourceType: 'StructureDefinition', url: PROFILE, type: 'List' } },
    ],
    ['rules.json', onProfile(), { 'rules.json': { profileTypes: { [PROFILE]: 'List' } } }],
    ['an include', onProfile({}, including(PROFILE, 'List:subject'))],
    ['a query', onProfile({ queryCriteria: { current: 'List?status=current' } })],
  ])('takes its type from %s', (_, content, beside) => {
    const { topic: loaded, warnings } = load(content, beside);
    expect([loaded.focusTypes, offeredFilters(loaded.filters), warnings]).toEqual([['List'], ['code'], []]);
  });

  test.each([
    onProfile(),
    onProfile({ queryCriteria: { current: 'Task?status=ready' } }, including(PROFILE, 'List:subject')),
  ])('is refused with the way to name it (%#)', (content) =>
    expect(() => load(content)).toThrow(`"profileTypes": { "${PROFILE}": "TYPE" }`),
  );
});

describe('filters', () => {
  test('without a resource, or with *, are offered on each type that has the parameter', () => {
    const loaded = load({
      ...topic(),
      resourceTrigger: [{ resource: 'Encounter' }, { resource: 'Device' }],
      canFilterBy: [{ resource: '*', filterParameter: 'class' }, { filterParameter: '_type' }],
    });
    const heard = (filter) =>
      [stay({ class: { code: 'IMP' } }), { resourceType: 'Device' }].map((each) => hears(loaded, filter, each));
    expect([loaded.warnings, heard('class=IMP'), heard('_type=Device')]).toEqual([[], [true, false], [false, true]]);
  });

  test('on patient are taken where subject is listed, and match no Group', () => {
    const loaded = load(topic({}, filtering('subject')));
    const heard = ['Patient/1', 'Group/1'].map((reference) =>
      hears(loaded, 'patient=1', stay({ subject: { reference } })),
    );
    expect(heard).toEqual([true, false]);
    const byNumberOnly = load(topic({}, filtering('subject')), {
      'rules.json': { identifierOnlyFilters: ['subject'] },
    });
    expect(offeredFilters(byNumberOnly.topic.filters)).toEqual(['subject:identifier', 'patient:identifier']);
  });

  test.each([{ comparator: ['gt', 'le'] }, { modifier: ['=', 'gt', 'le'] }])('keep to the prefixes of %j', (list) => {
    const loaded = load(topic({}, { canFilterBy: [{ filterParameter: 'length', ...list }] }));
    const heard = (filter) => hears(loaded, filter, stay({ length: { value: 3 } }));
    expect([loaded.warnings, ['length=gt2', 'length=le2', 'length=3'].map(heard)]).toEqual([[], [true, false, true]]);
    expect(() => heard('length=gt2,ne3')).toThrow('only these prefixes on length: eq, gt, le.');
  });

  test('name a listed modifier that is not served', () => {
    const { warnings } = load(
      topic({}, { canFilterBy: [{ filterParameter: 'patient', modifier: ['missing', 'in'] }] }),
    );
    expect(warnings).toEqual(['the filter patient is offered without in']);
  });

  test("come from a SearchParameter beside the topic, which replaces R4's only if it is named", () => {
    const own = (code) => ({
      resourceType: 'SearchParameter',
      url: `${OURS}/SearchParameter/${code}`,
      code,
      base: ['Encounter'],
      type: 'token',
      expression: "extension('urn:urgency')",
    });
    const beside = { 'urgency.json': own('urgency'), 'class.json': own('class') };
    const urgent = stay({ extension: [{ url: 'urn:urgency', valueCoding: { code: 'EM' } }] });
    const byName = load(topic({}, filtering('urgency', 'class')), beside);
    const byUrl = load(
      topic({}, { canFilterBy: [{ filterParameter: 'class', filterDefinition: own('class').url }] }),
      beside,
    );
    expect([byName.warnings, byUrl.warnings]).toEqual([[], []]);
    expect([
      hears(byName, 'urgency=EM', urgent),
      hears(byName, 'class=EM', urgent),
      hears(byUrl, 'class=EM', urgent),
    ]).toEqual([true, false, true]);
  });
});

describe('chains', () => {
  const names = ['subject.identifier', 'patient.gender', 'subject:Patient.birthdate'];
  const chained = () => load(topic({}, { ...filtering(...names), ...including('Encounter', 'Encounter:subject') }));
  const number = (value, system = 'pid') => ({ system, value });
  const anna = {
    resourceType: 'Patient',
    id: 'p',
    identifier: [number('1'), number('X', 'kv')],
    gender: 'female',
    birthDate: '1980',
  };
  const carried = { reference: 'Patient/p' };
  const absent = { reference: 'Patient/q' };

  test.each([
    ['patient.identifier=pid|1', carried, true],
    ['patient.identifier=pid|1', { reference: '#p' }, true],
    ['patient.identifier=pid|1', { identifier: number('1') }, true],
    ['patient.identifier=pid|1', { type: 'Group', identifier: number('1') }, false],
    ['patient.identifier=kv|X', { ...carried, identifier: number('1') }, true],
    ['patient.identifier=pid|2', carried, false],
    ['patient.identifier=pid|1', absent, false],
    // The reference and its target disagree on who is meant.
    ['patient.identifier=pid|1', { ...carried, identifier: number('2') }, false],
    ['patient.identifier=pid|2', { ...carried, identifier: number('2') }, false],
    ['patient.identifier=1,2', { ...carried, identifier: number('2') }, true],
    ['patient.gender:not=male', carried, true],
    ['patient.gender:not=male', absent, false],
    ['patient.gender:missing=true', absent, false],
    ['subject:Patient.birthdate=lt2000', carried, true],
    ['Encounter.patient.birthdate=gt2000', carried, false],
  ])('%s on %j matches: %s', (filter, subject, expected) => {
    expect(hears(chained(), filter, stay({ subject, contained: [anna] }), { 'Patient/p': anna })).toBe(expected);
  });

  test('refuse, by name, references that lead to the same numbers too often', () => {
    const crowded = { ...anna, identifier: Array.from({ length: 1000 }, (_, index) => number(String(index))) };
    const hearsWith = (count) => () =>
      hears(chained(), 'patient.identifier=pid|1', stay({ subject: Array(count).fill(carried) }), {
        'Patient/p': crowded,
      });
    expect(hearsWith(2)()).toBe(true);
    expect(() => evaluating(chained().topic, 'Encounter/e', hearsWith(101))).toThrow(/over 100000 identifiers/);
  });

  test('warn if the topic does not carry their target, and outlast retention for a deletion', () => {
    const loaded = load(topic({}, filtering('patient.identifier')));
    expect([chained().warnings, loaded.warnings]).toEqual([
      [],
      [expect.stringContaining('does not include Encounter:patient')],
    ]);
    expect(new Catalog([loaded.topic], []).stubOf(stay({ subject: carried }))).toHaveProperty('subject', carried);
  });
});

const KINDS = `${OURS}/ValueSet/kinds`;
const kinds = (elements) => ({ resourceType: 'ValueSet', url: KINDS, version: '1', ...elements });
const concepts = (...codes) => [{ system: 'urn:kind', concept: codes.map((code) => ({ code })) }];
const COMPOSED = kinds({ compose: { include: concepts('a', 'b'), exclude: concepts('b') } });
const ofKind = (code, system = 'urn:kind') => stay({ type: [{ coding: [{ system, code }] }] });

describe('value sets', () => {
  const EXPANDED = kinds({ expansion: { contains: [{ contains: [{ system: 'urn:kind', code: 'a' }] }] } });
  const stays = [ofKind('a'), ofKind('b'), ofKind('a', 'urn:other'), stay()];
  const triggers = [
    { queryCriteria: { current: `type:in=${KINDS}|1` } },
    { fhirPathCriteria: `%current.type.memberOf('${KINDS}')` },
  ];

  test.each(triggers)('decide %j', (trigger) => {
    for (const valueSet of [COMPOSED, EXPANDED]) {
      const loaded = load(topic(trigger), { 'kinds.json': valueSet });
      expect(stays.map((each) => firesOn(loaded, each))).toEqual([true, false, false, false]);
    }
  });

  test.each(triggers)('must be there and list their codes for %j', (trigger) => {
    expect(() => load(topic(trigger))).toThrow(/ValueSet \S+kinds\S* is not at hand/);
    const byRule = kinds({ compose: { include: [...concepts('a'), { system: 'urn:all' }] } });
    const onePage = kinds({ expansion: { ...EXPANDED.expansion, total: 2 } });
    for (const valueSet of [byRule, onePage]) {
      expect(() => load(topic(trigger), { 'kinds.json': valueSet })).toThrow(/does not list all its codes/);
    }
  });

  test("serve a subscriber's filter", () => {
    const loaded = load(topic({}, filtering('type')), { 'kinds.json': COMPOSED });
    expect(stays.map((each) => hears(loaded, `type:in=${KINDS}`, each))).toEqual([true, false, false, false]);
    expect(stays.map((each) => hears(loaded, `type:not-in=${KINDS}`, each))).toEqual([false, true, true, false]);
    expect(() => hears(loaded, `type:not-in=${KINDS}|2`, stay())).toThrow(`must be one of ${KINDS}.`);
  });
});

describe('slips', () => {
  const query = { previous: 'status=planned', current: 'status=finished' };

  test.each([
    { querycriteria: query },
    { fhirpathCriteria: 'false' },
    { criteria: 'status=finished' },
    { current: 'status=finished' },
    { supportedInteractions: ['create'] },
    { queryCriteria: { previus: query.previous, current: query.current } },
    { queryCriteria: { ...query, requireboth: true } },
    { queryCriteria: { ...query, resultforCreate: 'test-passes' } },
  ])('%j changes when the topic fires, and stops the start', (trigger) => {
    expect(() => load(topic(trigger))).toThrow(/is unknown.*changes when the topic fires/);
  });

  test.each([
    topic({ querycriteria: query, fhirPathCriteria: 'false' }),
    topic({ queryCriteria: query, querycriteria: query }),
    topic({ supportedInteractions: ['create', 'update', 'delete'] }),
    topic({ queryCriteria: { ...query, requireboth: false } }),
    topic({ supportedInteraction: ['update'], queryCriteria: { ...query, resultforCreate: 'test-passes' } }),
    topic({ descripton: 'Any stay' }),
    topic({}, { canfilterby: [] }),
    topic({}, { eventTrigger: 'A01' }),
    topic({}, { eventTrigger: [{ resource: PROFILE }] }),
  ])('%j is only a warning', (content) => {
    expect(load(content).warnings).toHaveLength(1);
  });

  test.each([
    { queryCriteria: { previous: 'status:not=completed', current: 'status=completed,finished' } },
    { fhirPathCriteria: "%current.status = 'completed'" },
  ])('a code that R4 lacks is a warning in %j', (trigger) => {
    expect(load(topic(trigger)).warnings).toEqual([
      expect.stringMatching(/Encounter\.status is never completed.*finished/),
    ]);
  });
});

test('a running broker relays events, follows chains, and lists its topics', async () => {
  const RELAYED = `${OURS}/SubscriptionTopic/result`;
  const files = {
    'kinds.json': COMPOSED,
    'own.json': topic(
      { queryCriteria: { current: `type:in=${KINDS}` } },
      {
        canFilterBy: [
          { filterParameter: 'patient.identifier' },
          { filterParameter: 'date', modifier: ['ge'] },
          { filterParameter: '_in' },
        ],
        ...including('Encounter', 'Encounter:patient'),
      },
    ),
    'relayed.json': {
      resourceType: 'SubscriptionTopic',
      url: RELAYED,
      eventTrigger: [{ event: { text: 'A result is ready' }, resource: 'ClaimResponse' }],
      ...filtering('patient.gender'),
    },
  };
  const settings = { BROKER_TOPICS_DIR: folderOf(files) };
  const [broker, ward, payer] = await Promise.all([startBroker(settings), startReceiver(), startReceiver()]);
  const subscriber = await broker.as('subscriber');

  await subscriber.subscribe(ward, {
    topic: TOPIC,
    filters: ['patient.identifier=7&date=ge2026-03-01T10:00:00 01:00'],
  });
  await broker.store({ resourceType: 'Patient', id: 'p', identifier: [{ value: '7' }] });
  for (const [id, patient, end] of [
    ['early', 'p', '2025'],
    ['other', 'q', '2027'],
    ['wanted', 'p', '2027'],
  ]) {
    await broker.store({ ...ofKind('a'), id, subject: { reference: `Patient/${patient}` }, period: { end } });
  }
  await ward.event(1);
  expect(ward.foci()).toEqual(['wanted']);
  expect(
    await subscriber.post('/fhir/Subscription', subscription(ward.url, { topic: TOPIC, filters: ['date=gestern'] })),
  ).toMatchObject({
    status: 422,
    message: expect.stringContaining('A date must exist'),
  });

  await subscriber.subscribe(payer, { topic: RELAYED, content: 'id-only', filters: ['patient.gender=female'] });
  const result = (id) => ({ resourceType: 'ClaimResponse', id, patient: { reference: `Patient/${id}` } });
  await broker.store(result('written'));
  for (const gender of ['male', 'female']) {
    const bundle = notification([
      { focus: result(gender), context: [{ resourceType: 'Patient', id: gender, gender }] },
    ]);
    await broker.ok('POST', '/fhir/$relay', JSON.stringify(bundle).replace(MAIA_TOPIC, RELAYED));
  }
  await payer.event(1);
  expect(payer.foci()).toEqual(['female']);
  expect(await subscriber.ok('GET', '/fhir/ClaimResponse/female')).toEqual(result('female'));

  const { id, ...lookalike } = { ...definition(), code: CODE };
  expect((await broker.post('/fhir/Basic', lookalike)).status).toBe(201);
  const search = `/fhir/Basic?code=${encodeURIComponent('http://hl7.org/fhir/fhir-types|SubscriptionTopic')}`;
  const { entry, total } = await subscriber.ok('GET', search);
  const pathOf = (url) => url.slice(broker.url.length);
  const urls = [];
  for (const { fullUrl, resource } of entry) {
    expect(await subscriber.ok('GET', pathOf(fullUrl))).toEqual(resource);
    expect(r4Errors(resource)).toEqual([]);
    const again = load(resource);
    expect(again.topic.basic).toEqual(resource);
    urls.push(again.topic.url);
    if (again.topic.url === MAIA_TOPIC) expect(offeredFilters(again.topic.filters)).toContain('severity');
    if (again.topic.url !== TOPIC) continue;
    expect([again.warnings, firesOn(again, ofKind('a')), firesOn(again, ofKind('b'))]).toEqual([[], true, false]);
    expect(() => hears(again, 'date=lt2026', stay())).toThrow(/only these prefixes/);
  }
  expect([total, urls]).toEqual([4, expect.arrayContaining([MAIA_TOPIC, TOPIC, RELAYED])]);

  const first = await subscriber.ok('GET', `${search}&_count=3`);
  const second = await subscriber.ok('GET', pathOf(first.link.find(({ relation }) => relation === 'next').url));
  expect([...first.entry, ...second.entry]).toEqual(entry);
  expect((await subscriber.ok('GET', `${search}&url=${MAIA_TOPIC}|1.0.0`)).total).toBe(1);
  const refused = [
    subscriber.get('/fhir/Basic?code=rule'),
    broker.put(entry[0].resource),
    broker.send('DELETE', pathOf(entry[0].fullUrl)),
  ];
  expect((await Promise.all(refused)).map(({ status }) => status)).toEqual([400, 409, 409]);
});

test('a trigger on a changed value takes a result such as <2, and does not guess at its order', () => {
  const onValue = (fhirPathCriteria) => load(topic({ resource: 'Observation', fhirPathCriteria }));
  const result = (value, comparator) => ({
    resourceType: 'Observation',
    valueQuantity: { value, ...(comparator && { comparator }), system: 'http://unitsofmeasure.org', code: 'mg' },
  });
  const changed = onValue('%previous.value != %current.value and %current.value.system = %ucum');
  const before = [result(2, '<'), result(2), result(2, '>'), result(1, '<')];
  expect(before.map((previous) => firesOn(changed, result(2, '<'), previous))).toEqual([false, true, true, true]);
  expect(firesOn(changed, result(2), result(2, '<'))).toBe(true);
  expect(() => firesOn(onValue("%current.value > 1 'mg'"), result(2, '<'))).toThrow();
});
