// Tables that fold into cards on a phone, with their pager and the columns of an attempt.
import type { ComponentChildren, VNode } from 'preact';
import { describeAttempt, type AttemptEntry } from '../../src/operator/schemas.js';
import { span } from '../format.js';
import { Empty, Time } from './basics.js';

export const PAGE_SIZE = 25;

export type Columns<Row> = Record<string, (row: Row) => ComponentChildren>;

interface TableProps<Row> {
  rows: Row[];
  columns: Columns<Row>;
  empty: string;
  /** For rows that can be acted on: when the order changes, focus and a half-made click stay with their row. */
  keyOf?: (row: Row) => string;
}

/** On a narrow screen each row becomes a card, with the column's name beside each value. */
export function Table<Row>({ rows, columns, empty, keyOf }: TableProps<Row>): VNode {
  if (rows.length === 0) return <Empty>{empty}</Empty>;
  return (
    <table>
      <thead>
        <tr>
          {Object.keys(columns).map((name) => (
            <th key={name} scope="col">
              {name}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row, index) => (
          <tr key={keyOf?.(row) ?? index}>
            {Object.entries(columns).map(([name, cell]) => (
              <td key={name} data-name={name}>
                <div>{cell(row)}</div>
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

export function Pager({
  offset,
  total,
  onMove,
}: {
  offset: number;
  total: number;
  onMove: (offset: number) => void;
}): VNode | null {
  if (total <= PAGE_SIZE && offset === 0) return null;
  return (
    <nav class="pager" aria-label="Pages">
      <span class="muted">
        {offset + 1}–{Math.min(offset + PAGE_SIZE, total)} of {total.toLocaleString('en')}
      </span>
      <button disabled={offset === 0} onClick={() => onMove(offset - PAGE_SIZE)}>
        Previous
      </button>
      <button disabled={offset + PAGE_SIZE >= total} onClick={() => onMove(offset + PAGE_SIZE)}>
        Next
      </button>
    </nav>
  );
}

export const ATTEMPT_COLUMNS: Columns<AttemptEntry> = {
  When: ({ at }) => <Time at={at} />,
  What: (attempt) => describeAttempt(attempt).what,
  Result: (attempt) => (
    <span class={`badge ${attempt.outcome === 'success' ? 'good' : 'bad'}`}>{describeAttempt(attempt).result}</span>
  ),
  Took: ({ durationMs }) => span(durationMs),
};
