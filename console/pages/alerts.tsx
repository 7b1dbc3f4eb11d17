// The alerts that a search has found, each with who has got it and why the others have not.
import type { VNode } from 'preact';
import { type Alert, ALERT_STATES, type Delivery } from '../../src/operator/alert-schemas.js';
import { type Finding, type Question, useSearch } from '../alerts/search.js';
import { ALERT_LOOKS, DeliveryBadge, titleOf, worstFirst } from '../alerts/states.js';
import { counted } from '../format.js';
import { AsOf, Badge, Card, Clock, Empty, Prose } from '../parts/basics.js';
import { Choice, Field, FilterForm } from '../parts/fields.js';
import { type Columns, Table } from '../parts/table.js';

/** Of those that have it, and of those that do not. The alert's own page names them all. */
const MOST_NAMED = 5;

const STATE_OPTIONS = { '': 'Any', ...Object.fromEntries(ALERT_STATES.map((state) => [state, ALERT_LOOKS[state][0]])) };

function isCertain({ state, warning }: Delivery): boolean {
  return state === 'delivered' && warning === undefined;
}

function Outcome({ state, cause, deliveries }: Alert): VNode {
  const sorted = worstFirst(deliveries);
  const missing = sorted.filter((each) => !isCertain(each));
  const owners = [...new Set(sorted.filter(isCertain).map(({ owner }) => owner))];
  return (
    <ul class="deliveries">
      {cause !== undefined && (
        <li>
          <Badge look={ALERT_LOOKS[state]} />
          <small>
            <Prose of={[cause]} />
          </small>
        </li>
      )}
      {missing.slice(0, MOST_NAMED).map((each) => (
        <li key={each.subscription}>
          <DeliveryBadge state={each.state} /> {each.owner}
          <small>
            <Prose of={[each.cause, each.warning]} />
          </small>
        </li>
      ))}
      {missing.length > MOST_NAMED && (
        <li>It may not have reached {counted(missing.length - MOST_NAMED, 'other')} either.</li>
      )}
      {owners.length > 0 && (
        <li>
          <DeliveryBadge state="delivered" /> {owners.slice(0, MOST_NAMED).join(', ')}
          {owners.length > MOST_NAMED && ` and ${counted(owners.length - MOST_NAMED, 'other')}`}
        </li>
      )}
    </ul>
  );
}

const COLUMNS: Columns<Alert> = {
  When: ({ at }) => <Clock at={at} />,
  Alert: (alert) => (
    <>
      <a href={`#/alerts/${alert.id}`}>{titleOf(alert)}</a>
      {alert.by !== undefined && <small>from {alert.by}</small>}
    </>
  ),
  Outcome,
};

function Found({ finding, onOlder }: { finding: Finding; onOlder: () => void }): VNode {
  return (
    <Card title={finding.title}>
      <Table
        rows={finding.alerts}
        keyOf={({ id }) => id}
        columns={COLUMNS}
        empty="None so far, but older alerts have not been searched yet."
      />
      {finding.next !== null && (
        <div class="pager">
          <button onClick={onOlder}>Show older alerts</button>
        </div>
      )}
    </Card>
  );
}

function NothingFound({ text, filters }: Question): VNode {
  return (
    <section class="card stack">
      <h2>No alert was found. That can mean:</h2>
      <ul class="bullets">
        {Object.keys(filters).length > 0 && <li>The filters leave it out. Clear them to see all.</li>}
        {text !== '' && (
          <li>
            The number is written differently. It must match whole, with any leading zeros. If a case number finds
            nothing, try the patient number.
          </li>
        )}
        <li>Nobody has accepted it yet. An evaluation that is still open is no alert.</li>
        <li>
          It has not reached the broker. Ask its publisher, or look at the <a href="#/relay">relay</a> or the{' '}
          <a href="#/watcher">watcher</a>.
        </li>
        <li>
          It was too malformed for its numbers to be read, and is among the <a href="#/refusals">refused alerts</a>.
        </li>
        <li>It belongs to another tenant, or is older than the broker keeps alerts (30 days by default).</li>
      </ul>
    </section>
  );
}

export function AlertsPage({ question, onAsk }: { question: Question; onAsk: (question: Question) => void }): VNode {
  const { text, filters } = question;
  const { findings, readAt, error, loadOlder } = useSearch(question);
  const fruitful = findings?.filter(({ alerts, next }) => alerts.length > 0 || next !== null);
  const incomplete = findings?.find((finding) => finding.incomplete !== undefined)?.incomplete;
  return (
    <>
      <div class="heading">
        <h1>
          {text === '' ? 'Alerts' : `Alerts for “${text}”`}
          {text !== '' && <button onClick={() => onAsk({ text: '', filters })}>Show all</button>}
        </h1>
        <AsOf at={readAt} onRefresh={() => onAsk({ ...question })} />
      </div>
      <FilterForm applied={filters} onApply={(next) => onAsk({ text, filters: next })}>
        {(bound) => (
          <>
            <Choice label="State" options={STATE_OPTIONS} {...bound('state')} />
            <Field label="Subscriber" placeholder="Whole name, or id" {...bound('subscription')} />
          </>
        )}
      </FilterForm>
      {error !== undefined && (
        <p class="banner bad" role="alert">
          {error}
        </p>
      )}
      {incomplete !== undefined && <p class="banner warning">{incomplete}</p>}
      {!findings && error === undefined && <Empty>Searching…</Empty>}
      {fruitful?.map((finding) => (
        <Found key={finding.title} finding={finding} onOlder={() => loadOlder(finding)} />
      ))}
      {fruitful?.length === 0 && <NothingFound {...question} />}
    </>
  );
}
