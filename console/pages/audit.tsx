// The page on who did what, and on how each delivery ended.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { auditSchema } from '../../src/operator/schemas.js';
import { useLive } from '../api.js';
import { Loaded } from '../parts/basics.js';
import { ATTEMPT_COLUMNS, PAGE_SIZE, Pager, Table } from '../parts/table.js';

const KINDS = { actions: 'Actions', deliveries: 'Deliveries' };

function exactly({ at }: { at: number }): string {
  return new Date(at).toLocaleString('en-GB');
}

function Trail({ kind }: { kind: string }): VNode {
  const [offset, setOffset] = useState(0);
  const live = useLive(`audit?kind=${kind}&offset=${offset}&count=${PAGE_SIZE}`, auditSchema);
  return (
    <Loaded live={live}>
      {({ total, entries }) => (
        <section class="card">
          {kind === 'actions' ? (
            <Table
              rows={entries.filter((entry) => 'actor' in entry)}
              empty="Nobody has done anything yet."
              columns={{
                When: exactly,
                Who: ({ actor }) => actor,
                Did: ({ action, detail }) => (
                  <>
                    {action}
                    <small>{detail}</small>
                  </>
                ),
                To: ({ target }) => <code>{target}</code>,
              }}
            />
          ) : (
            <Table
              rows={entries.filter((entry) => 'outcome' in entry)}
              empty="Nothing has been sent yet."
              columns={{
                ...ATTEMPT_COLUMNS,
                When: exactly,
                To: ({ subscription }) => <a href={`#/subscriptions/${subscription}`}>{subscription}</a>,
              }}
            />
          )}
          <Pager offset={offset} total={total} onMove={setOffset} />
        </section>
      )}
    </Loaded>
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
      <Trail key={kind} kind={kind} />
    </>
  );
}
