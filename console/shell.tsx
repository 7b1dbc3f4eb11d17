// The frame around every page: navigation by the URL's hash, the choice of tenant, and notices.
import type { VNode } from 'preact';
import { useEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { Session } from '../src/operator/schemas.js';
import { AccessContext } from './api.js';
import { AuditPage } from './pages/audit.js';
import { OverviewPage } from './pages/overview.js';
import { RefusalsPage } from './pages/refusals.js';
import { RelayPage } from './pages/relay.js';
import { SubscriptionPage } from './pages/subscription.js';
import { SubscriptionsPage } from './pages/subscriptions.js';
import { WatcherPage } from './pages/watcher.js';
import { type Notice, NoticeContext } from './parts/action-button.js';

const NOTICE_MS = 8000;

const OVERVIEW = { name: '', label: 'Overview', Page: OverviewPage };
const PAGES = [
  OVERVIEW,
  { name: 'subscriptions', label: 'Subscriptions', Page: SubscriptionsPage },
  { name: 'refusals', label: 'Refused', Page: RefusalsPage },
  { name: 'relay', label: 'Relay', Page: RelayPage },
  { name: 'watcher', label: 'Watcher', Page: WatcherPage },
  { name: 'audit', label: 'Audit trail', Page: AuditPage },
];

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
  const [hash, setHash] = useState(location.hash);
  const [notice, setNotice] = useState<Notice>();
  const access = useMemo(() => ({ token, tenant, onRefused: onSignOut }), [token, tenant]);
  const main = useRef<HTMLElement>(null);

  useEffect(() => {
    const follow = (): void => {
      setHash(location.hash);
      main.current?.focus();
    };
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);

  useEffect(() => {
    const timer = setTimeout(() => setNotice(undefined), NOTICE_MS);
    return () => clearTimeout(timer);
  }, [notice]);

  const [, name, id] = hash.split('/');
  const current = PAGES.find((page) => page.name === name) ?? OVERVIEW;
  return (
    <AccessContext.Provider value={access}>
      <NoticeContext.Provider value={setNotice}>
        <header>
          <Brand />
          <nav aria-label="Sections">
            {PAGES.map((page) => (
              <a key={page.name} href={`#/${page.name}`} aria-current={page === current ? 'page' : undefined}>
                {page.label}
              </a>
            ))}
          </nav>
          <div class="actions">
            {session.tenants.length > 1 ? (
              <select aria-label="Tenant" value={tenant} onChange={(event) => setTenant(event.currentTarget.value)}>
                {session.tenants.map((each) => (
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
        </header>
        <main ref={main} tabIndex={-1}>
          {id ? <SubscriptionPage key={`${tenant} ${id}`} id={id} /> : <current.Page key={tenant} />}
          <div class="notice" aria-live="polite">
            {notice && <p class={`banner ${notice.tone}`}>{notice.text}</p>}
          </div>
        </main>
      </NoticeContext.Provider>
    </AccessContext.Provider>
  );
}
