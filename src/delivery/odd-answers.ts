// Notices when an endpoint's way of saying yes changes, as when a firewall answers in its place with a block page.
// That is still a success, since the broker cannot know better; an operator can.
import type { StatePatch, Subscription } from '../store/subscriptions/subscription.js';
import type { Attempt } from './attempt.js';
import { OTHER_JSON, WEB_PAGE } from './channels/channel.js';

/** Stand among the usual answers once the endpoint has taken anything, and once it has taken an event. */
const ANSWERED = 'answered';
const TOOK_EVENT = 'took an event';

/** The very first answer is usual by definition. So is a receipt in JSON for the first event, which a handshake may not get. */
function setsPrecedent(usual: string[], isEvent: boolean, kind: string | undefined): boolean {
  return !usual.includes(ANSWERED) || (isEvent && !usual.includes(TOOK_EVENT) && (kind ?? OTHER_JSON) === OTHER_JSON);
}

/** `kind` is the verdict's `answerKind`. An answer without one is never odd, and nearly always there is nothing to note. */
export function noteAnswer(
  { usualAnswers, oddAnswer, oddSince, oddFrom, oddTo }: Subscription,
  { event, endedAt }: Attempt,
  kind: string | undefined,
): StatePatch | undefined {
  const usual = usualAnswers.split(',');
  if (setsPrecedent(usual, event !== undefined, kind)) {
    return { usualAnswers: [...new Set([...usual, ANSWERED, event && TOOK_EVENT, kind])].filter(Boolean).join() };
  }
  if (kind === undefined || usual.includes(kind) || (!event && kind !== WEB_PAGE)) return undefined;

  const numbers = [oddFrom, oddTo, event?.number ?? 0].filter((number) => number > 0);
  return {
    oddAnswer: kind,
    oddSince: oddAnswer === '' ? endedAt : oddSince,
    oddUntil: endedAt,
    ...(numbers.length > 0 && { oddFrom: Math.min(...numbers), oddTo: Math.max(...numbers) }),
  };
}
