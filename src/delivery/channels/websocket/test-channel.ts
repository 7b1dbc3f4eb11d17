// The way of a test to a websocket, which may be held by another process than the one that was asked for the test.
import { randomUUID } from 'node:crypto';
import type { Inbox } from '../../../store/bindings/inbox.js';
import type { Subscription } from '../../../store/subscriptions/subscription.js';
import type { Channel, Message, Sending, Verdict } from '../channel.js';
import { VERDICTS } from './verdicts.js';

/** For the way to the socket's process and back. */
const PASSING_MS = 2000;

export class WebsocketTests implements Channel {
  constructor(private readonly inbox: Inbox) {}

  send(to: Subscription, message: Message): Sending {
    return { verdict: this.ask(to, message), callOff: () => undefined };
  }

  private async ask(
    { tenant, id, socket, definition: { timeoutMs } }: Subscription,
    { body }: Message,
  ): Promise<Verdict> {
    if (socket === '') return VERDICTS.unbound;
    const notice = { socket, tenant, id, body: body.toString(), timeoutMs, answerTo: randomUUID() };
    const answer = await this.inbox.ask({ kind: 'test', ...notice }, timeoutMs + PASSING_MS);
    return Object.entries(VERDICTS).find(([outcome]) => outcome === answer)?.[1] ?? VERDICTS.silent;
  }
}
