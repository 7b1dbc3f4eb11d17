// The console's entry point: signs the operator in, and keeps the token for the life of the tab.
import 'uplot/dist/uPlot.min.css';
import './app.css';
import { render, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { type Session, sessionSchema } from '../src/operator/schemas.js';
import { call, messageOf } from './api.js';
import { Brand, Shell } from './shell.js';

/** Session storage outlasts a reload, but not the tab. */
const TOKEN_KEY = 'maia-broker-token';

function SignIn({ error, onSubmit }: { error: string | undefined; onSubmit: (token: string) => void }): VNode {
  const [token, setToken] = useState('');
  return (
    <main class="sign-in">
      <form
        class="card"
        onSubmit={(event) => {
          event.preventDefault();
          onSubmit(token.trim());
        }}
      >
        <h1>
          <Brand />
        </h1>
        <label for="token">An operator's token, or the admin token</label>
        <input
          id="token"
          type="password"
          autocomplete="off"
          required
          pattern="\s*[!-~]+\s*"
          value={token}
          onInput={(event) => setToken(event.currentTarget.value)}
        />
        {error !== undefined && (
          <p class="banner bad" role="alert">
            {error}
          </p>
        )}
        <button class="primary">Sign in</button>
      </form>
    </main>
  );
}

function App(): VNode | null {
  const stored = sessionStorage.getItem(TOKEN_KEY);
  const [state, setState] = useState<{ token: string; session: Session } | { error?: string } | undefined>(
    stored === null ? {} : undefined,
  );

  function signOut(error?: string): void {
    sessionStorage.removeItem(TOKEN_KEY);
    setState({ error });
  }

  function signIn(token: string): void {
    call({ token }, 'GET', 'session')
      .then((body) => {
        sessionStorage.setItem(TOKEN_KEY, token);
        setState({ token, session: sessionSchema.parse(body) });
      })
      .catch((error: unknown) => signOut(messageOf(error)));
  }

  useEffect(() => {
    if (stored !== null) signIn(stored);
  }, []);

  if (!state) return null;
  return 'session' in state ? (
    <Shell {...state} onSignOut={signOut} />
  ) : (
    <SignIn error={state.error} onSubmit={signIn} />
  );
}

render(<App />, document.body.appendChild(document.createElement('div')));
