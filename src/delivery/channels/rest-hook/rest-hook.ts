// The channel that POSTs each message to the subscriber's endpoint, with its headers and signatures.
import { MORE_IN_TAGS } from '../../../fhir/xml/write.js';
import type { Outbound } from '../../../network/outbound.js';
import { warningHeader } from '../../../network/warning-header.js';
import type { Definition, Subscription } from '../../../store/subscriptions/subscription.js';
import type { Channel, Message, Sending, Verdict } from '../channel.js';
import { Exchange } from './exchange.js';
import { Logins } from './logins.js';
import { sign } from './signature.js';

function headersOf({ headers, secrets }: Definition, { id, mediaType, body, warnings }: Message): string[] {
  const now = Date.now();
  const timestamp = String(Math.floor(now / 1000));
  const signatures = secrets
    .filter(({ until = Infinity }) => until > now)
    .map(({ secret }) => sign(secret, id, timestamp, body));
  const lines = ['content-type', mediaType, 'webhook-id', id, 'webhook-timestamp', timestamp];
  if (signatures.length > 0) lines.push('webhook-signature', signatures.join(' '));
  if (warnings?.length) lines.push('warning', warningHeader(warnings, MORE_IN_TAGS));
  return lines.concat(...headers);
}

export class RestHook implements Channel {
  private readonly logins: Logins;

  constructor(private readonly outbound: Outbound) {
    this.logins = new Logins(outbound);
  }

  send(to: Subscription, message: Message): Sending {
    const { definition } = to;
    if (!definition.oauth) return this.post(definition, message);
    return this.logins.send(to, definition.oauth, (login, timeoutMs) => {
      const own = definition.headers.filter(([name]) => !Object.hasOwn(login, name.toLowerCase()));
      return this.post({ ...definition, headers: [...own, ...Object.entries(login)], timeoutMs }, message);
    });
  }

  private post(definition: Definition, message: Message): Sending {
    let exchange: Exchange;
    const verdict = new Promise<Verdict | undefined>((resolve) => {
      exchange = new Exchange(definition.timeoutMs, resolve);
      const headers = headersOf(definition, message);
      this.outbound
        .toEndpoint(definition.endpoint)
        .then(({ dispatcher, origin, path }) =>
          dispatcher.dispatch({ method: 'POST', origin, path, headers, body: message.body }, exchange),
        )
        .catch((error: unknown) => exchange.onResponseError(undefined, error));
    });
    return { verdict, callOff: () => exchange.drop() };
  }
}
