// The frame around every page: navigation by the URL's hash, the search, the choice of tenant, and notices.
import type { VNode } from 'preact';
import { useEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { Session } from '../src/operator/schemas.js';
import { SearchBox } from './alerts/search-box.js';
import type { Question } from './alerts/search.js';
import { AccessContext } from './api.js';
import { AlertPage } from './pages/alert.js';
import { AlertsPage } from './pages/alerts.js';
import { AuditPage } from './pages/audit.js';
import { OverviewPage } from './pages/overview.js';
import { RefusalsPage } from './pages/refusals.js';
import { RelayPage } from './pages/relay.js';
import { SubscriptionPage } from './pages/subscription.js';
import { SubscriptionsPage } from './pages/subscriptions.js';
import { TokensPage } from './pages/tokens.js';
import { WatcherPage } from './pages/watcher.js';
import { type Notice, NoticeContext } from './parts/action-button.js';

const NOTICE_MS = 8000;

const NO_QUESTION: Question = { text: '', filters: {} };

/** By the first part of the hash. */
const SECTIONS = {
  '': 'Overview',
  alerts: 'Alerts',
  subscriptions: 'Subscriptions',
  refusals: 'Refused',
  relay: 'Relay',
  watcher: 'Watcher',
  tokens: 'Tokens',
  audit: 'Audit trail',
};

export function Brand(): VNode {
  return (
    <span class="brand">
      <img src={new URL('icon.svg', import.meta.url).href} alt="" width={26} height={26} />
      maia-broker
    </span>
  );
}

interface ShellProps {
  token: string;
  session: Session;
  onSignOut: (reason?: string) => void;
}

export function Shell({ token, session, onSignOut }: ShellProps): VNode {
  const [tenant, setTenant] = useState(session.tenant);
  const [tenants, setTenants] = useState(session.tenants);
  // Kept here, so that it is still there on the way back from an alert, and in no URL or storage.
  const [question, setQuestion] = useState(NO_QUESTION);
  const [hash, setHash] = useState(location.hash);
  const [notice, setNotice] = useState<Notice>();
  const access = useMemo(() => ({ token, tenant, onRefused: onSignOut }), [token, tenant]);
  const main = useRef<HTMLElement>(null);

  /** Taking the focus also puts a phone's keyboard away. */
  function showPage(): void {
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  useEffect(() => {
    const follow = (): void => {
      setHash(location.hash);
      showPage();
    };
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);

  useEffect(() => {
    const timer = setTimeout(() => setNotice(undefined), NOTICE_MS);
    return () => clearTimeout(timer);
  }, [notice]);

  const [, name = '', id] = hash.split('/');
  const section = Object.hasOwn(SECTIONS, name) ? name : '';

  function search(text: string): void {
    // Filters stay only while they are in sight, so that a forgotten one hides no alert.
    setQuestion({ text, filters: hash === '#/alerts' ? question.filters : {} });
    location.hash = '#/alerts';
    showPage();
  }

  function page(): VNode {
    const key = `${tenant} ${id}`;
    switch (section) {
      case 'alerts':
        return id ? <AlertPage key={key} id={id} /> : <AlertsPage key={key} question={question} onAsk={setQuestion} />;
      case 'subscriptions':
        return id ? <SubscriptionPage key={key} id={id} /> : <SubscriptionsPage key={key} />;
      case 'refusals':
        return <RefusalsPage key={key} />;
      case 'relay':
        return <RelayPage key={key} />;
      case 'watcher':
        return <WatcherPage key={key} />;
      case 'tokens':
        return (
          <TokensPage
            session={{ ...session, tenant, tenants }}
            onTenantUsed={(used) => setTenants([...new Set([...tenants, used])])}
          />
        );
      case 'audit':
        return <AuditPage key={key} />;
      default:
        return <OverviewPage key={key} />;
    }
  }

  return (
    <AccessContext.Provider value={access}>
      <NoticeContext.Provider value={setNotice}>
        <header>
          <Brand />
          <SearchBox question={question} onSearch={search} />
          <div class="session">
            {tenants.length > 1 ? (
              <select aria-label="Tenant" value={tenant} onChange={(event) => setTenant(event.currentTarget.value)}>
                {tenants.map((each) => (
                  <option key={each}>{each}</option>
                ))}
              </select>
            ) : (
              <span class="muted">
                {session.name} · {tenant}
              </span>
            )}
            <button onClick={() => onSignOut()}>Sign out</button>
          </div>
          <nav aria-label="Sections">
            {Object.entries(SECTIONS).map(([each, label]) => (
              <a key={each} href={`#/${each}`} aria-current={each === section ? 'page' : undefined}>
                {label}
              </a>
            ))}
          </nav>
        </header>
        <main ref={main} tabIndex={-1}>
          {page()}
          <div class="notice" aria-live="polite">
            {notice && <p class={`banner ${notice.tone}`}>{notice.text}</p>}
          </div>
        </main>
      </NoticeContext.Provider>
    </AccessContext.Provider>
  );
}
