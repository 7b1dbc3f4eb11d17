// Builds undici's dispatchers, direct and by proxy, so that all requests behave alike on the wire.
import type { IncomingHttpHeaders } from 'node:http';
import { Agent, buildConnector, type Dispatcher, Pool, ProxyAgent } from 'undici';
import { MAX_HEAD_BYTES } from './answer-head.js';
import { tended, wentStale } from './connection.js';
import { USER_AGENT, withUserAgent } from './user-agent.js';

/** Whatever a server's Keep-Alive offers: a firewall forgets idle connections in silence, which costs a timeout. */
const MAX_IDLE_MS = 4000;

const POOL_OPTIONS = { maxHeaderSize: MAX_HEAD_BYTES, keepAliveTimeout: MAX_IDLE_MS, keepAliveMaxTimeout: MAX_IDLE_MS };

type PoolFactory = (origin: string | URL, options: Pool.Options) => Pool;

export interface Route {
  dispatcher: Dispatcher;
  close: () => Promise<unknown>;
}

type Controller = Dispatcher.DispatchController;

class FirstTry implements Dispatcher.DispatchHandler {
  private answered = false;

  constructor(
    private readonly request: Dispatcher.DispatchOptions,
    private readonly handler: Dispatcher.DispatchHandler,
    private readonly unpooled: Dispatcher,
  ) {}

  onRequestStart(controller: Controller, context: unknown): void {
    this.handler.onRequestStart?.(controller, context);
  }

  onResponseStart(controller: Controller, status: number, headers: IncomingHttpHeaders): void {
    this.answered = true;
    this.handler.onResponseStart?.(controller, status, headers);
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    this.handler.onResponseData?.(controller, chunk);
  }

  onResponseEnd(controller: Controller, trailers: IncomingHttpHeaders): void {
    this.handler.onResponseEnd?.(controller, trailers);
  }

  onResponseError(controller: Controller, error: Error): void {
    if (!this.answered && wentStale(error)) this.unpooled.dispatch(this.request, this.handler);
    else this.handler.onResponseError?.(controller, error);
  }
}

/**
 * Sends a request once more when its kept-alive connection turns out to be dead, which says nothing about the server.
 * The second try goes through `unpooled`, since whatever ended one idle connection has likely ended the others.
 * The caller sees one request, under its one timeout. A body must be bytes or text, not a stream.
 */
function resendingThrough(unpooled: Dispatcher): Dispatcher.DispatcherComposeInterceptor {
  return (dispatch) => (request, handler) => dispatch(request, new FirstTry(request, handler, unpooled));
}

function byName(lines: string[]): Record<string, string | string[]> {
  const headers = new Map<string, [name: string, value: string | string[]]>();
  for (let at = 0; at < lines.length; at += 2) {
    const [name = '', value = ''] = lines.slice(at, at + 2);
    const earlier = headers.get(name.toLowerCase());
    headers.set(name.toLowerCase(), earlier ? [earlier[0], [earlier[1], value].flat()] : [name, value]);
  }
  return Object.fromEntries(headers.values());
}

/**
 * Keeps header lines of one name apart on the way through a proxy.
 * undici's ProxyAgent keeps only the last line of a name in a list, but sends a line for each value in an object.
 */
const keepingRepeatedHeaders: Dispatcher.DispatcherComposeInterceptor = (dispatch) => (request, handler) =>
  dispatch(Array.isArray(request.headers) ? { ...request, headers: byName(request.headers) } : request, handler);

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
