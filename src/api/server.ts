// The listening socket: its timeouts, its answer while the broker starts, and its orderly close.
import { once } from 'node:events';
import { createServer, IncomingMessage, type RequestListener, type Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { codeOf, SetupError } from '../config/setup-error.js';
import { tryLater } from '../fhir/outcome.js';
import { atOnce } from '../fhir/steps.js';
import { refusalReply } from './errors.js';
import { Exchange } from './exchange.js';

const MAX_HEADER_MS = 10_000;

/** Longer than the 60 s for which load balancers keep an idle connection, so that they close it first. */
const KEEP_ALIVE_MS = 65_000;
const IDLE_CHECK_MS = 50;

const stillStarting: RequestListener = (request, response) => {
  const { status, headers, text } = atOnce(
    new Exchange(request).answering(refusalReply(tryLater(503, 'The broker is starting.'))),
  );
  response.writeHead(status, headers).end(text);
};

/** Listens, or says why not. `portHint` and `hostHint` name what the person can change. */
export async function listen(
  server: Server,
  host: string,
  port: number,
  [portHint, hostHint]: [string, string],
): Promise<number> {
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const code = codeOf(error);
    if (code === 'EADDRINUSE')
      throw new SetupError(`Port ${port} is already in use; stop what uses it, or choose another with ${portHint}.`);
    throw new SetupError(`Cannot listen on ${host}:${port} (${code}); check ${hostHint} and ${portHint}.`);
  }
  const address = server.address();
  return typeof address === 'object' && address ? address.port : port;
}

export interface Upgrades {
  wants: (request: IncomingMessage) => boolean;
  take: (request: IncomingMessage, socket: Duplex, head: Buffer) => void;
}

/**
 * Once a server listens for upgrades, Node hands it every request that offers one, and Java's client offers HTTP/2 with
 * each. Node 20 decides by the request's `upgrade` alone, so that is where the others are kept ordinary requests.
 */
function upgradingOnlyIf(isWanted: (request: IncomingMessage) => boolean): typeof IncomingMessage {
  return class extends IncomingMessage {
    declare private offersUpgrade: boolean;

    get upgrade(): boolean {
      return this.offersUpgrade && (this.method === 'CONNECT' || isWanted(this));
    }

    set upgrade(isOffered: boolean) {
      this.offersUpgrade = isOffered;
    }
  };
}

/** Takes its port first, so that a taken one is reported before anything else has started. */
export class HttpServer {
  private handler = stillStarting;
  private upgrades: Upgrades | undefined;
  private readonly server: Server;

  constructor(private readonly requestTimeoutMs: number) {
    const options = {
      IncomingMessage: upgradingOnlyIf((request) => this.upgrades?.wants(request) === true),
      requestTimeout: requestTimeoutMs,
      headersTimeout: Math.min(requestTimeoutMs, MAX_HEADER_MS),
      keepAliveTimeout: KEEP_ALIVE_MS,
      connectionsCheckingInterval: Math.min(requestTimeoutMs, 1000),
    };
    this.server = createServer(options, (request, response) => {
      if (!this.server.listening) response.setHeader('Connection', 'close');
      this.handler(request, response);
    });
    this.server.on('upgrade', (request, socket, head) => this.upgrades?.take(request, socket, head));
  }

  listen(host: string, port: number): Promise<number> {
    return listen(this.server, host, port, ['PORT', 'HOST']);
  }

  serve(handler: RequestListener, upgrades: Upgrades | undefined): void {
    this.handler = handler;
    this.upgrades = upgrades;
  }

  /** Answers the requests that have begun, and takes no other. */
  async close(): Promise<void> {
    const sweeper = setInterval(() => this.server.closeIdleConnections(), IDLE_CHECK_MS);
    const deadline = setTimeout(
      () => this.server.closeAllConnections(),
      Math.min(this.requestTimeoutMs, MAX_HEADER_MS),
    );
    await new Promise((closed) => this.server.close(closed));
    clearInterval(sweeper);
    clearTimeout(deadline);
  }
}
