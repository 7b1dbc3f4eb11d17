// Resources with the traits of German guides pass through a topic unchanged, from either format to either.
import { expect, test } from 'vitest';
import { readJson, writeJson } from '../../src/fhir/json.js';
import { readXml } from '../../src/fhir/xml/read.js';
import { writeXml } from '../../src/fhir/xml/write.js';
import { isPatientRelated } from '../../src/search/parameters.js';
import { startBroker, tempFile, tempFolder } from '../support/broker.js';
import { startReceiver } from '../support/receiver.js';
import { subscription } from '../support/samples.js';

const XML = 'application/fhir+xml';
const TOPIC = 'https://klinikum.example/fhir/SubscriptionTopic/all';
const extended = (url, valueString) => ({ extension: [{ url, valueString }] });
const exact = (digits) => readJson(`{"value":${digits},"unit":"Cel"}`);

const message = (eventUri) => ({
  resourceType: 'Bundle',
  type: 'message',
  entry: [
    {
      fullUrl: 'urn:uuid:00000000-0000-4000-8000-000000000001',
      resource: {
        resourceType: 'MessageHeader',
        id: 'head',
        eventUri,
        source: { endpoint: 'urn:ward' },
        focus: [{ reference: 'urn:uuid:00000000-0000-4000-8000-000000000002' }],
      },
    },
    {
      fullUrl: 'urn:uuid:00000000-0000-4000-8000-000000000002',
      resource: { resourceType: 'Binary', contentType: 'application/x-recare-encrypted-data', data: 'q83v+/8=' },
    },
  ],
});

const RESOURCES = [
  {
    resourceType: 'Patient',
    name: [{ family: 'von Ähren', _family: extended('urn:own-prefix', 'von') }],
    _birthDate: extended('urn:data-absent-reason', 'unknown'),
    address: [{ line: ['Hof', 'Weg 1'], _line: [null, extended('urn:house-number', '1')] }],
  },
  {
    resourceType: 'Account',
    identifier: [{ type: { coding: [{ code: 'AN' }] }, value: '007' }],
    status: 'active',
    coverage: [{ extension: [{ url: 'urn:billing', ...extended('kind', 'DRG') }], coverage: { display: 'GKV' } }],
  },
  {
    resourceType: 'Specimen',
    parent: [{ reference: 'Specimen/first' }],
    processing: [{ extension: [{ url: 'urn:kept-at', valueRange: { low: exact('-85.0'), high: exact('-60.00') } }] }],
  },
  message('urn:discharge'),
];

test('each reaches a subscriber of either format as it was sent, a Bundle too', async () => {
  const folder = tempFolder();
  const resourceTrigger = RESOURCES.map(({ resourceType }) => ({ resource: resourceType }));
  const canFilterBy = ['message', 'message.event'].map((filterParameter) => ({ filterParameter }));
  tempFile('all.json', { resourceType: 'SubscriptionTopic', url: TOPIC, resourceTrigger, canFilterBy }, folder);
  const broker = await startBroker({ BROKER_TOPICS_DIR: folder });
  const [jsonEhr, xmlEhr, choosy] = [await startReceiver(), await startReceiver(), await startReceiver()];
  await broker.subscribe(jsonEhr, { topic: TOPIC });
  const inXml = subscription(xmlEhr.url, { topic: TOPIC });
  inXml.channel.payload = XML;
  await broker.reaches((await broker.ok('POST', '/fhir/Subscription', inXml)).id, 'active');
  const filters = ['message.event=urn:discharge', 'message=MessageHeader/head'];
  const filtered = await broker.subscribe(choosy, { topic: TOPIC, filters });

  let number = 0;
  for (const resource of RESOURCES) {
    const bodies = { 'application/fhir+json': writeJson(resource), [XML]: writeXml(resource).text };
    for (const [type, body] of Object.entries(bodies)) {
      await broker.ok('POST', `/fhir/${resource.resourceType}`, body, { 'content-type': type, accept: 'text/json' });
      number += 1;
      const [json, xml] = [await jsonEhr.event(number), await xmlEhr.event(number)];
      for (const { entry } of [readJson(json.text), readXml(Buffer.from(xml.text)).resource])
        expect(entry[1].resource).toEqual({ ...resource, id: expect.any(String), meta: expect.any(Object) });
    }
  }
  await broker.ok('POST', '/fhir/Bundle', message('urn:admission'));
  expect(await broker.count(filtered)).toBe(2);
  expect(isPatientRelated('Bundle')).toBe(true);
});
