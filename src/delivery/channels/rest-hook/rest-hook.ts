import type { Dispatcher } from 'undici';
import { FHIR_JSON } from '../../../fhir/backport.js';
import type { Outbound } from '../../../network/outbound.js';
import type { Definition } from '../../../store/subscriptions/subscription.js';
import { type Failure, failureOfError, failureOfStatus, noAnswer } from './verdicts.js';
import { sign } from './signature.js';

/** An answer's body is read only so that the connection can be used again, and only this far and this long. */
const MAX_ANSWER_BYTES = 64 * 1024;
const MAX_ANSWER_MS = 1000;

const DROPPED = new Error('The broker dropped the request.');

export interface Message {
  /** The same on every retry and resend of an event. */
  id: string;
  body: Buffer;
}

export interface Answer {
  /** None for a success. */
  failure: Failure | undefined;
  status?: number;
  retryAfter?: string;
}

export interface Sending {
  /** Never rejects. It is undefined if the request was called off before it had an answer. */
  answer: Promise<Answer | undefined>;
  callOff: () => void;
}

function headersOf({ headers, secrets }: Definition, { id, body }: Message): string[] {
  const now = Date.now();
  const timestamp = String(Math.floor(now / 1000));
  const signatures = secrets
    .filter(({ until = Infinity }) => until > now)
    .map(({ secret }) => sign(secret, id, timestamp, body));
  const lines = ['content-type', `${FHIR_JSON}; charset=utf-8`, 'webhook-id', id, 'webhook-timestamp', timestamp];
  if (signatures.length > 0) lines.push('webhook-signature', signatures.join(' '));
  return lines.concat(...headers);
}

/** One POST, from the look-up to the end of the answer. A status, once it has come, outlasts whatever follows. */
class Exchange implements Dispatcher.DispatchHandler {
  private controller: Dispatcher.DispatchController | undefined;
  private answer: Answer | undefined;
  private bytes = 0;
  private timer: NodeJS.Timeout;
  private over = false;

  constructor(
    timeoutMs: number,
    private readonly resolve: (answer: Answer | undefined) => void,
  ) {
    this.timer = setTimeout(() => this.drop({ failure: noAnswer('timeout') }), timeoutMs);
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.controller = controller;
    // A connection that comes after the timeout must not carry the request: its retry may be under way.
    if (this.over) controller.abort(DROPPED);
  }

  onResponseStart(_: unknown, status: number, headers: Record<string, string | string[] | undefined>): void {
    if (status < 200) return;
    this.answer = { failure: failureOfStatus(status), status, retryAfter: headers['retry-after']?.toString() };
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.drop(), MAX_ANSWER_MS);
  }

  onResponseData(_: unknown, chunk: Buffer): void {
    this.bytes += chunk.length;
    if (this.bytes > MAX_ANSWER_BYTES) this.drop();
  }

  onResponseEnd(): void {
    this.finish();
  }

  onResponseError(_: unknown, error: unknown): void {
    this.finish({ failure: failureOfError(error) });
  }

  drop(otherwise?: Answer): void {
    if (this.over) return;
    this.finish(otherwise);
    this.controller?.abort(DROPPED);
  }

  private finish(otherwise?: Answer): void {
    this.over = true;
    clearTimeout(this.timer);
    this.resolve(this.answer ?? otherwise);
  }
}

export function send(outbound: Outbound, definition: Definition, message: Message): Sending {
  let exchange: Exchange;
  const answer = new Promise<Answer | undefined>((resolve) => {
    exchange = new Exchange(definition.timeoutMs, resolve);
    const headers = headersOf(definition, message);
    outbound
      .toEndpoint(definition.endpoint)
      .then(({ dispatcher, origin, path }) =>
        dispatcher.dispatch({ method: 'POST', origin, path, headers, body: message.body }, exchange),
      )
      .catch((error: unknown) => exchange.onResponseError(undefined, error));
  });
  return { answer, callOff: () => exchange.drop() };
}
