// The listening socket: its timeouts, its answer while the broker starts, and its orderly close.
import { once } from 'node:events';
import { createServer, IncomingMessage, type RequestListener, type Server, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Express } from 'express';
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

/**
 * Express gives each request and response its own prototype, after which V8 has forgotten their shape, and all code that
 * touches them runs slowly. So they are made with a prototype that Express then takes for its own.
 */
function lendPrototype(app: Express, kind: 'request' | 'response', prototype: object): void {
  Object.setPrototypeOf(prototype, app[kind]);
  Object.assign(app, { [kind]: prototype });
}

/** Takes its port first, so that a taken one is reported before anything else has started. */
export class HttpServer {
  private handler = stillStarting;
  private upgrades: Upgrades | undefined;
  private readonly server: Server;
  private readonly Request = upgradingOnlyIf((request) => this.upgrades?.wants(request) === true);
  private readonly Response = class<Request extends IncomingMessage> extends ServerResponse<Request> {};

  constructor(private readonly requestTimeoutMs: number) {
    const options = {
      IncomingMessage: this.Request,
      ServerResponse: this.Response,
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

  serve(app: Express, upgrades: Upgrades | undefined): void {
    lendPrototype(app, 'request', this.Request.prototype);
    lendPrototype(app, 'response', this.Response.prototype);
    this.handler = app;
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
