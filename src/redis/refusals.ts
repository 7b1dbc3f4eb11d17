// Tells why Redis or a sentinel has refused a connection, where its error shows that, and which setting mends it.
import { connect, type ConnectionOptions } from 'node:tls';
import { codeOf, messageOf } from '../config/setup-error.js';
import type { RedisAddress } from './address.js';

const HANDSHAKE_MS = 2000;

const SENTINEL_LOGIN = 'REDIS_SENTINEL_USERNAME and REDIS_SENTINEL_PASSWORD';
const CLIENT_CERTIFICATE = 'BROKER_CLIENT_CERT_FILE and BROKER_CLIENT_KEY_FILE';

/** The first that matches counts. ioredis passes a sentinel's error on as text only, without its code. */
const REFUSALS: [RegExp, string][] = [
  [/certificate required|alert handshake failure/i, `it wants a client certificate; set ${CLIENT_CERTIFICATE}`],
  [
    /alert (unknown ca|(bad|unsupported) certificate|certificate (expired|revoked|unknown)|decrypt error)/i,
    `it refuses the client certificate; set ${CLIENT_CERTIFICATE} to one that is valid, and from the CA in its tls-ca-cert-file`,
  ],
  [/unable to (verify|get)|self.signed/i, 'its certificate is from an unknown CA; name that CA in BROKER_CA_FILE'],
  [/does not match certificate/i, 'its certificate is for another name or address; use one that the certificate lists'],
  [/sentinels.*NOAUTH/, `the sentinels want a login; set ${SENTINEL_LOGIN}`],
  [/sentinels.*WRONGPASS/, `the sentinels refuse the login; check ${SENTINEL_LOGIN}`],
  [
    /sentinels.*NOPERM/,
    'the user in REDIS_SENTINEL_USERNAME lacks a right; allow it +sentinel|get-master-addr-by-name +sentinel|sentinels +subscribe &+switch-master',
  ],
  [/NOAUTH/, 'it wants a login; give the user and password in REDIS_URL, or set REDIS_PASSWORD'],
  [/WRONGPASS/, 'it refuses the login; check the user and password in REDIS_URL, and REDIS_PASSWORD'],
];

/** The cause and the remedy. It quotes only the error's code, and is therefore safe to show. */
export function explainRefusal(error: unknown): string | undefined {
  const message = messageOf(error);
  const [, explanation] = REFUSALS.find(([pattern]) => pattern.test(message)) ?? [];
  const code = codeOf(error) ?? /NOAUTH|WRONGPASS|NOPERM/.exec(message)?.[0];
  return code === undefined ? explanation : explanation?.replace(';', ` (${code});`);
}

function handshakeError(options: ConnectionOptions): Promise<unknown> {
  return new Promise((resolve) => {
    const socket = connect(options).on('error', resolve).on('close', resolve).resume();
    socket.setTimeout(HANDSHAKE_MS, () => socket.destroy());
  });
}

/** Under TLS 1.3 a client that writes at once may see only a reset. This one writes nothing, and so reads the reason. */
export async function explainHandshake({ host, port, sentinels, tls }: RedisAddress): Promise<string | undefined> {
  if (typeof tls !== 'object') return undefined;
  const servers = sentinels ?? [{ host, port }];
  const errors = await Promise.all(servers.map((each) => handshakeError({ ...tls, host: each.host, port: each.port })));
  return errors.map(explainRefusal).find((explanation) => explanation !== undefined);
}
