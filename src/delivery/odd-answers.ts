// Notices when an endpoint's way of saying yes changes, as when a firewall answers in its place with a block page.
// That is still a success, since the broker cannot know better; an operator can.
import type { StatePatch, Subscription } from '../store/subscriptions/subscription.js';
import type { Attempt } from './attempt.js';
import { WEB_PAGE } from './channels/channel.js';

/** Stands for an empty or a FHIR answer, which is never odd. */
const PLAIN = 'plain';

/** `kind` is the verdict's `answerKind`. Nearly always there is nothing to note. */
export function noteAnswer(
  { usualAnswers, oddAnswer, oddSince, oddFrom, oddTo, cursor }: Subscription,
  { event, endedAt }: Attempt,
  kind: string | undefined,
): StatePatch | undefined {
  if (usualAnswers === '') return { usualAnswers: kind ?? PLAIN };
  if (kind === undefined || usualAnswers.split(',').includes(kind)) return undefined;

  // A receiver may well answer each type of notification in its own way, though hardly with a page.
  if (kind !== WEB_PAGE && !event) return undefined;
  if (kind !== WEB_PAGE && cursor === 0) return { usualAnswers: `${usualAnswers},${kind}` };

  const numbers = [oddFrom, oddTo, event?.number ?? 0].filter((number) => number > 0);
  return {
    oddAnswer: kind,
    oddSince: oddAnswer === '' ? endedAt : oddSince,
    oddUntil: endedAt,
    ...(numbers.length > 0 && { oddFrom: Math.min(...numbers), oddTo: Math.max(...numbers) }),
  };
}
