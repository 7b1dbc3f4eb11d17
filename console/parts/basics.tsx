// The small pieces that every page is built from: badges, times, cards and loading states.
import type { ComponentChildren, VNode } from 'preact';
import type { Health } from '../../src/operator/schemas.js';
import { clockTime, inLocalTime, relative } from '../format.js';
import type { Live } from '../live.js';

export type Tone = 'good' | 'warning' | 'bad' | 'neutral';

export type Look = [label: string, Tone];

const HEALTH_LOOKS: Record<Health, Look> = {
  stranded: ['Stranded', 'bad'],
  error: ['Error', 'bad'],
  unserved: ['Not served', 'bad'],
  failing: ['Failing', 'bad'],
  paused: ['Paused', 'warning'],
  unbound: ['Unbound', 'warning'],
  lagging: ['Lagging', 'warning'],
  'dead-letters': ['Dead letters', 'warning'],
  flawed: ['Flawed', 'warning'],
  'odd-answer': ['Odd answer', 'warning'],
  starting: ['Starting', 'neutral'],
  standby: ['Standby', 'neutral'],
  healthy: ['Healthy', 'good'],
  off: ['Off', 'neutral'],
};

export function Badge({ look: [label, tone] }: { look: Look }): VNode {
  return <span class={`badge ${tone}`}>{label}</span>;
}

export function HealthBadge({ health }: { health: Health }): VNode {
  return <Badge look={HEALTH_LOOKS[health]} />;
}

/** Sentences of the broker's own. */
export function Prose({ of }: { of: (string | undefined)[] }): VNode {
  return <>{inLocalTime(of.filter(Boolean).join(' '))}</>;
}

/** For a time that is compared with another system's, where an age would not do. */
export function Clock({ at }: { at: number }): VNode {
  return (
    <time dateTime={new Date(at).toISOString()} title={relative(at)}>
      {clockTime(at)}
    </time>
  );
}

export function Time({ at }: { at: number | undefined }): VNode {
  if (at === undefined) return <span class="muted">–</span>;
  return (
    <time dateTime={new Date(at).toISOString()} title={clockTime(at)}>
      {relative(at)}
    </time>
  );
}

export function Empty({ children }: { children: ComponentChildren }): VNode {
  return <p class="empty">{children}</p>;
}

export function Card({ title, children }: { title: string; children: ComponentChildren }): VNode {
  return (
    <section class="card">
      <h2>{title}</h2>
      {children}
    </section>
  );
}

export function Figures({ items }: { items: Record<string, ComponentChildren> }): VNode {
  return (
    <dl class="figures">
      {Object.entries(items).map(([name, value]) => (
        <div key={name} class="card">
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** Old figures stay on show during an error, but are plainly marked as old. */
export function Loaded<T>({ live, children }: { live: Live<T>; children: (data: T) => ComponentChildren }): VNode {
  const { data, error } = live;
  return (
    <>
      {error !== undefined && (
        <p class="banner bad" role="alert">
          {error} {data !== undefined && 'What is shown below is out of date.'}
        </p>
      )}
      {data === undefined ? error === undefined && <Empty>Loading…</Empty> : children(data)}
    </>
  );
}

/** For a page that does not keep itself up to date. */
export function AsOf({ at, onRefresh }: { at: number | undefined; onRefresh: () => void }): VNode {
  return (
    <div class="actions">
      {at !== undefined && (
        <span class="muted">
          As of <Clock at={at} />
        </span>
      )}
      <button onClick={onRefresh}>Refresh</button>
    </div>
  );
}
