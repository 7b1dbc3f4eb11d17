// The admin's page for giving, renewing and taking away access.
import type { VNode } from 'preact';
import { useContext, useMemo, useState } from 'preact/hooks';
import type { Session } from '../../src/operator/schemas.js';
import { type CreatedToken, type ListedToken, tokenListSchema } from '../../src/operator/token-schemas.js';
import { AccessContext } from '../api.js';
import { useLive } from '../live.js';
import { RequestButton } from '../parts/action-button.js';
import { Badge, Clock, Empty, Loaded, Time, type Tone } from '../parts/basics.js';
import { Table } from '../parts/table.js';
import { Handover } from '../tokens/handover.js';
import { endOf, riskOfRevoking, standingOf } from '../tokens/standing.js';
import { TokenForm } from '../tokens/token-form.js';

/** No token and no identity provider can give another caller this name. */
const ADMIN = '@admin';

const URGENCY: Record<Tone, number> = { bad: 0, warning: 1, good: 2, neutral: 2 };

interface ListProps {
  tokens: ListedToken[];
  /** None while a secret is on show, which a form would replace. */
  onRenew: ((token: ListedToken) => void) | undefined;
  onChange: () => void;
}

function TokenList({ tokens, onRenew, onChange }: ListProps): VNode {
  const rows = tokens
    .map((token) => ({ ...token, ...standingOf(token, tokens) }))
    .sort(
      (a, b) =>
        URGENCY[a.look[1]] - URGENCY[b.look[1]] || a.tenant.localeCompare(b.tenant) || a.name.localeCompare(b.name),
    );
  return (
    <Table
      rows={rows}
      keyOf={({ id }) => id}
      empty="There is no token yet. Each EHR, publisher and operator needs one of its own."
      columns={{
        Name: ({ name, id, createdAt }) => (
          <>
            <strong>{name}</strong>
            <small>
              <code>{id}</code>
            </small>
            <small>
              Created <Time at={Date.parse(createdAt)} />
            </small>
          </>
        ),
        Role: ({ role }) => <span class="number">{role}</span>,
        Tenant: ({ tenant }) => <code>{tenant}</code>,
        Expires: (token) => (token.expiresAt === undefined ? 'Never' : <Clock at={endOf(token)} />),
        State: ({ look, advice }) => (
          <>
            <Badge look={look} />
            <small>{advice}</small>
          </>
        ),
        Actions: (token) => (
          <div class="actions unwrapped">
            <button disabled={!onRenew} onClick={() => onRenew?.(token)}>
              Renew
            </button>
            <RequestButton
              label="Revoke"
              method="DELETE"
              path={`tokens/${token.id}`}
              question={`Revoke the token of ${token.name} in the tenant ${token.tenant}? ${riskOfRevoking(token, tokens)}`}
              done={`The token of ${token.name} is revoked.`}
              look="danger"
              onDone={onChange}
            />
          </div>
        ),
      }}
    />
  );
}

interface TokensProps {
  /** With the tenant that is being looked at. */
  session: Session;
  onTenantUsed: (tenant: string) => void;
}

function Tokens({ session: { tenant, tenants }, onTenantUsed }: TokensProps): VNode {
  const live = useLive('tokens', tokenListSchema);
  const [form, setForm] = useState<{ renewing?: ListedToken }>();
  const [created, setCreated] = useState<CreatedToken>();
  return (
    <>
      <div class="heading">
        <h1>Tokens</h1>
        {!form && !created && (
          <button class="primary" onClick={() => setForm({})}>
            New token
          </button>
        )}
      </div>
      {form && (
        <TokenForm
          key={form.renewing?.id}
          renewing={form.renewing}
          tokens={live.data?.tokens ?? []}
          tenant={tenant}
          tenants={tenants}
          onCancel={() => setForm(undefined)}
          onCreated={(token) => {
            setForm(undefined);
            setCreated(token);
            onTenantUsed(token.tenant);
            live.refresh();
          }}
        />
      )}
      {created && <Handover created={created} onClose={() => setCreated(undefined)} />}
      <Loaded live={live}>
        {({ tokens }) => (
          <section class="card">
            <TokenList
              tokens={tokens}
              onRenew={created ? undefined : (renewing) => setForm({ renewing })}
              onChange={live.refresh}
            />
          </section>
        )}
      </Loaded>
    </>
  );
}

export function TokensPage(props: TokensProps): VNode {
  const access = useContext(AccessContext);
  // The routes for tokens span all tenants, and refuse to be told one.
  const acrossTenants = useMemo(() => ({ ...access, tenant: undefined }), [access]);
  if (props.session.name === ADMIN) {
    return (
      <AccessContext.Provider value={acrossTenants}>
        <Tokens {...props} />
      </AccessContext.Provider>
    );
  }
  return (
    <>
      <h1>Tokens</h1>
      <section class="card">
        <Empty>
          Only the admin may see, create or revoke tokens, and you are signed in as the operator {props.session.name}.
          Ask whoever keeps the admin token, or sign in with it.
        </Empty>
      </section>
    </>
  );
}
