// Buttons that change something: they ask first where that matters, and report the outcome.
import { createContext, type VNode } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { type Action, actionResultSchema, ACTIONS, type Summary } from '../../src/operator/schemas.js';
import { AccessContext, call, messageOf } from '../api.js';

export interface Notice {
  text: string;
  failed: boolean;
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
      notify({
        text: actionResultSchema.safeParse(await call(access, method, path)).data?.message ?? 'Done.',
        failed: false,
      });
    } catch (error) {
      notify({ text: messageOf(error), failed: true });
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
  const setsAside = action === 'set-aside';
  return (
    <RequestButton
      label={ACTIONS[action]}
      method="POST"
      path={`subscriptions/${of.id}/${action}${setsAside ? `?event=${of.blockingEvent}` : ''}`}
      question={
        setsAside ? `Set event ${of.blockingEvent} aside? ${of.owner} will not get it until it is replayed.` : undefined
      }
      isPrimary={action === of.suggestion}
      onDone={onDone}
    />
  );
}
