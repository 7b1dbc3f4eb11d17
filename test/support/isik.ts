import { startBroker } from './broker.js';
import { parameter, startReceiver } from './receiver.js';
import { subscription } from './samples.js';

export const ISIK = 'https://gematik.de/fhir/isik/SubscriptionTopic/';
export const PACK = { BROKER_TOPIC_PACKS: 'isik' };

export const onIsik = (endpoint, code, ...filters) =>
  subscription(endpoint, { topic: ISIK + code, content: 'id-only', filters: filters.length > 0 ? filters : undefined });

export const observation = (id, elements = {}) => ({
  resourceType: 'Observation',
  id,
  status: 'final',
  code: { coding: [{ system: 'http://loinc.org', code: '2160-0' }] },
  subject: { reference: 'Patient/p' },
  effectiveDateTime: '2026-12-01T08:00:00Z',
  ...elements,
});

export function encounter(id, replaced = [], type = 'replaces') {
  const extension = replaced.map((other) => ({
    url: 'http://hl7.org/fhir/StructureDefinition/encounter-recordLinkage',
    extension: [
      { url: 'other', valueReference: typeof other === 'string' ? { reference: `Encounter/${other}` } : other },
      { url: 'type', valueCode: type },
    ],
  }));
  return {
    resourceType: 'Encounter',
    id,
    extension: extension.length > 0 ? extension : undefined,
    identifier: [{ system: 'urn:case', value: `F-${id}` }],
    status: 'in-progress',
    class: { code: 'IMP' },
  };
}

/** Each event of a bundle, as the names of its focus and its context. */
export function namedIn(bundle) {
  const events = bundle.entry[0].resource.parameter.filter(({ name }) => name === 'notification-event');
  return events.map(({ part }) =>
    part.flatMap(({ valueReference }) => valueReference?.reference.split('/fhir/')[1] ?? []).join(' '),
  );
}

/** A broker with the pack on. `listen` subscribes, and gives a way to list what that subscription has been told. */
export async function startIsik(settings) {
  const [broker, ehr] = await Promise.all([startBroker({ ...PACK, ...settings }), startReceiver()]);
  const listenAs =
    (client) =>
    async (code, ...filters) => {
      const { id } = await client.ok('POST', '/fhir/Subscription', onIsik(ehr.url, code, ...filters));
      const told = async () => namedIn(await client.ok('GET', `/fhir/Subscription/${id}/$events`));
      const isOwn = ({ parameters }) => parameter(parameters, 'subscription').valueReference.reference.endsWith(id);
      return Object.assign(told, { id, arrived: () => ehr.events().filter(isOwn) });
    };
  return { broker, ehr, listenAs, listen: listenAs(broker) };
}
