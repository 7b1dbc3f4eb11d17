// The page on who did what, and on how each delivery ended.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type AttemptEntry, type AuditEntry, auditSchema, nameEvents } from '../../src/operator/schemas.js';
import { ONCE, useLive } from '../live.js';
import { AsOf, Clock, Loaded } from '../parts/basics.js';
import { Choice, Field, FilterForm, type Filters, withInstants } from '../parts/fields.js';
import { ATTEMPT_COLUMNS, type Columns, PAGE_SIZE, Pager, Table } from '../parts/table.js';

const KINDS = { actions: 'Actions', deliveries: 'Deliveries' };

const OUTCOMES = { '': 'Any', success: 'Delivered', failure: 'Failed' };

/** The trail's own word for it is the name of the route. */
const MADE_DEAD_LETTER = { recorded: 'set-aside', shown: 'dead-letter' };

/** Suggestions only: the filter takes any action that is recorded. */
const COMMON_ACTIONS = [
  ...['accept', 'create', 'delete', 'dismiss', 'handshake', 'pause', 'read', 'refuse', 'replay', 'resend', 'resume'],
  ...['retry', 'revoke', 'search', 'status', 'update', MADE_DEAD_LETTER.shown],
].sort();

type ActionEntry = Exclude<AuditEntry, AttemptEntry>;

function Target({ target, owner }: ActionEntry): VNode {
  const [, type, id = '', more] = /^(Subscription|Token|Alert)\/(\S+)(.*)$/.exec(target) ?? [];
  if (type === 'Alert') return <a href={`#/alerts/${id}`}>{target}</a>;
  if (owner === undefined || type === undefined) return <code>{target}</code>;
  return (
    <>
      {type === 'Token' ? <strong>{owner}</strong> : <a href={`#/subscriptions/${id}`}>{owner}</a>}
      <small>
        <code>
          {type}/{id}
        </code>{' '}
        {more?.replace(/events (\d+)-(\d+)/, (_, first, last) => nameEvents(Number(first), Number(last)))}
      </small>
    </>
  );
}

const ACTION_COLUMNS: Columns<ActionEntry> = {
  When: ({ at }) => <Clock at={at} />,
  Who: ({ actor }) => <strong>{actor}</strong>,
  Did: ({ action, detail }) => (
    <>
      <span class="number">{action === MADE_DEAD_LETTER.recorded ? MADE_DEAD_LETTER.shown : action}</span>
      <small>{detail}</small>
    </>
  ),
  To: Target,
};

const DELIVERY_COLUMNS: Columns<AttemptEntry> = {
  ...ATTEMPT_COLUMNS,
  To: ({ subscription, owner }) => <a href={`#/subscriptions/${subscription}`}>{owner ?? subscription}</a>,
};

function Trail({ kind, filters }: { kind: string; filters: Filters }): VNode {
  const [offset, setOffset] = useState(0);
  const action = filters.action === MADE_DEAD_LETTER.shown ? MADE_DEAD_LETTER.recorded : filters.action;
  const query = new URLSearchParams(withInstants({ ...filters, action }));
  const isFiltered = query.size > 0;
  // A filter has the whole trail read, and an older page would slide away under its reader.
  const isLive = !isFiltered && offset === 0;
  const path = `audit?kind=${kind}&offset=${offset}&count=${PAGE_SIZE}${isFiltered ? `&${query.toString()}` : ''}`;
  const live = useLive(path, auditSchema, isLive ? {} : { pause: ONCE });
  const empty = isFiltered ? 'No entry matches these filters.' : 'Nothing has been recorded yet.';
  return (
    <Loaded live={live}>
      {({ total, entries }) => (
        <section class="card">
          {!isLive && <AsOf at={live.readAt} onRefresh={live.refresh} />}
          {kind === 'actions' ? (
            <Table rows={entries.filter((entry) => 'actor' in entry)} columns={ACTION_COLUMNS} empty={empty} />
          ) : (
            <Table rows={entries.filter((entry) => 'outcome' in entry)} columns={DELIVERY_COLUMNS} empty={empty} />
          )}
          <Pager offset={offset} total={total} onMove={setOffset} />
        </section>
      )}
    </Loaded>
  );
}

function FilteredTrail({ kind }: { kind: string }): VNode {
  const [filters, setFilters] = useState<Filters>({});
  return (
    <>
      <FilterForm applied={filters} onApply={setFilters}>
        {(bound) =>
          kind === 'actions' ? (
            <>
              <Field label="Who" placeholder="Whole name" {...bound('actor')} />
              <Field label="Did" suggestions={COMMON_ACTIONS} {...bound('action')} />
              <Field label="To" placeholder="Part of a name or resource" {...bound('target')} />
            </>
          ) : (
            <>
              <Field label="Subscriber" placeholder="Whole name, or id" {...bound('subscription')} />
              <Choice label="Result" options={OUTCOMES} {...bound('outcome')} />
            </>
          )
        }
      </FilterForm>
      <Trail key={JSON.stringify(filters)} kind={kind} filters={filters} />
    </>
  );
}

export function AuditPage(): VNode {
  const [kind, setKind] = useState('actions');
  return (
    <>
      <div class="heading">
        <h1>Audit trail</h1>
        <div class="actions">
          {Object.entries(KINDS).map(([each, label]) => (
            <button
              key={each}
              class={each === kind ? 'primary' : undefined}
              aria-pressed={each === kind}
              onClick={() => setKind(each)}
            >
              {label}
            </button>
          ))}
        </div>
      </div>
      <FilteredTrail key={kind} kind={kind} />
    </>
  );
}
