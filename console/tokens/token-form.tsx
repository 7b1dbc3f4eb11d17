// The form that creates a token, for a new holder or as the successor of one that will expire.
import type { VNode } from 'preact';
import { useContext, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { type CreatedToken, createdTokenSchema, type ListedToken } from '../../src/operator/token-schemas.js';
import { AccessContext, call, messageOf } from '../api.js';
import { Choice, Field } from '../parts/fields.js';

const ROLES: Record<ListedToken['role'], string> = {
  subscriber: 'Subscriber: gets alerts',
  publisher: 'Publisher: sends alerts',
  operator: 'Operator: uses the console',
};

const LIFETIMES = { '30d': '30 days', '90d': '90 days', '365d': '1 year', '730d': '2 years', '': 'Never expires' };

interface FormProps {
  /** Its name, role and tenant are kept, since they are what makes the holder the same. */
  renewing: ListedToken | undefined;
  tokens: ListedToken[];
  tenant: string;
  tenants: string[];
  onCreated: (token: CreatedToken) => void;
  onCancel: () => void;
}

export function TokenForm({ renewing, tokens, tenants, onCreated, onCancel, ...shown }: FormProps): VNode {
  const access = useContext(AccessContext);
  const [name, setName] = useState(renewing?.name ?? '');
  const [role, setRole] = useState<string>(renewing?.role ?? 'subscriber');
  const [tenant, setTenant] = useState(renewing?.tenant ?? shown.tenant);
  const [lifetime, setLifetime] = useState('365d');
  const [state, setState] = useState<{ isBusy?: boolean; error?: string }>({});
  const form = useRef<HTMLFormElement>(null);
  useLayoutEffect(() => form.current?.querySelector<HTMLElement>('input, select')?.focus(), []);

  const holder = { name: name.trim(), role, tenant: tenant.trim() };
  const isTaken = tokens.some(
    (each) => each.name === holder.name && each.role === role && each.tenant === holder.tenant,
  );

  async function create(): Promise<void> {
    if (state.isBusy) return;
    setState({ isBusy: true });
    try {
      const grant = { ...holder, expiresIn: lifetime || undefined };
      onCreated(createdTokenSchema.parse(await call(access, 'POST', 'tokens', grant)));
    } catch (error) {
      setState({ error: messageOf(error) });
    }
  }

  return (
    <form
      ref={form}
      class="card stack"
      onSubmit={(event) => {
        event.preventDefault();
        void create();
      }}
    >
      <h2>{renewing ? `Renew the ${role} token of ${name}` : 'New token'}</h2>
      <p class="muted">
        {renewing
          ? 'This creates a second token for the same holder. The old one works until it expires or you revoke it.'
          : 'Give each system a name of its own. Subscriptions belong to the name, and the audit trail shows it.'}
      </p>
      <div class="fields">
        {!renewing && (
          <>
            <Field label="Name" required placeholder="Such as kis" value={name} onChange={setName} />
            <Choice label="Role" options={ROLES} value={role} onChange={setRole} />
            <Field label="Tenant" required suggestions={tenants} value={tenant} onChange={setTenant} />
          </>
        )}
        <Choice label="Valid for" options={LIFETIMES} value={lifetime} onChange={setLifetime} />
      </div>
      {!renewing && isTaken && !state.isBusy && (
        <p class="banner warning">
          This name has such a token already. Both will count as one holder
          {role === 'subscriber' && ', with the same subscriptions'}.
        </p>
      )}
      {holder.tenant !== '' && !tenants.includes(holder.tenant) && (
        <p class="banner warning">This makes a new tenant, which shares no alerts with the others.</p>
      )}
      {state.error !== undefined && (
        <p class="banner bad" role="alert">
          {state.error}
        </p>
      )}
      <div class="actions">
        <button class="primary" aria-busy={state.isBusy}>
          Create token
        </button>
        <button type="button" onClick={onCancel}>
          Cancel
        </button>
      </div>
    </form>
  );
}
