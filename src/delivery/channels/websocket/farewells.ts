// What a client is told when a bind is refused or a binding ends: a close code, an issue type, and the reason in words.
import type { Finding } from '../../../fhir/outcome.js';
import type { Ending } from '../../../store/bindings/endings.js';
import { ENDING_TEXTS } from '../../../subscriptions/binding.js';

/** RFC 6455's, and two from the range that it leaves to applications. */
export const CLOSE = { goingAway: 1001, policy: 1008, fault: 1011, tryLater: 1013, takenOver: 4409, gone: 4410 };

export interface Farewell {
  /** One word, for the metrics. */
  reason: string;
  code: number;
  issue: Finding['code'];
  /** A close frame has room for 123 bytes. */
  text: string;
}

const ENDING_CODES: Record<Ending, [code: number, issue: Finding['code']]> = {
  closed: [CLOSE.tryLater, 'transient'],
  silent: [CLOSE.policy, 'timeout'],
  stopping: [CLOSE.goingAway, 'transient'],
  lapsed: [CLOSE.tryLater, 'transient'],
  expired: [CLOSE.policy, 'expired'],
  revoked: [CLOSE.policy, 'login'],
  'taken-over': [CLOSE.takenOver, 'conflict'],
  deleted: [CLOSE.gone, 'deleted'],
  'rest-hook': [CLOSE.gone, 'not-supported'],
};

/** Without an id, it is about the whole socket. */
export function farewellFor(ending: Ending, id?: string): Farewell {
  const [code, issue] = ENDING_CODES[ending];
  const what = id === undefined ? 'Nothing is bound any more' : `Subscription/${id} is no longer bound`;
  return { reason: ending, code, issue, text: `${what}, since ${ENDING_TEXTS[ending]}.` };
}

function refusal(reason: string, code: number, issue: Finding['code'], text: string): Farewell {
  return { reason, code, issue, text };
}

export const REFUSALS = {
  unreadable: refusal('unreadable', CLOSE.policy, 'invalid', 'The only message is "bind-with-token TOKEN".'),
  badToken: refusal('bad-token', CLOSE.policy, 'login', 'The binding token is unknown, expired or revoked.'),
  noBind: refusal('no-bind', CLOSE.policy, 'timeout', 'No "bind-with-token TOKEN" has come in time.'),
  flood: refusal('flood', CLOSE.policy, 'throttled', 'Too many messages have come on this socket.'),
  crowded: refusal('crowded', CLOSE.tryLater, 'throttled', 'Too many sockets wait for their bind; connect again.'),
  full: refusal('full', CLOSE.tryLater, 'throttled', 'There are too many bound sockets; let one carry several.'),
  storeAway: refusal('store-away', CLOSE.tryLater, 'transient', 'The store is unavailable; connect again.'),
  fault: refusal('fault', CLOSE.fault, 'exception', 'The broker failed; see its log.'),
};

export function notBindable(id: string): Farewell {
  const text = `Subscription/${id} has been deleted, or no longer has a websocket channel.`;
  return refusal('not-bindable', CLOSE.gone, 'not-found', text);
}
