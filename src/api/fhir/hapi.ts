// What the broker does for HAPI FHIR's own subscriptions, which call it in ways that no other sender does.
import { objectOf } from '../../fhir/json.js';
import { bareTag, problem, Refusal } from '../../fhir/outcome.js';
import type { Call } from '../route.js';

const USE_THE_WATCHER =
  "If this request comes from a rest-hook subscription on HAPI FHIR, use the watcher instead: set BROKER_WATCH_URL to HAPI's base. " +
  "HAPI puts its own version into If-Match, which is not the broker's. Stripping version ids is no remedy: " +
  'HAPI sends versions out of order, so an old one would raise a second alert.';

/** Its server and its client library give the same name. */
export function isFromHapi(call: Call): boolean {
  return call.header('user-agent')?.includes('HAPI-FHIR/') ?? false;
}

/** A rest-hook copies a resource with the version that it has on its own server, and names that in `If-Match`. */
export function withAdviceOnRestHooks(error: unknown, call: Call, body: unknown): unknown {
  const { 'If-Match': ifMatch } = call.preconditions;
  if (!(error instanceof Refusal) || error.status !== 412 || ifMatch === undefined) return error;
  const mayBeRestHook = isFromHapi(call) || objectOf(objectOf(body).meta).versionId === bareTag(ifMatch);
  // HAPI logs only the first issue.
  return mayBeRestHook ? new Refusal(412, [problem('conflict', `${error.message} ${USE_THE_WATCHER}`)]) : error;
}
