// Turns a route's answer, which is always made as JSON, into XML for a client that has asked for that.
import { randomUUID } from 'node:crypto';
import { FHIR_JSON, FHIR_XML } from '../fhir/backport.js';
import { objectOf, readOwnJson } from '../fhir/json.js';
import type { Finding } from '../fhir/outcome.js';
import type { Steps } from '../fhir/steps.js';
import { MORE_IN_TAGS, writingXml } from '../fhir/xml/write.js';
import type { Reply } from './route.js';
import { withWarnings } from './warning-header.js';

export function* asXml(reply: Reply, onLosses?: (losses: Finding[]) => void): Steps<Reply> {
  const { body, type = FHIR_JSON } = reply;
  if (body === undefined || type !== FHIR_JSON) return reply;
  const resource = objectOf(typeof body === 'string' ? readOwnJson(body) : body);
  // FHIR's XML allows no empty element, so a resource that has only its type, such as an empty Parameters, gets an id.
  const isEmpty = Object.values(resource).filter((value) => value !== undefined).length === 1;
  const { text, losses } = yield* writingXml(isEmpty ? { ...resource, id: randomUUID() } : resource);
  if (losses.length > 0) onLosses?.(losses);
  return withWarnings(
    { ...reply, type: FHIR_XML, body: text },
    losses.map(({ message }) => message),
    MORE_IN_TAGS,
  );
}
