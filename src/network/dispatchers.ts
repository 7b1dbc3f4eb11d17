// Builds undici's dispatchers, direct and by proxy, so that all requests behave alike on the wire.
import { Agent, buildConnector, type Dispatcher, Pool, ProxyAgent } from 'undici';
import { MAX_HEAD_BYTES } from './answer-head.js';
import { tended } from './connection.js';
import { keepingRepeatedHeaders } from './repeated-headers.js';
import { resendingThrough } from './resend.js';
import { USER_AGENT, withUserAgent } from './user-agent.js';

/** Whatever a server's Keep-Alive offers: a firewall forgets idle connections in silence, which costs a timeout. */
const MAX_IDLE_MS = 4000;

const POOL_OPTIONS = { maxHeaderSize: MAX_HEAD_BYTES, keepAliveTimeout: MAX_IDLE_MS, keepAliveMaxTimeout: MAX_IDLE_MS };

type PoolFactory = (origin: string | URL, options: Pool.Options) => Pool;

export interface Route {
  dispatcher: Dispatcher;
  close: () => Promise<unknown>;
}

function pools(keepAlive: boolean): PoolFactory {
  return (origin, { connect }) =>
    new Pool(origin, {
      ...POOL_OPTIONS,
      pipelining: keepAlive ? 1 : 0,
      connect: tended(typeof connect === 'function' ? connect : buildConnector(connect)),
    });
}

function route(
  agentWith: (factory: PoolFactory) => Dispatcher,
  ...steps: Dispatcher.DispatcherComposeInterceptor[]
): Route {
  const pooled = agentWith(pools(true));
  const unpooled = agentWith(pools(false));
  return {
    dispatcher: pooled.compose(resendingThrough(unpooled), ...steps, withUserAgent),
    close: () => Promise.all([pooled.destroy(), unpooled.destroy()]),
  };
}

export function directRoute(connect: Pool.Options['connect']): Route {
  return route((factory) => new Agent({ factory, connect }));
}

export function proxyRoute({ origin, username, password }: URL, tls: buildConnector.BuildOptions): Route {
  const login = Buffer.from(`${decodeURIComponent(username)}:${decodeURIComponent(password)}`);
  const connect = buildConnector(tls);
  // ProxyAgent would give even an IP address as the TLS server name, which Node 26 refuses. This takes it from the host.
  const connectToProxy: buildConnector.connector = (options, done) =>
    connect({ ...options, servername: undefined }, done);
  return route(
    (factory) =>
      new ProxyAgent({
        uri: origin,
        token: username + password === '' ? undefined : `Basic ${login.toString('base64')}`,
        headers: USER_AGENT,
        requestTls: tls,
        proxyTls: tls,
        // Plain http is forwarded, since proxies commonly permit CONNECT to port 443 alone.
        proxyTunnel: false,
        factory,
        clientFactory: (proxy) => new Pool(proxy, { ...POOL_OPTIONS, connect: connectToProxy }),
      }),
    keepingRepeatedHeaders,
  );
}
