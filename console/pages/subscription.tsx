// One subscription's page: why it is not healthy, what it has not been given, its recent attempts, and the actions.
import type { VNode } from 'preact';
import { type Detail, detailSchema } from '../../src/operator/schemas.js';
import { UndeliveredAlerts } from '../alerts/undelivered.js';
import { numbered } from '../format.js';
import { useLive } from '../live.js';
import { offeredActions } from '../offers.js';
import { Card, Figures, HealthBadge, Loaded, Prose, Time } from '../parts/basics.js';
import { ActionButton, DeleteButton } from '../parts/subscription-buttons.js';
import { ATTEMPT_COLUMNS, Table } from '../parts/table.js';

function Facts({ detail }: { detail: Detail }): VNode {
  const { id, reason, status, endpoint, topic, filters, events } = detail;
  const facts = {
    Reason: reason,
    'FHIR status': status,
    Endpoint: <code>{endpoint}</code>,
    Topic: <code>{topic}</code>,
    Filters: filters.length > 0 ? <code>{filters.join(' & ')}</code> : 'None',
    'Newest event': events > 0 ? numbered(events) : 'None yet',
    Id: <code>{id}</code>,
  };
  return (
    <dl class="facts">
      {Object.entries(facts).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

function Actions({ of, onDone }: { of: Detail; onDone: () => void }): VNode {
  return (
    <div class="actions">
      {offeredActions(of).map((action) => (
        <ActionButton key={action} action={action} of={of} onDone={onDone} />
      ))}
      <DeleteButton of={of} onDeleted={() => (location.hash = '#/subscriptions')} />
    </div>
  );
}

export function SubscriptionPage({ id }: { id: string }): VNode {
  const live = useLive(`subscriptions/${encodeURIComponent(id)}`, detailSchema);
  return (
    <>
      <div class="heading">
        <h1>
          {live.data?.owner ?? 'Subscription'} {live.data && <HealthBadge health={live.data.health} />}
        </h1>
        {live.data && <Actions of={live.data} onDone={live.refresh} />}
      </div>
      <Loaded live={live}>
        {(detail) => (
          <>
            {(detail.cause ?? detail.outlook) !== undefined && (
              <p class={`banner ${detail.missesAlerts ? 'bad' : 'warning'}`}>
                <Prose of={[detail.cause, detail.outlook]} />
                {detail.since !== undefined && (
                  <>
                    {' '}
                    This began <Time at={detail.since} />.
                  </>
                )}
              </p>
            )}
            <Figures
              items={{
                'Alerts waiting': detail.backlog.toLocaleString('en'),
                'Oldest waiting': <Time at={detail.oldestEventAt} />,
                'Next retry': <Time at={detail.nextRetryAt} />,
                'Dead letters': detail.deadLetters.toLocaleString('en'),
              }}
            />
            {detail.backlog + detail.deadLetters > 0 && <UndeliveredAlerts of={detail} onChange={live.refresh} />}
            <div class="split">
              <Card title="Recent attempts">
                <Table rows={detail.attempts} columns={ATTEMPT_COLUMNS} empty="Nothing has been sent yet." />
              </Card>
              <Card title="Subscription">
                <Facts detail={detail} />
              </Card>
            </div>
          </>
        )}
      </Loaded>
    </>
  );
}
