// One alert's page: whether each EHR got it and when, and if not, why and what to do.
import type { VNode } from 'preact';
import { type Timeline, timelineSchema } from '../../src/operator/alert-schemas.js';
import { ALERT_LOOKS, titleOf, worstFirst } from '../alerts/states.js';
import { DeliveryCard, Step } from '../alerts/timeline.js';
import { counted } from '../format.js';
import { useLive } from '../live.js';
import { AsOf, Badge, Loaded, Prose, type Tone } from '../parts/basics.js';

const MOST_READINGS = 9;
const MOST_NAMED = 5;

const SOURCES: Partial<Record<string, string>> = {
  '@watcher': 'on the watched server',
  '@relay': "on the relay's upstream",
};

function mayChange({ state, deliveries }: Timeline): boolean {
  const mayBeResent = deliveries.some(({ canResend, deleted }) => !canResend && !deleted);
  return state === 'pending' || state === 'held' || mayBeResent;
}

/**
 * Each reading is audited, so they grow rarer and end after four minutes, or when nothing is on its way.
 * That takes two readings in a row, since an attempt is written a moment after the delivery that it made.
 */
function pause(alert: Timeline, readings: number, earlier: Timeline | undefined): number | undefined {
  const isSettled = earlier !== undefined && !mayChange(earlier) && !mayChange(alert);
  return !isSettled && readings < MOST_READINGS ? 500 * 2 ** readings : undefined;
}

function verdictOn({ state, deliveries }: Timeline): [Tone, string] {
  if (deliveries.length === 0) return [ALERT_LOOKS[state][1], 'No EHR has got this alert.'];
  const missing = deliveries.filter((each) => each.state !== 'delivered');
  const named = (some: Timeline['deliveries']): string =>
    some.length > MOST_NAMED
      ? counted(some.length, 'subscription')
      : new Intl.ListFormat('en-GB').format(new Set(worstFirst(some).map(({ owner }) => owner)));
  const doubtful = deliveries.filter(({ warning }) => warning !== undefined);
  if (missing.length === 0 && doubtful.length > 0)
    return ['warning', `It counts as delivered, but ${named(doubtful)} may not have it.`];
  if (missing.length === 0) return ['good', `Delivered to ${named(deliveries)}.`];
  const others = deliveries.length - missing.length;
  return [
    missing.every((each) => each.state === 'waiting') ? 'warning' : 'bad',
    `Not delivered to ${named(missing)}.${others > 0 ? ` Delivered to ${counted(others, 'other')}.` : ''}`,
  ];
}

function Advice({ alert: { state, by, deliveries } }: { alert: Timeline }): VNode | null {
  switch (state) {
    case 'refused':
      return (
        <>
          Have its publisher mend it and send it again. If it is not needed, give it up among the{' '}
          <a href="#/refusals">refused alerts</a>.
        </>
      );
    case 'held':
      return (
        <>
          Have it completed at its source; the broker keeps looking, and then sends it. If it is not needed, give it up
          on the page of the {by === '@watcher' ? <a href="#/watcher">watcher</a> : <a href="#/relay">relay</a>}.
        </>
      );
    case 'given-up':
      return <>No EHR has got it, so tell the ward if the alert was needed.</>;
    case 'unmatched':
      return (
        <>
          Check the status and filters of the <a href="#/subscriptions">subscription</a> that should have got it. A
          subscription gets only the alerts that come after it has been mended, so tell the ward of this one.
        </>
      );
    case 'pending':
      return deliveries.every((each) => each.state === 'delivered' || each.deleted) ? (
        <>A deleted subscription gets nothing more, so tell the ward if its EHR needed this alert.</>
      ) : (
        <>
          Mend the cause that is named below. A subscriber's name leads to its page, where you can retry or resume it. A
          dead letter can be resent here.
        </>
      );
    case 'delivered':
      return null;
  }
}

function originOf({ by, state }: Timeline): string {
  const source = by === undefined ? undefined : (SOURCES[by] ?? `by ${by}`);
  const verb = ['refused', 'held', 'given-up'].includes(state) ? 'Written' : 'Accepted';
  return source === undefined ? `${verb}. The release that stored it did not record by whom.` : `${verb} ${source}.`;
}

function Arrival({ alert }: { alert: Timeline }): VNode {
  const { at, state, cause } = alert;
  return (
    <ol class="timeline">
      <Step at={at} tone="neutral">
        {originOf(alert)}
      </Step>
      {cause !== undefined && (
        <Step at={ALERT_LOOKS[state][0]} tone={ALERT_LOOKS[state][1]}>
          <Prose of={[cause]} />
        </Step>
      )}
    </ol>
  );
}

export function AlertPage({ id }: { id: string }): VNode {
  const live = useLive(`alerts/${encodeURIComponent(id)}`, timelineSchema, { pause });
  return (
    <>
      <div class="heading">
        <h1>
          {live.data ? titleOf(live.data) : 'Alert'} {live.data && <Badge look={ALERT_LOOKS[live.data.state]} />}
        </h1>
        <AsOf at={live.readAt} onRefresh={live.refresh} />
      </div>
      <Loaded live={live}>
        {(alert) => {
          const [tone, verdict] = verdictOn(alert);
          return (
            <>
              <p class={`banner verdict ${tone}`} role="status">
                {verdict}
              </p>
              <section class="card stack">
                <Arrival alert={alert} />
                {alert.state !== 'delivered' && (
                  <p>
                    <strong>What to do:</strong> <Advice alert={alert} />
                  </p>
                )}
              </section>
              {worstFirst(alert.deliveries).map((course) => (
                <DeliveryCard key={course.subscription} alert={alert.id} course={course} onChange={live.refresh} />
              ))}
              {alert.topic !== undefined && (
                <p class="muted">
                  Topic <code>{alert.topic}</code>
                </p>
              )}
            </>
          );
        }}
      </Loaded>
    </>
  );
}
