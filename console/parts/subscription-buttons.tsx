// The buttons that act on a whole subscription, each with the question that it asks first.
import type { VNode } from 'preact';
import { type Action, ACTIONS, riskOfDeleting, type Summary } from '../../src/operator/schemas.js';
import { numbered } from '../format.js';
import { RequestButton } from './action-button.js';

export function ActionButton({ action, of, onDone }: { action: Action; of: Summary; onDone: () => void }): VNode {
  // The request names the event, so that it fails if another has come to block since the operator looked.
  const event = action === 'set-aside' ? of.blockingEvent : undefined;
  const label = event === undefined ? ACTIONS[action] : `Make ${numbered(event)} a dead letter`;
  const risk = of.risks[action];
  return (
    <RequestButton
      label={label}
      method="POST"
      path={`subscriptions/${of.id}/${action}${event === undefined ? '' : `?event=${event}`}`}
      question={risk && `${label}? ${risk}`}
      look={action === of.suggestion ? 'primary' : undefined}
      onDone={onDone}
    />
  );
}

export function DeleteButton({ of, onDeleted }: { of: Summary; onDeleted: () => void }): VNode {
  return (
    <RequestButton
      label="Delete"
      method="DELETE"
      path={`subscriptions/${of.id}`}
      question={`Delete the subscription? ${riskOfDeleting(of)}`}
      look="danger"
      onDone={(hasSucceeded) => {
        if (hasSucceeded) onDeleted();
      }}
    />
  );
}
