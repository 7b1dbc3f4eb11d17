import { indexStructureDefinitionBundle, validateResource } from '@medplum/core';
import { readJson } from '@medplum/definitions';
import { parameter } from './receiver.js';
import { BP } from './samples.js';

indexStructureDefinitionBundle(readJson('fhir/r4/profiles-types.json'));
indexStructureDefinitionBundle(readJson('fhir/r4/profiles-resources.json'));

/** `ras-2` evaluates to empty on a prediction without a probability, which Medplum takes for a failure. */
function isExempt({ details }, resource) {
  return details?.text?.includes('ras-2') && !JSON.stringify(resource).includes('"probability');
}

/** Errors by @medplum/core's R4 validation. */
export function r4Errors(resource) {
  try {
    validateResource(structuredClone(resource));
    return [];
  } catch (error) {
    const errors = error.outcome.issue.filter((issue) => issue.severity === 'error' && !isExempt(issue, resource));
    return errors.map(({ details, expression }) => `${expression}: ${details.text}`);
  }
}

const isAbsolute = (url) => /^(https?:\/\/|urn:uuid:)/.test(url) && !url.includes('/_history/');

/** The Backport guide's rules for a history bundle that this one breaks. */
export function backportErrors(bundle) {
  const [first, ...rest] = bundle.entry;
  const status = first.resource;
  if (status?.resourceType !== 'Parameters') return ['the first entry is the status'];
  const type = parameter(status, 'type')?.valueCode;
  const count = parameter(status, 'events-since-subscription-start')?.valueString;
  const subscription = parameter(status, 'subscription')?.valueReference.reference ?? '';
  const events = status.parameter
    .filter(({ name }) => name === 'notification-event')
    .map(({ part }) => ({ parameter: part }));
  const references = events.flatMap((event) => event.parameter.flatMap((part) => part.valueReference?.reference ?? []));
  const urls = rest.map(({ fullUrl }) => fullUrl);
  const rules = {
    'it is a history with id and timestamp': bundle.type === 'history' && bundle.id && bundle.timestamp,
    'every entry has an absolute fullUrl': bundle.entry.every(({ fullUrl }) => isAbsolute(fullUrl ?? '')),
    'every entry has a relative GET and a 200': bundle.entry.every(
      ({ request, response }) =>
        request?.method === 'GET' && !request.url.includes('://') && response?.status === '200',
    ),
    'the status has its profile': status.meta?.profile.includes(`${BP}backport-subscription-status-r4`),
    'the status is a urn:uuid, requested by $status':
      first.fullUrl?.startsWith('urn:uuid:') &&
      isAbsolute(subscription) &&
      subscription.endsWith(`/${first.request?.url.replace('/$status', '')}`),
    'a handshake says requested': type !== 'handshake' || parameter(status, 'status').valueCode === 'requested',
    'only event bundles have events':
      ['event-notification', 'query-event'].includes(type) || events.length + rest.length === 0,
    'numbers are strings':
      /^\d+$/.test(count) && events.every((event) => /^\d+$/.test(parameter(event, 'event-number').valueString)),
    "a notification's count is its event's number":
      type !== 'event-notification' ||
      (events.length === 1 && parameter(events[0], 'event-number').valueString === count),
    'every event has a timestamp': events.every((event) => parameter(event, 'timestamp')?.valueInstant),
    'references and entries agree':
      references.every((url) => urls.includes(url)) && urls.every((url) => references.includes(url)),
    'each resource stands once': new Set(urls).size === urls.length,
  };
  return Object.keys(rules).filter((rule) => !rules[rule]);
}
