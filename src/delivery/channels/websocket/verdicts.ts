// What becomes of a message on a websocket. A client cannot refuse one, so it is taken or the client is absent.
import type { Verdict } from '../channel.js';

function absent(reason: string, text: string): Verdict {
  return { kind: 'absent', cause: { reason, text } };
}

export const VERDICTS = {
  confirmed: { kind: 'taken' },
  closed: absent('socket-closed', 'The websocket was closed before its client had confirmed the message.'),
  silent: absent('no-pong', 'The client did not answer the ping behind the message within the timeout.'),
  unbound: absent('unbound', 'No websocket is bound.'),
} satisfies Record<string, Verdict>;

export type Outcome = keyof typeof VERDICTS;
