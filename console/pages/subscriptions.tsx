// The searchable list of a tenant's subscriptions, worst first.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { listSchema, type Summary } from '../../src/operator/schemas.js';
import { useLive } from '../live.js';
import { HealthBadge, Loaded, Prose, Time } from '../parts/basics.js';
import { type Columns, PAGE_SIZE, Pager, Table } from '../parts/table.js';

export const SUBSCRIPTION_COLUMNS: Columns<Summary> = {
  Subscriber: ({ id, owner, reason }) => (
    <>
      <a href={`#/subscriptions/${id}`}>{owner}</a>
      <small>{reason}</small>
    </>
  ),
  Health: ({ health, cause, outlook }) => (
    <>
      <HealthBadge health={health} />
      <small>
        <Prose of={[cause, outlook]} />
      </small>
    </>
  ),
  Since: ({ since }) => <Time at={since} />,
  Waiting: ({ backlog }) => backlog.toLocaleString('en'),
  'Dead letters': ({ deadLetters }) => deadLetters.toLocaleString('en'),
};

export function SubscriptionsPage(): VNode {
  const [{ search, offset }, setQuery] = useState({ search: '', offset: 0 });
  const live = useLive(
    `subscriptions?search=${encodeURIComponent(search)}&offset=${offset}&count=${PAGE_SIZE}`,
    listSchema,
  );
  return (
    <>
      <div class="heading">
        <h1>Subscriptions</h1>
        <input
          type="search"
          aria-label="Filter subscriptions"
          placeholder="Filter by subscriber, endpoint or health"
          value={search}
          onInput={(event) => setQuery({ search: event.currentTarget.value, offset: 0 })}
        />
      </div>
      <Loaded live={live}>
        {({ total, subscriptions }) => (
          <section class="card">
            <Table
              rows={subscriptions}
              keyOf={({ id }) => id}
              columns={{ ...SUBSCRIPTION_COLUMNS, Endpoint: ({ endpoint }) => <code>{endpoint}</code> }}
              empty={
                search === ''
                  ? 'No subscriptions yet. An EHR registers one with POST /fhir/Subscription.'
                  : 'No subscription matches this filter.'
              }
            />
            <Pager offset={offset} total={total} onMove={(next) => setQuery({ search, offset: next })} />
          </section>
        )}
      </Loaded>
    </>
  );
}
