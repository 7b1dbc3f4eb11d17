// Buttons that change something: they ask first where that matters, and report the outcome.
import { createContext, type VNode } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { type Action, actionResultSchema, ACTIONS, riskOfDeleting, type Summary } from '../../src/operator/schemas.js';
import { AccessContext, call, messageOf } from '../api.js';
import type { Tone } from './basics.js';

export interface Notice {
  text: string;
  tone: Tone;
}

export const NoticeContext = createContext<(notice: Notice) => void>(() => undefined);

interface RequestProps {
  label: string;
  method: 'POST' | 'DELETE';
  path: string;
  /** Asked first, for what keeps an alert from an EHR. */
  question?: string;
  isPrimary?: boolean;
  onDone: () => void;
}

export function RequestButton({ label, method, path, question, isPrimary, onDone }: RequestProps): VNode {
  const access = useContext(AccessContext);
  const notify = useContext(NoticeContext);
  const [isBusy, setBusy] = useState(false);

  async function press(): Promise<void> {
    if (isBusy || (question !== undefined && !confirm(question))) return;
    setBusy(true);
    try {
      const { data } = actionResultSchema.safeParse(await call(access, method, path));
      notify({ text: data?.message ?? 'Done.', tone: data?.warning === undefined ? 'good' : 'warning' });
    } catch (error) {
      notify({ text: messageOf(error), tone: 'bad' });
    }
    setBusy(false);
    onDone();
  }

  return (
    <button class={isPrimary ? 'primary' : undefined} aria-busy={isBusy} onClick={() => void press()}>
      {label}
    </button>
  );
}

export function ActionButton({ action, of, onDone }: { action: Action; of: Summary; onDone: () => void }): VNode {
  const risk = of.risks[action];
  return (
    <RequestButton
      label={ACTIONS[action]}
      method="POST"
      path={`subscriptions/${of.id}/${action}${action === 'set-aside' ? `?event=${of.blockingEvent}` : ''}`}
      question={risk && `${ACTIONS[action]}? ${risk}`}
      isPrimary={action === of.suggestion}
      onDone={onDone}
    />
  );
}

export function DeleteButton({ of, onDone }: { of: Summary; onDone: () => void }): VNode {
  return (
    <RequestButton
      label="Delete"
      method="DELETE"
      path={`subscriptions/${of.id}`}
      question={`Delete the subscription? ${riskOfDeleting(of)}`}
      onDone={onDone}
    />
  );
}
