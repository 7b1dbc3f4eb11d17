// The settings with which the watcher or the relay logs in to its server, which differ only in their prefix.
import { type LoginUser, loginMethodOf, type Settings } from './settings.js';
import { readSigningKey, type SigningKey } from './signing-key.js';
import { blamingSetting } from './text-file.js';

export interface OAuthClient {
  /** What messages call the token URL, and the settings or parameters with which a refused login is mended. */
  names: { tokenUrl: string; method: string; keyId: string; audience: string };
  tokenUrl: URL;
  /** The operator has named the URL, so it needs no address guard. */
  isTrusted: boolean;
  id: string;
  scope: string | undefined;
  proof:
    { method: 'basic' | 'post'; secret: string } | { method: 'private_key_jwt'; key: SigningKey; audience: string };
}

export interface Login {
  header: Record<string, string> | undefined;
  client: OAuthClient | undefined;
}

function signingKeyOf(settings: Settings, user: LoginUser): SigningKey {
  const setting = `BROKER_${user}_CLIENT_KEY_FILE` as const;
  const key = blamingSetting(setting, () => readSigningKey(settings[setting] ?? ''));
  return { ...key, kid: settings[`BROKER_${user}_CLIENT_KEY_ID`] ?? key.kid };
}

/** Reads the key, if there is one. */
export function loginOf(settings: Settings, user: LoginUser): Login {
  const prefix = `BROKER_${user}` as const;
  const header = settings[`${prefix}_HEADER`];
  const tokenUrl = settings[`${prefix}_TOKEN_URL`];
  if (!tokenUrl) return { header, client: undefined };
  const method = loginMethodOf(settings, user);
  const proof =
    method === 'private_key_jwt'
      ? { method, key: signingKeyOf(settings, user), audience: settings[`${prefix}_ASSERTION_AUDIENCE`] ?? tokenUrl }
      : { method, secret: settings[`${prefix}_CLIENT_SECRET`] ?? '' };
  const id = settings[`${prefix}_CLIENT_ID`] ?? '';
  const names = {
    tokenUrl: `${prefix}_TOKEN_URL`,
    method: `${prefix}_CLIENT_AUTH`,
    keyId: `${prefix}_CLIENT_KEY_ID`,
    audience: `${prefix}_ASSERTION_AUDIENCE`,
  };
  const place = { names, tokenUrl: new URL(tokenUrl), isTrusted: true };
  return { header, client: { ...place, id, scope: settings[`${prefix}_SCOPE`], proof } };
}
