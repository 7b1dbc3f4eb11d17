// The Subscription that the broker asks an upstream for, and how it knows its own among everybody's.
import { hashToken } from '../../../access/tokens.js';
import { backport, FHIR_JSON } from '../../../fhir/backport.js';
import { type JsonObject, objectOf, objectsOf, textOf } from '../../../fhir/json.js';
import { listOf } from '../../../fhir/tidy.js';
import { HEARTBEAT_SECONDS } from './continuity.js';

const REASON = 'Relay of maia-broker';

/** How the upstream is to call the broker. */
export interface Callback {
  publicUrl: string;
  secret: string;
}

/** The header is masked on reading, so the reason shows which secret it holds. */
function reasonOf({ secret }: Callback): string {
  return `${REASON} ${hashToken(`reason ${secret}`).slice(0, 16)}`;
}

function relayUrl({ publicUrl }: Callback): string {
  return `${publicUrl}/fhir/$relay`;
}

/** A bundle need not name its topic. */
function endpointOf(callback: Callback, topic: string): string {
  return `${relayUrl(callback)}?topic=${encodeURIComponent(topic)}`;
}

export function wantedSubscription(callback: Callback, topic: string, profile: string | undefined): JsonObject {
  return {
    resourceType: 'Subscription',
    meta: { profile: [profile ?? backport('backport-subscription')] },
    status: 'requested',
    reason: reasonOf(callback),
    criteria: topic,
    channel: {
      extension: [{ url: backport('backport-heartbeat-period'), valueUnsignedInt: HEARTBEAT_SECONDS }],
      type: 'rest-hook',
      endpoint: endpointOf(callback, topic),
      payload: FHIR_JSON,
      _payload: { extension: [{ url: backport('backport-payload-content'), valueCode: 'full-resource' }] },
      header: [`Authorization: Bearer ${callback.secret}`],
    },
  };
}

/**
 * HAPI FHIR takes a subscription to a topic only if it names the guide's own profile and has a filter. This one matches
 * everything. Filters that seem to, such as `_id:missing=false`, break HAPI's matching for all its subscribers.
 */
export function withMatchAllFilter(subscription: JsonObject, focusType: string): JsonObject {
  const profiles = new Set([...listOf(objectOf(subscription.meta).profile), backport('backport-subscription')]);
  return {
    ...subscription,
    meta: { profile: [...profiles] },
    _criteria: { extension: [{ url: backport('backport-filter-criteria'), valueString: `${focusType}?` }] },
  };
}

export function hasHeartbeatPeriod({ channel }: JsonObject): boolean {
  return objectsOf(objectOf(channel).extension).some(({ url }) => url === backport('backport-heartbeat-period'));
}

export function hasOurSecret({ reason }: JsonObject, callback: Callback): boolean {
  return reason === reasonOf(callback);
}

function callsUs({ channel }: JsonObject, callback: Callback): boolean {
  return textOf(objectOf(channel).endpoint)?.split('?')[0]?.replace('%24', '$') === relayUrl(callback);
}

/** Either the secret or the URL may have changed. One that a person made is not ours, even if it calls us. */
export function isOurs(found: JsonObject, callback: Callback): boolean {
  return hasOurSecret(found, callback) || (callsUs(found, callback) && String(found.reason).startsWith(REASON));
}

export function isUpToDate(found: JsonObject, callback: Callback): boolean {
  return hasOurSecret(found, callback) && callsUs(found, callback);
}

/** From a reference or a Location, absolute or not. */
export function subscriptionIdIn(reference: string | undefined): string | undefined {
  return /(?:^|\/)Subscription\/([\w.-]{1,64})(?:\/_history\/[^/]+)?$/.exec(reference ?? '')?.[1];
}
