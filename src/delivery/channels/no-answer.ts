// The ways in which a receiver can fail to answer at all, on any channel.
import type { Cause } from './channel.js';

/** Each with its words for `Subscription.error`. */
const NO_ANSWER = {
  dns: "The endpoint's host name could not be resolved",
  blocked: 'The address guard refused the connection',
  refused: 'The endpoint refused the connection',
  unreachable: "The endpoint's network is unreachable",
  reset: 'The connection was reset before an answer came',
  tls: 'TLS failed',
  proxy: 'The proxy refused the connection',
  protocol: "The endpoint's answer was not HTTP that the broker can read",
  timeout: 'The endpoint did not answer within the timeout',
};

export type NoAnswer = keyof typeof NO_ANSWER;

export function noAnswer(reason: NoAnswer, detail?: string): Cause {
  return { reason, text: `${NO_ANSWER[reason]}${detail === undefined ? '' : ` (${detail})`}.` };
}

/** The code in FHIR's subscription-error system for a stored reason. */
export function errorCodeOf(reason: string): 'dns-resolution-error' | 'no-response' | 'error-response' | undefined {
  if (reason === '') return undefined;
  if (reason === 'dns') return 'dns-resolution-error';
  return reason in NO_ANSWER ? 'no-response' : 'error-response';
}
