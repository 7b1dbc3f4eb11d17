// What an HTTP answer, or an error on the way to one, means for a delivery.
import { codeOf, messageOf } from '../../../config/setup-error.js';
import { MalformedAnswer } from '../../../network/answer-head.js';
import { AddressRefused, NameNotResolved } from '../../../network/outbound.js';
import { retryAfterMs } from '../../../network/retry-after.js';
import type { Cause, Verdict } from '../channel.js';
import { type NoAnswer, noAnswer } from '../no-answer.js';
import { answerKindOf } from './answer-kind.js';

export interface Answer {
  status: number;
  headers: Record<string, string | string[] | undefined>;
  /** The first bytes of the body, if it has any. They are looked at, and never kept or shown. */
  sample?: Buffer;
}

const REJECTING_STATUSES = [400, 413, 415, 422];

const BY_CODE: [RegExp, NoAnswer][] = [
  [/^ECONNREFUSED$/, 'refused'],
  [/^E(HOST|NET)(UNREACH|DOWN)$|^EADDRNOTAVAIL$/, 'unreachable'],
  [/TIMEOUT|TIMEDOUT/, 'timeout'],
  [/^(ENOTFOUND|EAI_AGAIN)$/, 'dns'],
  [/SSL|TLS|CERT|SIGNATURE|ISSUER|^EPROTO$|^INVALID_(CA|PURPOSE)$/, 'tls'],
  [/^UND_ERR_(ABORTED|PRX|INVALID_ARG)/, 'proxy'],
  [/^HPE_|HEADERS_OVERFLOW|LENGTH_MISMATCH/, 'protocol'],
];

/** The status and a phrase of the page, with our own words for it. */
const PAGES: [number, string, string][] = [
  [
    400,
    '<title>400 No required SSL certificate was sent</title>',
    'it wants a client certificate; set BROKER_CLIENT_CERT_FILE and BROKER_CLIENT_KEY_FILE',
  ],
  [
    400,
    '<title>400 The SSL certificate error</title>',
    'it does not accept the client certificate; check the issuer and the end of BROKER_CLIENT_CERT_FILE',
  ],
  [400, '<title>400 The plain HTTP request was sent to HTTPS port</title>', 'its port wants https'],
  [400, "You're speaking plain HTTP to an SSL-enabled server port", 'its port wants https'],
  [
    403,
    'Cannot perform Post-Handshake Authentication',
    'it asks for the client certificate after the handshake; set BROKER_TLS_MAX_VERSION=1.2',
  ],
];

/**
 * Web servers report a fault of TLS under a status that suggests something else.
 * Returns the fault, if the body begins as one of nginx's or Apache's own pages does.
 */
function tlsFaultIn(status: number, sample: Buffer): string | undefined {
  return PAGES.find(([pageStatus, phrase]) => pageStatus === status && sample.includes(phrase))?.[2];
}

/** undici gives a proxy's status only in its message. */
function proxyAnswerIn(error: unknown): string | undefined {
  const status = /^Proxy [\w ]+\((\d{3})\)/.exec(messageOf(error))?.[1];
  if (status === '407')
    return 'HTTP 407: check the user and password in BROKER_PROXY_URL, and write a % in them as %25';
  return status && `HTTP ${status}`;
}

export function causeOfError(error: unknown): Cause {
  if (error instanceof AddressRefused) return { reason: 'blocked', text: error.message };
  if (error instanceof NameNotResolved) return noAnswer('dns');
  if (error instanceof MalformedAnswer) return noAnswer('protocol', error.message);
  if (error instanceof Error && error.name === 'HTTPParserError') return noAnswer('protocol');
  const code = codeOf(error);
  const reason = BY_CODE.find(([pattern]) => pattern.test(code ?? ''))?.[1] ?? 'reset';
  return noAnswer(reason, (reason === 'proxy' ? proxyAnswerIn(error) : undefined) ?? code);
}

export function verdictOnError(error: unknown): Verdict {
  return { kind: 'failed', cause: causeOfError(error) };
}

function reasonOfStatus(status: number): string {
  if (REJECTING_STATUSES.includes(status)) return 'rejected';
  if (status === 410) return 'gone';
  if (status === 429) return 'throttled';
  if (status < 400) return 'redirect';
  return status < 500 ? 'client-error' : 'server-error';
}

export function verdictOnAnswer({ status, headers, sample }: Answer): Verdict {
  if (status >= 200 && status < 300) {
    const answerKind = sample && answerKindOf(sample, headers['content-type']?.toString() ?? '');
    return { kind: 'taken', code: status, answerKind };
  }
  const tlsFault = sample && tlsFaultIn(status, sample);
  if (tlsFault !== undefined) {
    // The message is not to blame, although the status may be 400.
    const cause = { reason: 'client-error', text: `The endpoint answered HTTP ${status}: ${tlsFault}.` };
    return { kind: 'failed', cause, code: status };
  }
  const reason = reasonOfStatus(status);
  const text = `The endpoint answered HTTP ${status}${reason === 'redirect' ? '; redirects are not followed' : ''}.`;
  return {
    kind: reason === 'rejected' || reason === 'gone' ? reason : 'failed',
    cause: { reason, text },
    waitMs: retryAfterMs(headers['retry-after']?.toString(), Date.now()),
    code: status,
  };
}
