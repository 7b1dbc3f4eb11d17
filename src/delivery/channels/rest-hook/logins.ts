// Sends with an OAuth2 token: gets one, and a new one after a 401, all within the time of one attempt.
import { isDeepStrictEqual } from 'node:util';
import { LRUCache } from 'lru-cache';
import { Credentials, NoToken } from '../../../network/credentials.js';
import { aboutTokenEndpoint } from '../../../network/guard.js';
import type { Outbound } from '../../../network/outbound.js';
import type { EndpointClient, Subscription } from '../../../store/subscriptions/subscription.js';
import { oauthClientOf } from '../../../subscriptions/oauth-client.js';
import type { Sending, Verdict } from '../channel.js';
import { noAnswer } from '../no-answer.js';
import { causeOfError } from './verdicts.js';

const UNAUTHORIZED = 401;
const FORBIDDEN = 403;
const STILL_UNAUTHORIZED = 'The endpoint answered HTTP 401, also to a new OAuth2 token.';

/** Sends the message once, with these headers in place of the subscriber's of the same name. */
type Post = (login: Record<string, string>, timeoutMs: number) => Sending;

/** Whatever the token endpoint says is no word on the message or the receiver, so it never rejects and is never gone. */
function withoutToken(why: string, waitMs?: number): Verdict {
  const text = `No OAuth2 token, so nothing was delivered. ${aboutTokenEndpoint(why)}`;
  return { kind: 'failed', cause: { reason: 'token-endpoint', text }, waitMs };
}

function verdictOnLogin(error: unknown): Verdict {
  if (!(error instanceof NoToken)) return withoutToken(causeOfError(error).text);
  return withoutToken(error.cause === undefined ? error.message : causeOfError(error.cause).text, error.waitMs);
}

/** One attempt, of up to two tokens and two requests. */
class LoggedInSending implements Sending {
  readonly verdict: Sending['verdict'];
  private readonly endsAt: number;
  /** Ends the step that is under way. */
  private endStep: () => void = () => undefined;
  private isCalledOff = false;

  constructor(
    private readonly credentials: Credentials,
    private readonly post: Post,
    timeoutMs: number,
  ) {
    this.endsAt = performance.now() + timeoutMs;
    this.verdict = this.run();
  }

  readonly callOff = (): void => {
    this.isCalledOff = true;
    this.endStep();
  };

  private get msLeft(): number {
    return Math.max(0, this.endsAt - performance.now());
  }

  private async run(): Sending['verdict'] {
    const first = await this.sendOnce();
    if (first?.code !== UNAUTHORIZED) return first;
    this.credentials.forget();
    if (this.isCalledOff || this.msLeft === 0) return first;
    const second = await this.sendOnce();
    if (second?.kind !== 'failed' || second.code !== UNAUTHORIZED) return second;
    return { ...second, cause: { ...second.cause, text: STILL_UNAUTHORIZED } };
  }

  private async sendOnce(): Sending['verdict'] {
    const { login, failure } = await this.logIn();
    // The lease may be another worker's by now.
    if (this.isCalledOff) return undefined;
    if (!login) return failure;
    const { verdict, callOff } = this.post(login, this.msLeft);
    this.endStep = callOff;
    const answer = await verdict;
    // Rights that are granted later are only in a new token, and some gateways say this of an expired one.
    if (answer?.code === FORBIDDEN) this.credentials.forget();
    return answer;
  }

  /** It does not wait for the abort to take, which undici puts off until it has a connection. */
  private logIn(): Promise<{ login?: Record<string, string>; failure?: Verdict }> {
    const fetching = new AbortController();
    return new Promise((resolve) => {
      const giveUp = (): void => {
        clearTimeout(timer);
        resolve({ failure: withoutToken(noAnswer('timeout').text) });
        fetching.abort();
      };
      const timer = setTimeout(giveUp, this.msLeft);
      this.endStep = giveUp;
      void this.credentials
        .headers(fetching.signal)
        .then(
          (login) => resolve({ login }),
          (error: unknown) => resolve({ failure: verdictOnLogin(error) }),
        )
        .finally(() => clearTimeout(timer));
    });
  }
}

/** This process's tokens. Each belongs to one subscription, for as long as that keeps its client. */
export class Logins {
  private readonly known = new LRUCache<string, { client: EndpointClient; credentials: Credentials }>({ max: 10_000 });

  constructor(private readonly outbound: Outbound) {}

  send(to: Subscription, client: EndpointClient, post: Post): Sending {
    return new LoggedInSending(this.credentialsOf(to, client), post, to.definition.timeoutMs);
  }

  private credentialsOf({ tenant, id: subscription, definition }: Subscription, client: EndpointClient): Credentials {
    const key = JSON.stringify([tenant, subscription, definition.endpoint]);
    const known = this.known.get(key);
    if (known && isDeepStrictEqual(known.client, client)) return known.credentials;

    const credentials = new Credentials({ header: undefined, client: oauthClientOf(client) }, this.outbound);
    this.known.set(key, { client, credentials });
    return credentials;
  }
}
