// Tables that fold into cards on a phone, with their pager and the columns of an attempt.
import type { ComponentChildren, VNode } from 'preact';
import type { AttemptEntry } from '../../src/operator/schemas.js';
import { capitalised, numbered, span, whyFailed } from '../format.js';
import { Badge, Clock, Empty } from './basics.js';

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

interface PagerProps {
  offset: number;
  size?: number;
  total: number;
  onMove: (offset: number) => void;
}

export function Pager({ offset, size = PAGE_SIZE, total, onMove }: PagerProps): VNode | null {
  if (total <= size && offset === 0) return null;
  return (
    <nav class="pager" aria-label="Pages">
      <span class="muted">
        {offset + 1}–{Math.min(offset + size, total)} of {total.toLocaleString('en')}
      </span>
      <button disabled={offset === 0} onClick={() => onMove(offset - size)}>
        Previous
      </button>
      <button disabled={offset + size >= total} onClick={() => onMove(offset + size)}>
        Next
      </button>
    </nav>
  );
}

export const ATTEMPT_COLUMNS: Columns<AttemptEntry> = {
  When: ({ at }) => <Clock at={at} />,
  What: ({ type, eventNumber }) => (
    <span class="number">{eventNumber === undefined ? capitalised(type) : `Event ${numbered(eventNumber)}`}</span>
  ),
  Result: (attempt) =>
    attempt.outcome === 'success' ? (
      <Badge look={['Delivered', 'good']} />
    ) : (
      <>
        <Badge look={['Failed', 'bad']} />
        <small>{whyFailed(attempt)}</small>
      </>
    ),
  Took: ({ durationMs }) => <span class="number">{span(durationMs)}</span>,
};
