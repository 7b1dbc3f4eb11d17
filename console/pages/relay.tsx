// The page on the broker's own subscriptions upstream, and on what may not have come through them.
import type { VNode } from 'preact';
import { describeMissed, limitsOf, type RelayReport, relaySchema } from '../../src/operator/schemas.js';
import { counted, numbered } from '../format.js';
import { useLive } from '../live.js';
import { RequestButton } from '../parts/action-button.js';
import { Card, Clock, Empty, Loaded, Time } from '../parts/basics.js';
import { Table } from '../parts/table.js';

export function relayTrouble({ links, missed, heldCount }: RelayReport): string | undefined {
  const error = links.find((link) => link.error !== undefined)?.error;
  if (error !== undefined) return `The relay is not working. ${error}`;
  if (missed.length > 0) return `The relay may have missed alerts in ${counted(missed.length, 'span')} of time.`;
  return heldCount > 0 ? `The relay holds ${counted(heldCount, 'alert')}.` : undefined;
}

function Missed({ missed, onDone }: { missed: RelayReport['missed']; onDone: () => void }): VNode {
  return (
    <Card title="Possibly missed">
      <Table
        rows={missed}
        keyOf={({ id }) => id}
        empty="No alert is known to have been missed."
        columns={{
          Topic: ({ topic }) => <code>{topic.split('/').at(-1)}</code>,
          From: ({ from }) => <Clock at={from} />,
          Until: ({ until }) => <Clock at={until} />,
          What: describeMissed,
          Action: ({ id }) => (
            <RequestButton
              label="Acknowledge"
              method="DELETE"
              path={`relay/missed/${id}`}
              question="Has somebody checked the upstream for alerts of this time? The broker will not look for them."
              onDone={onDone}
            />
          ),
        }}
      />
    </Card>
  );
}

function Held({ held, onDone }: { held: RelayReport['held']; onDone: () => void }): VNode {
  return (
    <Card title="Held alerts">
      <Table
        rows={held}
        keyOf={({ id }) => id}
        empty="No alert is held."
        columns={{
          Resource: ({ ref }) => <code>{ref || '–'}</code>,
          Why: ({ reason }) => reason,
          Since: ({ since }) => <Time at={since} />,
          'Next try': ({ retryAt }) => <Time at={retryAt} />,
          Action: ({ id }) => (
            <RequestButton
              label="Give up"
              method="DELETE"
              path={`relay/held/${id}`}
              question="Give up this alert? An EHR that waits for it will not hear of it."
              onDone={onDone}
            />
          ),
        }}
      />
    </Card>
  );
}

function Links({ links }: { links: RelayReport['links'] }): VNode {
  return (
    <Card title="Subscriptions upstream">
      <Table
        rows={links}
        keyOf={({ topic }) => topic}
        empty="The broker subscribes nowhere."
        columns={{
          Topic: ({ topic }) => <code>{topic.split('/').at(-1)}</code>,
          Subscription: ({ id }) => <code>{id ?? '–'}</code>,
          Status: ({ status, error }) => error ?? status,
          'Last heard': ({ heardAt }) => <Time at={heardAt} />,
          'Last event': ({ lastNumber }) => (lastNumber === undefined ? 'Not numbered' : numbered(lastNumber)),
        }}
      />
    </Card>
  );
}

export function RelayPage(): VNode {
  const live = useLive('relay', relaySchema);
  return (
    <>
      <h1>Relay</h1>
      <Loaded live={live}>
        {(report) => {
          const trouble = relayTrouble(report);
          if (report.source === undefined && trouble === undefined) {
            return (
              <section class="card">
                <Empty>The broker subscribes nowhere for this tenant. BROKER_RELAY_URL names a server.</Empty>
              </section>
            );
          }
          return (
            <>
              <p class={`banner ${trouble === undefined ? 'good' : 'bad'}`}>
                {trouble}{' '}
                {report.source !== undefined && (
                  <>
                    Relaying from <code>{report.source}</code>.
                  </>
                )}
              </p>
              {limitsOf(report).map((limits) => (
                <p key={limits}>{limits}</p>
              ))}
              <Missed missed={report.missed} onDone={live.refresh} />
              <Held held={report.held} onDone={live.refresh} />
              <Links links={report.links} />
            </>
          );
        }}
      </Loaded>
    </>
  );
}
