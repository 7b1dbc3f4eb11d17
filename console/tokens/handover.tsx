// Shows a new token's secret, this once, with all else that its holder needs to be told.
import type { VNode } from 'preact';
import { useContext, useLayoutEffect, useRef } from 'preact/hooks';
import type { CreatedToken } from '../../src/operator/token-schemas.js';
import { NoticeContext } from '../parts/action-button.js';
import { Clock } from '../parts/basics.js';

const FIRST_STEPS: Record<CreatedToken['role'], string> = {
  subscriber:
    'The vendor sends it as “Authorization: Bearer …”, and registers its webhook with POST Subscription. The guide is docs/ehr.md.',
  publisher: 'The vendor sends it as “Authorization: Bearer …” with each write. The guide is docs/publishing.md.',
  operator: 'The operator signs in to the console with it. The guide is docs/console.md.',
};

function Copyable({ name, text }: { name: string; text: string }): VNode {
  const notify = useContext(NoticeContext);
  const shown = useRef<HTMLElement>(null);

  async function copy(): Promise<void> {
    try {
      await navigator.clipboard.writeText(text);
      notify({ text: `${name} copied.`, tone: 'good' });
    } catch {
      // Over plain http, a browser gives a page no clipboard.
      if (shown.current) getSelection()?.selectAllChildren(shown.current);
      notify({
        text: 'The browser does not let the page copy. The text is selected; copy it yourself.',
        tone: 'warning',
      });
    }
  }

  return (
    <div>
      <dt>{name}</dt>
      <dd class="copyable">
        <code ref={shown}>{text}</code>
        <button aria-label={`Copy: ${name}`} onClick={() => void copy()}>
          Copy
        </button>
      </dd>
    </div>
  );
}

export function Handover({ created, onClose }: { created: CreatedToken; onClose: () => void }): VNode {
  const { name, role, tenant, token, brokerUrl, expiresAt } = created;
  const title = useRef<HTMLHeadingElement>(null);
  useLayoutEffect(() => title.current?.focus(), []);
  return (
    <section class="card stack">
      <h2 ref={title} tabIndex={-1}>
        Hand this to {name}
      </h2>
      <p class="banner warning">The token is shown only now. Pass it on as you would a password.</p>
      <dl class="facts">
        <Copyable name="Token" text={token} />
        {role === 'operator' ? (
          <Copyable name="Console" text={`${brokerUrl}/console`} />
        ) : (
          <Copyable name="FHIR base URL" text={`${brokerUrl}/fhir`} />
        )}
      </dl>
      <p>
        It has the role {role} in the tenant {tenant}, and{' '}
        {expiresAt === undefined ? (
          'never expires'
        ) : (
          <>
            expires on <Clock at={Date.parse(expiresAt)} />
          </>
        )}
        . {FIRST_STEPS[role]}
      </p>
      {role === 'subscriber' && (
        <p>
          Ask the vendor for the webhook's address. If it lies in a private network, <code>BROKER_ALLOW_ENDPOINTS</code>{' '}
          may have to allow it.
        </p>
      )}
      <div class="actions">
        <button class="primary" onClick={onClose}>
          I have copied it
        </button>
      </div>
    </section>
  );
}
