// What HL7's validator has found, held without Java. test/interop/hapi-client.test.ts gives it the same samples.
import { expect, test } from 'vitest';
import { leastOf } from '../../src/fhir/least-resource.js';
import { checkStructure } from '../../src/fhir/structure.js';
import { readXml } from '../../src/fhir/xml/read.js';
import { startBroker, tempFile, tempFolder } from '../support/broker.js';
import { PACK } from '../support/isik.js';
import { answersOfRoutes, publishableTypes, testsOfTypes } from '../support/made-resources.js';

const OWN_FUNCTION = /refersTo|localId|resembles|extensionsSaying/;

test('every FHIR route answers with the structure of R4, and with nothing empty', async () => {
  const { samples, unsampled } = await answersOfRoutes();
  expect(unsampled).toEqual([]);
  for (const { name, text } of samples) {
    const resource = text.startsWith('<') ? readXml(Buffer.from(text)).resource : JSON.parse(text);
    expect.soft(checkStructure(resource), name).toEqual([]);
    expect.soft(text, name).not.toMatch(/<(\w+)( xmlns="[^"]*")?(\/>|><\/\1>)/);
    const versions = (resource.entry ?? []).flatMap((each) =>
      each.fullUrl ? each.fullUrl + each.resource?.meta?.versionId : [],
    );
    expect.soft(versions, name).toEqual([...new Set(versions)]);
  }
});

test('a test event of any type has what R4 requires, and a real code wherever R4 fixes the codes', async () => {
  const types = publishableTypes();
  expect(types).toHaveLength(144);
  for (const resourceType of types) {
    const resource = { resourceType, ...leastOf(resourceType) };
    expect.soft(checkStructure(resource), resourceType).toEqual([]);
    expect.soft(JSON.stringify(resource), resourceType).not.toMatch(/"_(status|intent|kind|mode)"/);
  }
  const sent = (await testsOfTypes(['Encounter', 'Appointment'])).filter(({ name }) => name.startsWith('json'));
  expect(sent.map(({ text }) => JSON.parse(text).entry[1].resource)).toMatchObject([
    { status: 'unknown' },
    { status: 'proposed', participant: [{ actor: {}, status: 'accepted' }] },
  ]);
});

test("no published topic has a function of the broker's own", async () => {
  const folder = tempFolder();
  const url = 'https://klinikum.example/fhir/SubscriptionTopic/own';
  const expressions = {
    who: "Encounter.subject.where(refersTo('Patient')).localId()",
    part: 'Encounter.partOf.localId()',
    marked: "extensionsSaying('urgent').value",
  };
  const topic = {
    resourceType: 'SubscriptionTopic',
    url,
    contained: Object.entries(expressions).map(([code, expression]) => {
      return { resourceType: 'SearchParameter', id: code, code, base: ['Encounter'], type: 'token', expression };
    }),
    resourceTrigger: [{ resource: 'Encounter', fhirPathCriteria: "%current.status.resembles('finished')" }],
    canFilterBy: Object.keys(expressions).map((filterParameter) => ({ filterParameter })),
  };
  tempFile('own.json', topic, folder);
  const broker = await startBroker({ ...PACK, BROKER_TOPICS_DIR: folder });
  expect((await broker.get('/fhir/Basic')).text).not.toMatch(OWN_FUNCTION);

  const { resource } = (await broker.ok('GET', `/fhir/Basic?url=${url}`)).entry[0];
  const withheld = { extension: [{ valueCode: 'unsupported' }] };
  expect(resource.contained).toMatchObject([
    { expression: 'Encounter.subject.resolve().ofType(Patient).id' },
    { expression: 'Encounter.partOf.resolve().id' },
    { _expression: withheld },
  ]);
  const trigger = resource.extension.find((each) => each.url.endsWith('.resourceTrigger'));
  expect(trigger.extension.at(-1)).toMatchObject({ url: 'fhirPathCriteria', _valueString: withheld });

  // A broker that took it without its criteria would fire on every write.
  const copy = tempFolder();
  tempFile('own.json', resource, copy);
  await expect(startBroker({ BROKER_TOPICS_DIR: copy })).rejects.toThrow(/fhirPathCriteria/);
});
