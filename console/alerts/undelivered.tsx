// One subscription's dead letters and waiting alerts, each with its cause and a way to its timeline.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type Undelivered, undeliveredSchema } from '../../src/operator/alert-schemas.js';
import type { Detail } from '../../src/operator/schemas.js';
import { numbered } from '../format.js';
import { ONCE, useLive } from '../live.js';
import { Card, Clock, Loaded, Prose } from '../parts/basics.js';
import { type Columns, Pager, Table } from '../parts/table.js';
import { DeliveryBadge, ResendButton, titleOf } from './states.js';

/** The first few say why, and the rest only wait behind them. */
const SHOWN = 10;

const COLUMNS: Columns<Undelivered['undelivered'][number]> = {
  Alert: (each) => (
    <>
      <a href={`#/alerts/${each.alert}`}>{titleOf(each)}</a>
      <small>{numbered(each.number)}</small>
    </>
  ),
  Accepted: ({ at }) => <Clock at={at} />,
  Why: ({ state, cause }) => (
    <>
      <DeliveryBadge state={state} />
      <small>
        <Prose of={[cause]} />
      </small>
    </>
  ),
};

export function UndeliveredAlerts({ of, onChange }: { of: Detail; onChange: () => void }): VNode {
  const { id, owner, health, cause, blockingEvent, backlog, deadLetters } = of;
  const total = backlog + deadLetters;
  const [wanted, setWanted] = useState(0);
  const offset = wanted < total ? wanted : 0;
  // Each reading is audited, so there is a new one only when this page of the list may have changed.
  const version = JSON.stringify([health, cause, blockingEvent, deadLetters, Math.min(total, offset + SHOWN)]);
  const path = `subscriptions/${id}/undelivered?offset=${offset}&count=${SHOWN}`;
  const live = useLive(path, undeliveredSchema, { pause: ONCE, version });

  const resend: typeof COLUMNS = {
    Action: (each) =>
      each.canResend && (
        <ResendButton
          alert={each.alert}
          to={{ ...each, subscription: id, owner }}
          onDone={() => {
            live.refresh();
            onChange();
          }}
        />
      ),
  };
  return (
    <Card title="Dead letters and waiting alerts">
      <Loaded live={live}>
        {({ undelivered }) => (
          <Table
            rows={undelivered}
            keyOf={({ number }) => String(number)}
            columns={undelivered.some(({ canResend }) => canResend) ? { ...COLUMNS, ...resend } : COLUMNS}
            empty="Nothing is undelivered."
          />
        )}
      </Loaded>
      <Pager offset={offset} size={SHOWN} total={total} onMove={setWanted} />
    </Card>
  );
}
