// How the states of an alert and of its deliveries are named and coloured, and the button that sends one again.
import type { VNode } from 'preact';
import type { Alert, AlertState, Delivery, DeliveryState } from '../../src/operator/alert-schemas.js';
import { numbered } from '../format.js';
import { RequestButton } from '../parts/action-button.js';
import { Badge, type Look } from '../parts/basics.js';

export const ALERT_LOOKS: Record<AlertState, Look> = {
  delivered: ['Delivered', 'good'],
  pending: ['Pending', 'warning'],
  unmatched: ['Unmatched', 'warning'],
  refused: ['Refused', 'bad'],
  held: ['Held', 'bad'],
  'given-up': ['Given up', 'bad'],
};

/** Worst first. */
export const DELIVERY_LOOKS: Record<DeliveryState, Look> = {
  stranded: ['Stranded', 'bad'],
  'dead-letter': ['Dead letter', 'bad'],
  failing: ['Failing', 'bad'],
  waiting: ['Waiting', 'warning'],
  delivered: ['Delivered', 'good'],
};

export function DeliveryBadge({ state }: { state: DeliveryState }): VNode {
  return <Badge look={DELIVERY_LOOKS[state]} />;
}

export function worstFirst<Each extends Delivery>(deliveries: Each[]): Each[] {
  const rank = ({ state }: Delivery): number => Object.keys(DELIVERY_LOOKS).indexOf(state);
  return deliveries.toSorted((a, b) => rank(a) - rank(b) || a.owner.localeCompare(b.owner));
}

/** A relayed event may come without naming what it is about. */
export function titleOf({ resource }: Pick<Alert, 'resource'>): string {
  return resource || 'Alert without a resource';
}

interface ResendProps {
  alert: string;
  to: Pick<Delivery, 'subscription' | 'owner' | 'number' | 'state'>;
  onDone: () => void;
}

export function ResendButton({ alert, to, onDone }: ResendProps): VNode {
  const { subscription, owner, number = 0, state } = to;
  return (
    <RequestButton
      label={`Resend ${numbered(number)}`}
      method="POST"
      path={`alerts/${alert}/resend`}
      body={{ subscription }}
      question={
        state === 'delivered'
          ? `Resend event ${numbered(number)}? ${owner} has taken it already. An EHR that does not check for repeats will show it twice.`
          : undefined
      }
      look={state === 'delivered' ? undefined : 'primary'}
      onDone={onDone}
    />
  );
}
