// The client behind `listen --websocket`: it gets a token, binds, renews, and connects again when the socket is lost.
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { codeOf, messageOf, SetupError } from '../src/config/setup-error.js';
import { CLOSE } from '../src/delivery/channels/websocket/farewells.js';
import { LIMITS } from '../src/delivery/channels/websocket/limits.js';
import { objectsOf, textOf } from '../src/fhir/json.js';
import { USER_AGENT } from '../src/network/user-agent.js';
import { type Client, Refused } from './client.js';

const PAUSE_MS = 1000;
const NORMAL_CLOSE = 1000;

/** The broker pings every socket, so one that has been quiet for this long is dead. */
const SILENCE_MS = 1.5 * LIMITS.pingEveryMs;

export interface Listener {
  onMessage: (body: Buffer) => void;
  /** What happens to the connection, for a person. */
  onNote: (text: string) => void;
}

interface Token {
  token: string;
  expiresAt: number;
}

/** Returns false if the signal came first. */
function wait(ms: number, signal: AbortSignal): Promise<boolean> {
  return sleep(ms, true, { signal }).catch(() => false);
}

export class SocketStandIn {
  private lastNote = '';

  /** Without ids, it binds all of the caller's websocket subscriptions. */
  constructor(
    private readonly client: Client,
    private readonly ids: string[],
    private readonly listener: Listener,
  ) {}

  /** Stays bound until the signal. It throws if the broker refuses a token, or another client takes over. */
  async run(stopping: AbortSignal): Promise<void> {
    for (let token: Token | undefined = await this.getToken(); !stopping.aborted;) {
      if (token) await this.connect(token, stopping);
      if (await wait(PAUSE_MS, stopping)) token = await this.tryToken();
    }
  }

  private async getToken(): Promise<Token> {
    const answer = await this.client.send('POST', '/fhir/Subscription/$get-ws-binding-token', {
      resourceType: 'Parameters',
      parameter: this.ids.map((id) => ({ name: 'id', valueId: id })),
    });
    const parts = new Map(objectsOf(answer.parameter).map((part) => [part.name, part]));
    return {
      token: textOf(parts.get('token')?.valueString) ?? '',
      expiresAt: Date.parse(textOf(parts.get('expiration')?.valueDateTime) ?? ''),
    };
  }

  /** Nothing while the broker is away. */
  private tryToken(): Promise<Token | undefined> {
    return this.getToken().catch((error: unknown) => {
      if (error instanceof Refused && error.status < 500) throw error;
      this.note(messageOf(error));
      return undefined;
    });
  }

  /** Resolves when the socket has closed. */
  private async connect(first: Token, stopping: AbortSignal): Promise<void> {
    // The answer's websocket-url is the public one, which need not be reachable from where the commands run.
    const url = `${this.client.url.replace(/^http/, 'ws')}/fhir/ws`;
    const socket = new WebSocket(url, { headers: USER_AGENT });
    const watchdog = setTimeout(() => socket.terminate(), SILENCE_MS);
    const closing = new AbortController();
    const leave = (): void => {
      socket.close(NORMAL_CLOSE);
      setTimeout(() => socket.terminate(), LIMITS.closingMs).unref();
    };
    stopping.addEventListener('abort', leave, { signal: closing.signal });

    let fault: string | undefined;
    socket.on('error', (error) => (fault = codeOf(error) ?? error.message));
    socket.on('ping', () => watchdog.refresh());
    socket.on('message', (body: Buffer) => this.listener.onMessage(body));
    socket.on('open', () => {
      this.note(`Connected to ${url}`);
      // Whatever refuses a renewal also refuses the next token, and is reported then.
      this.keepBinding(socket, first, closing.signal).catch(leave);
    });
    const [code, reason] = await new Promise<[number, string]>((resolve) =>
      socket.on('close', (code, reason) => resolve([code, reason.toString()])),
    );
    clearTimeout(watchdog);
    closing.abort();
    // Binding again would have two clients take the events from each other in turn.
    if (code === CLOSE.takenOver) throw new SetupError(reason);
    if (!stopping.aborted) this.note(`The socket has closed (${fault ?? code}); connecting again. ${reason}`.trim());
  }

  /** Binds, and does so again with a new token whenever half of the last one's time is left. */
  private async keepBinding(socket: WebSocket, first: Token, closed: AbortSignal): Promise<void> {
    for (let token: Token | undefined = first; ; token = await this.tryToken()) {
      if (token) socket.send(`bind-with-token ${token.token}`);
      if (!(await wait(Math.max(PAUSE_MS, token ? (token.expiresAt - Date.now()) / 2 : 0), closed))) return;
    }
  }

  private note(text: string): void {
    if (text !== this.lastNote) this.listener.onNote(text);
    this.lastNote = text;
  }
}
