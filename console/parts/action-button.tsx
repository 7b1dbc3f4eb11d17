// Buttons that change something: they ask first where that matters, and report the outcome.
import { createContext, type VNode } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { actionResultSchema } from '../../src/operator/schemas.js';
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
  body?: object;
  /** For a request whose answer has no message. */
  done?: string;
  /** Asked first, for what keeps an alert from an EHR. */
  question?: string;
  look?: 'primary' | 'danger';
  onDone: (hasSucceeded: boolean) => void;
}

export function RequestButton(props: RequestProps): VNode {
  const { label, method, path, body, done = 'Done.', question, look, onDone } = props;
  const access = useContext(AccessContext);
  const notify = useContext(NoticeContext);
  const [isBusy, setBusy] = useState(false);

  async function press(): Promise<void> {
    if (isBusy || (question !== undefined && !confirm(question))) return;
    setBusy(true);
    try {
      const { data } = actionResultSchema.safeParse(await call(access, method, path, body));
      notify({
        text: data?.message ?? done,
        tone: data?.warning === undefined ? 'good' : 'warning',
      });
      onDone(true);
    } catch (error) {
      notify({ text: messageOf(error), tone: 'bad' });
      onDone(false);
    }
    setBusy(false);
  }

  return (
    <button class={look} aria-busy={isBusy} onClick={() => void press()}>
      {label}
    </button>
  );
}
