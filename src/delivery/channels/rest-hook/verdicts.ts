import { codeOf } from '../../../config/setup-error.js';
import { AddressRefused, NameNotResolved } from '../../../network/outbound.js';

/** Ways of getting no answer, each with its words for `Subscription.error`. */
const NO_ANSWER = {
  dns: "The endpoint's host name could not be resolved",
  blocked: 'The address guard refused the connection',
  refused: 'The endpoint refused the connection',
  unreachable: "The endpoint's network is unreachable",
  reset: 'The connection was reset before an answer came',
  tls: 'TLS failed',
  proxy: 'The proxy refused the connection',
  protocol: "The endpoint's answer was not HTTP",
  timeout: 'The endpoint did not answer within the timeout',
};

type NoAnswer = keyof typeof NO_ANSWER;
export type FailureReason = NoAnswer | 'redirect' | 'rejected' | 'gone' | 'throttled' | 'client-error' | 'server-error';

export interface Failure {
  reason: FailureReason;
  /** Made of the broker's own words and codes: whatever the receiver says may be a patient's data. */
  text: string;
}

const BY_CODE: [RegExp, NoAnswer][] = [
  [/^ECONNREFUSED$/, 'refused'],
  [/^E(HOST|NET)(UNREACH|DOWN)$|^EADDRNOTAVAIL$/, 'unreachable'],
  [/TIMEOUT|TIMEDOUT/, 'timeout'],
  [/^(ENOTFOUND|EAI_AGAIN)$/, 'dns'],
  [/SSL|TLS|CERT|SIGNATURE|ISSUER|^EPROTO$|^INVALID_(CA|PURPOSE)$/, 'tls'],
  [/^UND_ERR_(ABORTED|PRX|INVALID_ARG)/, 'proxy'],
  [/^HPE_|HEADERS_OVERFLOW|LENGTH_MISMATCH/, 'protocol'],
];

export function noAnswer(reason: NoAnswer, code?: string): Failure {
  return { reason, text: `${NO_ANSWER[reason]}${code === undefined ? '' : ` (${code})`}.` };
}

export function failureOfError(error: unknown): Failure {
  if (error instanceof AddressRefused) return { reason: 'blocked', text: error.message };
  if (error instanceof NameNotResolved) return noAnswer('dns');
  if (error instanceof Error && error.name === 'HTTPParserError') return noAnswer('protocol');
  const code = codeOf(error);
  return noAnswer(BY_CODE.find(([pattern]) => pattern.test(code ?? ''))?.[1] ?? 'reset', code);
}

function reasonOfStatus(status: number): FailureReason {
  if ([400, 413, 415, 422].includes(status)) return 'rejected';
  if (status === 410) return 'gone';
  if (status === 429) return 'throttled';
  if (status < 400) return 'redirect';
  return status < 500 ? 'client-error' : 'server-error';
}

export function failureOfStatus(status: number): Failure | undefined {
  if (status >= 200 && status < 300) return undefined;
  const reason = reasonOfStatus(status);
  return {
    reason,
    text: `The endpoint answered HTTP ${status}${reason === 'redirect' ? '; redirects are not followed' : ''}.`,
  };
}

/** The code in FHIR's subscription-error system for a stored reason. */
export function errorCodeOf(reason: string): 'dns-resolution-error' | 'no-response' | 'error-response' | undefined {
  if (reason === '') return undefined;
  if (reason === 'dns') return 'dns-resolution-error';
  return reason in NO_ANSWER ? 'no-response' : 'error-response';
}
