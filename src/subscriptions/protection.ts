// What becomes of a subscription's encryption key and OAuth2 client: when they are set, read, and written past.
import { isDeepStrictEqual } from 'node:util';
import { type JsonObject, objectOf, objectsOf } from '../fhir/json.js';
import { conflict, type Finding, warning } from '../fhir/outcome.js';
import { listOf } from '../fhir/tidy.js';
import type { Definition, StatePatch, Subscription } from '../store/subscriptions/subscription.js';
import type { SubscriptionUpdate } from '../store/subscriptions/subscriptions.js';
import { MASK } from './headers.js';
import { requestHandshake, RETRY_NOW } from './lifecycle.js';

const TAG_SYSTEM = 'urn:maia-broker:protection';

export type Protection = Pick<Definition, 'encryptionKey' | 'oauth'>;

export function isProtectedAlike(a: Protection, b: Protection): boolean {
  return isDeepStrictEqual(a.oauth, b.oauth) && isDeepStrictEqual(a.encryptionKey, b.encryptionKey);
}

/** How a read shows them: enough to tell which is set, and nothing with which to use it. */
export function protectionTags({ encryptionKey, oauth }: Protection): JsonObject[] {
  const displays = {
    encrypted: encryptionKey && `Key ${encryptionKey.kid}`,
    oauth:
      oauth && `Client ${oauth.id} at ${new URL(oauth.tokenUrl).origin}, ${oauth.assertion ? 'key' : 'secret'} ${MASK}`,
  };
  return Object.entries(displays).flatMap(([code, display]) => (display ? { system: TAG_SYSTEM, code, display } : []));
}

function isOurs(tag: unknown): boolean {
  return objectOf(tag).system === TAG_SYSTEM;
}

/** These tags are the broker's to give, so none that is written is stored. */
export function withoutProtectionTags(resource: JsonObject): JsonObject {
  const { tag, ...meta } = objectOf(resource.meta);
  const tags = listOf(tag);
  if (!tags.some(isOurs)) return resource;
  const others = tags.filter((each) => !isOurs(each));
  return { ...resource, meta: { ...meta, tag: others.length > 0 ? others : undefined } };
}

/** For a Subscription that was copied from another, whose writer may think that its protection came along. */
export function aboutUnfoundedTags(resource: JsonObject, protection: Protection): Finding[] {
  const codes = protectionTags(protection).map(({ code }) => code);
  const written = objectsOf(listOf(objectOf(resource.meta).tag)).filter(isOurs);
  if (written.every(({ code }) => codes.includes(code))) return [];
  const message = `A tag of ${TAG_SYSTEM} is dropped, and has no effect: only $set-encryption-key and $set-oauth set what it stands for.`;
  return [warning('not-supported', message, 'Subscription.meta.tag')];
}

export function aboutReplacedHeader({ oauth, headers }: Pick<Definition, 'oauth' | 'headers'>): Finding[] {
  if (!oauth || !headers.some(([name]) => name.toLowerCase() === 'authorization')) return [];
  const message =
    'The Authorization header in channel.header is not sent while OAuth2 is set: the token takes its place.';
  return [warning('conflict', message, 'Subscription.channel.header')];
}

/** What a write of the Subscription keeps. A token goes only where it was meant to go, while a key guards any way. */
export function keptProtection(stored: Protection | undefined, keepsOrigin: boolean, findings: Finding[]): Protection {
  if (stored?.oauth && !keepsOrigin) {
    const message =
      "The endpoint's origin has changed, so the OAuth2 credentials are removed. Call $set-oauth again if the new endpoint needs them.";
    findings.push(warning('security', message, 'Subscription.channel.endpoint'));
  }
  return { encryptionKey: stored?.encryptionKey, oauth: keepsOrigin ? stored?.oauth : undefined };
}

/** The change may be what the endpoint has been waiting for, so whatever has failed is tried again at once. */
function freshStart({ status, errorReason }: Subscription, change: Protection, now: number): StatePatch {
  if (status === 'error') return errorReason === 'gone' ? {} : requestHandshake(now);
  // A handshake that is under way lacks the token, and its 401 must not count.
  if (status === 'requested' && 'oauth' in change) return requestHandshake(now);
  return status === 'active' ? RETRY_NOW : {};
}

/** `change` has one of the two, which is undefined for its removal. */
export function afterProtecting(stored: Subscription, change: Protection, now: number): SubscriptionUpdate {
  if (change.oauth && stored.definition.channelType === 'websocket')
    throw conflict('A websocket subscription has no endpoint, and so no request that could carry a token.');
  const definition = { ...stored.definition, ...change };
  const isSame = isProtectedAlike(definition, stored.definition);
  // Storing a definition makes every process index it anew.
  return { patch: freshStart(stored, change, now), definition: isSame ? undefined : definition };
}
