// One subscription's page: why it is not healthy, its recent attempts, and the actions.
import type { VNode } from 'preact';
import { type Detail, detailSchema } from '../../src/operator/schemas.js';
import { useLive } from '../api.js';
import { ActionButton, DeleteButton } from '../parts/action-button.js';
import { Card, Figures, HealthBadge, Loaded, Time } from '../parts/basics.js';
import { ATTEMPT_COLUMNS, Table } from '../parts/table.js';

function Facts({ detail }: { detail: Detail }): VNode {
  const { id, reason, status, endpoint, topic, filters, events, deadLetters, deadLetterNumbers } = detail;
  const more = deadLetters > deadLetterNumbers.length ? ', …' : '';
  const facts = {
    Reason: reason,
    'FHIR status': status,
    Endpoint: <code>{endpoint}</code>,
    Topic: <code>{topic}</code>,
    Filters: filters.length > 0 ? <code>{filters.join(' & ')}</code> : 'None',
    'Events so far': events.toLocaleString('en'),
    'Dead letters, by number': deadLetters > 0 ? deadLetterNumbers.join(', ') + more : 'None',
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

export function SubscriptionPage({ id }: { id: string }): VNode {
  const live = useLive(`subscriptions/${encodeURIComponent(id)}`, detailSchema);
  return (
    <>
      <div class="heading">
        <h1>
          {live.data?.owner ?? 'Subscription'} {live.data && <HealthBadge health={live.data.health} />}
        </h1>
        <div class="actions">
          {live.data?.actions.map(
            (action) => live.data && <ActionButton key={action} action={action} of={live.data} onDone={live.refresh} />,
          )}
          {live.data && <DeleteButton of={live.data} onDone={() => (location.hash = '#/subscriptions')} />}
        </div>
      </div>
      <Loaded live={live}>
        {(detail) => (
          <>
            {(detail.cause ?? detail.outlook) !== undefined && (
              <p class={`banner ${detail.missesAlerts ? 'bad' : 'warning'}`}>
                {detail.cause} {detail.outlook}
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
