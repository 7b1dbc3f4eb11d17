// The first page: one verdict on whether any EHR is missing alerts, and what to do next.
import type { VNode } from 'preact';
import {
  type Overview,
  overviewSchema,
  STANDSTILL_NAMES,
  STANDSTILLS,
  type TrafficPoint,
} from '../../src/operator/schemas.js';
import { counted, span } from '../format.js';
import { useLive } from '../live.js';
import { offeredActions } from '../offers.js';
import { RequestButton } from '../parts/action-button.js';
import { Card, Figures, Loaded, Prose, Time, type Tone } from '../parts/basics.js';
import { Chart } from '../parts/chart.js';
import { ActionButton } from '../parts/subscription-buttons.js';
import { Table } from '../parts/table.js';
import { relayTrouble } from './relay.js';
import { SUBSCRIPTION_COLUMNS } from './subscriptions.js';
import { watcherTrouble } from './watcher.js';

const FEWEST_POINTS = 24;

/** Green only if nothing at all is undelivered or amiss. */
function verdictOn(overview: Overview): [Tone, string] {
  const { subscriptions, missingAlerts, backlog, unscheduled, warnings, needAttention, watcher } = overview;
  if (overview.loss) return ['bad', 'The store has lost data, so alerts may be missing.'];
  if (missingAlerts > 0) {
    return [
      'bad',
      `${missingAlerts} of ${counted(subscriptions, 'subscription')} ${missingAlerts === 1 ? 'is' : 'are'} missing alerts.`,
    ];
  }
  if (overview.refused > 0) return ['bad', 'Alerts were refused, and have reached nobody.'];
  if ((watcherTrouble(watcher) ?? relayTrouble(overview.relay)) !== undefined)
    return ['bad', 'Alerts may not be reaching the broker.'];
  if (Object.keys(unscheduled).length > 0) return ['warning', 'Alerts are being withheld on purpose.'];
  if (overview.flagged > 0) return ['warning', 'An EHR may not have got its alerts.'];
  if (needAttention.length > 0) return ['warning', 'No alert is missing yet, but the next one would be held up.'];
  if (warnings.length > 0) return ['warning', 'No alert is missing yet, but something needs attention.'];
  if (backlog > 0) return ['neutral', `${counted(backlog, 'alert')} ${backlog === 1 ? 'is' : 'are'} on the way.`];
  return subscriptions === 0 ? ['neutral', 'No EHR has subscribed yet.'] : ['good', 'Every EHR has its alerts.'];
}

function Warnings({ overview, onDone }: { overview: Overview; onDone: () => void }): VNode {
  const { unscheduled, refused, loss } = overview;
  const warnings = overview.warnings.filter((warning) => warning !== loss?.message);
  return (
    <>
      {loss && (
        <p class="banner bad">
          <Prose of={[loss.message]} />{' '}
          <RequestButton
            label="Acknowledge"
            method="DELETE"
            path={`losses/${loss.id}`}
            question="Has the loss been made good for every tenant? The broker cannot bring the data back."
            onDone={onDone}
          />
        </p>
      )}
      {refused > 0 && (
        <p class="banner bad">
          <a href="#/refusals">{counted(refused, 'refused alert')}</a> must be mended and published again.
        </p>
      )}
      {STANDSTILL_NAMES.filter((reason) => reason in unscheduled).map((reason) => (
        <p key={reason} class={`banner ${STANDSTILLS[reason].isChoice ? 'warning' : 'bad'}`}>
          {counted(unscheduled[reason] ?? 0, 'alert')} will not arrive without help: {STANDSTILLS[reason].words}.
        </p>
      ))}
      {warnings.map((warning) => (
        <p key={warning} class="banner warning">
          <Prose of={[warning]} />
        </p>
      ))}
    </>
  );
}

/** The quiet before the first traffic is cut off, so that a young broker's charts are not mostly empty. */
function sinceFirstTraffic(points: TrafficPoint[]): TrafficPoint[] {
  const first = points.findIndex(({ deliveredPerMinute, failedPerMinute }) => deliveredPerMinute + failedPerMinute > 0);
  return points.slice(Math.min(Math.max(first, 0), points.length - FEWEST_POINTS));
}

function Charts({ points }: { points: TrafficPoint[] }): VNode {
  const format = (value: number): string => value.toLocaleString('en', { notation: 'compact' });
  return (
    <div class="charts">
      <Chart
        title="Alerts delivered"
        points={points}
        format={format}
        lines={[{ label: 'Per minute', field: 'deliveredPerMinute', colour: '--accent' }]}
      />
      <Chart
        title="Failed attempts"
        points={points}
        format={format}
        lines={[{ label: 'Per minute', field: 'failedPerMinute', colour: '--bad' }]}
      />
      <Chart
        title="From accept to delivery"
        points={points}
        format={span}
        lines={[
          { label: 'Median', field: 'medianMs', colour: '--accent' },
          { label: '99th percentile', field: 'p99Ms', colour: '--warning' },
        ]}
      />
    </div>
  );
}

export function OverviewPage(): VNode {
  const live = useLive('overview', overviewSchema);
  return (
    <>
      <h1 class="unseen">Overview</h1>
      <Loaded live={live}>
        {(overview) => {
          const [tone, verdict] = verdictOn(overview);
          const trouble = watcherTrouble(overview.watcher);
          const relayed = relayTrouble(overview.relay);
          return (
            <>
              {live.error === undefined && (
                <p class={`banner verdict ${tone}`} role="status">
                  {verdict} {trouble !== undefined && <a href="#/watcher">{trouble}</a>}{' '}
                  {relayed !== undefined && <a href="#/relay">{relayed}</a>}
                </p>
              )}
              <Warnings overview={overview} onDone={live.refresh} />
              <Figures
                items={{
                  Subscriptions: overview.subscriptions.toLocaleString('en'),
                  'Alerts waiting': overview.backlog.toLocaleString('en'),
                  'Oldest waiting': <Time at={overview.oldestEventAt} />,
                  'Dead letters': overview.deadLetters.toLocaleString('en'),
                }}
              />
              {overview.needAttention.length > 0 && (
                <Card title="Needs attention">
                  <Table
                    rows={overview.needAttention}
                    keyOf={({ id }) => id}
                    empty=""
                    columns={{
                      ...SUBSCRIPTION_COLUMNS,
                      'Next step': (each) =>
                        each.suggestion && offeredActions(each).includes(each.suggestion) ? (
                          <ActionButton action={each.suggestion} of={each} onDone={live.refresh} />
                        ) : (
                          <a href={`#/subscriptions/${each.id}`}>Look closer</a>
                        ),
                    }}
                  />
                </Card>
              )}
              <Charts points={sinceFirstTraffic(overview.traffic)} />
            </>
          );
        }}
      </Loaded>
    </>
  );
}
