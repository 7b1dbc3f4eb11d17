// What happened to an alert on its way to one subscriber, step by step and by the clock.
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Timeline } from '../../src/operator/alert-schemas.js';
import { counted, numbered, span, whyFailed } from '../format.js';
import { Clock, Prose, type Tone } from '../parts/basics.js';
import { DELIVERY_LOOKS, DeliveryBadge, ResendButton } from './states.js';

/** Of a long run of attempts, this many are shown at each end. */
const AT_EACH_END = 3;

/** An attempt and the delivery that it made are noted a moment apart. */
const SAME_ATTEMPT_MS = 5000;

type Course = Timeline['deliveries'][number];

interface StepProps {
  /** Or a word, where there is no time. */
  at: number | string;
  tone: Tone | 'neutral planned';
  children: ComponentChildren;
}

export function Step({ at, tone, children }: StepProps): VNode {
  return (
    <li class={tone}>
      {typeof at === 'number' ? <Clock at={at} /> : <strong>{at}</strong>}
      <div>{children}</div>
    </li>
  );
}

function Attempts({ attempts }: Pick<Course, 'attempts'>): VNode {
  const [isWhole, setWhole] = useState(false);
  const steps = attempts.map((attempt, index) => (
    <Step key={index} at={attempt.at} tone={attempt.outcome === 'success' ? 'good' : 'bad'}>
      {attempt.outcome === 'success'
        ? `Delivered. The endpoint took it${attempt.status ? ` with HTTP ${attempt.status}` : ''} in ${span(attempt.durationMs)}.`
        : `Failed. ${whyFailed(attempt)}`}
    </Step>
  ));
  const between = steps.length - 2 * AT_EACH_END;
  if (isWhole || between < 2) return <>{steps}</>;
  return (
    <>
      {steps.slice(0, AT_EACH_END)}
      <li class="neutral">
        <button onClick={() => setWhole(true)}>Show {counted(between, 'more attempt')}</button>
      </li>
      {steps.slice(-AT_EACH_END)}
    </>
  );
}

/** Attempts are kept for less long than the alert, so the first delivery may be known by its time alone. */
function lacksFirstDelivery({ state, deliveredAt, attempts }: Course): boolean {
  const first = attempts.find(({ outcome }) => outcome === 'success');
  if (state !== 'delivered' || !first) return state === 'delivered';
  return deliveredAt !== undefined && first.at - deliveredAt > SAME_ATTEMPT_MS;
}

export function DeliveryCard({
  alert,
  course,
  onChange,
}: {
  alert: string;
  course: Course;
  onChange: () => void;
}): VNode {
  const { subscription, owner, state, cause, warning, deleted, deliveredAt, nextAttemptAt, canResend, attempts } =
    course;
  return (
    <section class="card stack">
      <div class="heading">
        <h2>
          {deleted ? `${owner} (subscription deleted)` : <a href={`#/subscriptions/${subscription}`}>{owner}</a>}{' '}
          <DeliveryBadge state={state} />{' '}
          {course.number !== undefined && <span class="muted number">{numbered(course.number)}</span>}
        </h2>
        {canResend && <ResendButton alert={alert} to={course} onDone={onChange} />}
      </div>
      <ol class="timeline">
        {lacksFirstDelivery(course) && (
          <Step at={deliveredAt ?? 'Time not recorded'} tone="good">
            Delivered. The attempts up to then are no longer kept.
          </Step>
        )}
        <Attempts attempts={attempts} />
        {warning !== undefined && (
          <Step at="In doubt" tone="warning">
            {warning}
          </Step>
        )}
        {state !== 'delivered' && (
          <Step at="Now" tone={DELIVERY_LOOKS[state][1]}>
            Not delivered. <Prose of={[cause]} />
          </Step>
        )}
        {nextAttemptAt !== undefined && (
          <Step at={nextAttemptAt} tone="neutral planned">
            The broker will try again.
          </Step>
        )}
      </ol>
    </section>
  );
}
