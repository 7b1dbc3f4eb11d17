// The page on how far the watched server has been read, and on the alerts that are held.
import type { VNode } from 'preact';
import { type WatcherReport, watcherSchema, whyBehind } from '../../src/operator/schemas.js';
import { counted } from '../format.js';
import { useLive } from '../live.js';
import { RequestButton } from '../parts/action-button.js';
import { Card, Empty, Loaded, Time } from '../parts/basics.js';
import { Table } from '../parts/table.js';

export function watcherTrouble(report: WatcherReport): string | undefined {
  const { heldCount } = report;
  return whyBehind(report) ?? (heldCount > 0 ? `The watcher holds ${counted(heldCount, 'alert')}.` : undefined);
}

export function WatcherPage(): VNode {
  const live = useLive('watcher', watcherSchema);
  return (
    <>
      <h1>Watcher</h1>
      <Loaded live={live}>
        {(report) => {
          const trouble = watcherTrouble(report);
          if (report.source === undefined && report.heldCount === 0) {
            return (
              <section class="card">
                <Empty>
                  This tenant is not watched: its changes are pushed. BROKER_WATCH_URL names a FHIR server to follow.
                </Empty>
              </section>
            );
          }
          return (
            <>
              <p class={`banner ${trouble === undefined ? 'good' : 'bad'}`}>
                {trouble} Following <code>{report.source}</code>; last caught up{' '}
                <Time at={report.tryingSince === undefined ? report.caughtUpAt : undefined} />.
              </p>
              {report.warnings.map((warning) => (
                <p key={warning} class="banner warning">
                  {warning}
                </p>
              ))}
              <Card title="Held alerts">
                <Table
                  rows={report.held}
                  keyOf={({ ref }) => ref}
                  empty="No alert is held."
                  columns={{
                    Resource: ({ ref }) => <code>{ref}</code>,
                    Why: ({ reason }) => reason,
                    Since: ({ since }) => <Time at={since} />,
                    'Next try': ({ retryAt }) => <Time at={retryAt} />,
                    Action: ({ ref }) => (
                      <RequestButton
                        label="Give up"
                        method="DELETE"
                        path={`watcher/held/${ref}`}
                        question={`Give up ${ref}? No EHR will hear of it.`}
                        onDone={live.refresh}
                      />
                    ),
                  }}
                />
              </Card>
              <Card title="Resource types">
                <Table
                  rows={report.types}
                  empty="The server has not been read yet."
                  columns={{
                    Type: ({ type }) => type,
                    'Read by': ({ mode }) => mode,
                    'Newest change': ({ newestChangeAt }) => <Time at={newestChangeAt || undefined} />,
                    Baseline: ({ baselineCount }) =>
                      baselineCount === undefined ? 'Complete' : `${counted(baselineCount, 'resource')} so far`,
                  }}
                />
              </Card>
            </>
          );
        }}
      </Loaded>
    </>
  );
}
