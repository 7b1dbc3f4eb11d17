import { sample } from '../../cli/samples.js';

export const SD = 'https://tiplu.de/fhir/maia/StructureDefinition/';
export const BP = 'http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition/';
export const MAIA_TOPIC = 'https://tiplu.de/fhir/maia/SubscriptionTopic/maia-alert-accepted';
export const MERGE_TOPIC = 'https://gematik.de/fhir/isik/SubscriptionTopic/patient-merge';

export const definition = () => sample('definition');
export const device = () => sample('device');

export function evaluation(id, review = 'open', change = () => {}) {
  const resource = { ...sample('evaluation'), id };
  resource.extension[0].valueCoding.code = review;
  change(resource);
  return resource;
}

export function subscription(endpoint, options = {}) {
  const { heartbeat, timeout, filters, header, topic, content, ...elements } = options;
  const resource = { ...sample('subscription'), ...elements };
  const { channel } = resource;
  const timing = Object.entries({ 'backport-heartbeat-period': heartbeat, 'backport-timeout': timeout })
    .filter(([, value]) => value !== undefined)
    .map(([name, valueUnsignedInt]) => ({ url: BP + name, valueUnsignedInt }));
  channel.endpoint = endpoint;
  channel.extension = timing.length > 0 ? timing : undefined;
  if (header) channel.header = header;
  if (content) channel._payload.extension[0].valueCode = content;
  if (topic) Object.assign(resource, { criteria: topic, meta: undefined });
  if (filters)
    resource._criteria = {
      extension: filters.map((valueString) => ({ url: `${BP}backport-filter-criteria`, valueString })),
    };
  return resource;
}

export function survivor(id, replaced, elements = {}) {
  const link = replaced.map((value) => ({ type: 'replaces', other: { identifier: { system: 'urn:pid', value } } }));
  return { resourceType: 'Patient', id, active: true, link: link.length > 0 ? link : undefined, ...elements };
}

export const upTo = (count, from = 1) => Array.from({ length: count - from + 1 }, (_, index) => from + index);
