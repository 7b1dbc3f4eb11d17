// The websockets of one process. It takes the turns of the subscriptions that are bound to them, and so is their channel.
import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { type WebSocket, WebSocketServer } from 'ws';
import { PRESENCE_MS } from '../../../store/bindings/bindings.js';
import type { Notice } from '../../../store/bindings/inbox.js';
import type { Store } from '../../../store/store.js';
import type { Subscription, SubscriptionKey } from '../../../store/subscriptions/subscription.js';
import type { AuditTrail } from '../../../telemetry/audit.js';
import { faultReporter, type Logger } from '../../../telemetry/log.js';
import type { Metrics } from '../../../telemetry/metrics.js';
import type { Channel, Message, Sending } from '../channel.js';
import { farewellFor, REFUSALS } from './farewells.js';
import { LIMITS } from './limits.js';
import { Places } from './places.js';
import { Session, type SessionContext } from './session.js';
import { type Outcome, VERDICTS } from './verdicts.js';

const ANNOUNCE_EVERY_MS = PRESENCE_MS / 5;

/** How long a subscription waits for its socket's buffer to drain, or for a bind to be finished. */
const POSTPONE_MS = 100;

export interface HostParts {
  store: Pick<Store, 'bindings' | 'grants' | 'inbox'>;
  audit: AuditTrail;
  metrics: Metrics;
  log: Logger;
  startTurn: (key: SubscriptionKey) => void;
}

type Destination = SubscriptionKey & { socket: string };

export class SocketHost implements Channel {
  private readonly server = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: LIMITS.messageBytes,
  });
  private readonly sessions = new Map<string, Session>();
  private readonly places = new Places<Session>();
  private readonly stopping = new AbortController();
  private readonly context: SessionContext;
  /** Started by the first bind, so that a broker without websockets pays nothing for them. */
  private upkeep: Promise<unknown> | undefined;

  constructor(private readonly parts: HostParts) {
    this.context = {
      ...parts,
      stopping: this.stopping.signal,
      reportFault: faultReporter(parts.log, 'a websocket met a fault'),
      onLeaving: (reason): void => parts.metrics.websocketsClosed.inc({ reason }),
      admit: (session, { tenant, name }): boolean => this.admit(session, `${tenant}/${name}`),
    };
  }

  accept(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    this.server.handleUpgrade(request, socket, head, (opened) => this.open(opened, request.socket.remoteAddress ?? ''));
  }

  postponement(to: Subscription): number | undefined {
    if (to.socket === '') return undefined;
    // It was bound elsewhere during this turn. The next claim passes it on.
    if (!this.parts.store.bindings.isHere(to.socket)) return 0;
    const session = this.sessions.get(to.socket);
    if (!session?.peer.isOpen) return undefined;
    return session.peer.isCongested || (session.isBinding && !session.holds(to)) ? POSTPONE_MS : undefined;
  }

  send(to: Subscription, { body }: Message): Sending {
    let settle: (verdict: Awaited<Sending['verdict']>) => void;
    const verdict: Sending['verdict'] = new Promise((resolve) => (settle = resolve));
    void this.transmit(to, body, to.definition.timeoutMs).then((outcome) => settle(VERDICTS[outcome]));
    return { verdict, callOff: () => settle(undefined) };
  }

  /** Closes every socket with 1001. What a client confirms before it answers that still counts. */
  async stop(): Promise<void> {
    this.stopping.abort();
    this.server.close();
    const sessions = [...this.sessions.values()];
    for (const { peer } of sessions) peer.close(farewellFor('stopping'));
    await Promise.all([this.upkeep, ...sessions.map(({ ended }) => ended)]);
  }

  private async transmit(to: Destination, body: Buffer | string, timeoutMs: number): Promise<Outcome> {
    const session = this.sessions.get(to.socket);
    return session?.holds(to) ? session.peer.send(body, timeoutMs) : 'unbound';
  }

  private open(socket: WebSocket, address: string): void {
    const session = new Session(this.parts.store.bindings.nameSocket(), socket, this.context);
    this.sessions.set(session.name, session);
    this.places.enter(session, address)?.peer.drop(REFUSALS.crowded);
    this.count();
    void session.peer.closed.then(() => {
      this.places.leave(session);
      this.count();
    });
    void session.ended.then(() => this.sessions.delete(session.name));
  }

  private admit(session: Session, owner: string): boolean {
    if (!session.peer.isOpen || !this.places.promote(session, owner)) return false;
    this.count();
    this.upkeep ??= Promise.all([this.keepAnnouncing(), this.readInbox()]).catch(this.context.reportFault);
    return true;
  }

  private count(): void {
    for (const [state, count] of Object.entries(this.places.counts))
      this.parts.metrics.websockets.set({ state }, count);
  }

  private async keepAnnouncing(): Promise<void> {
    const { signal } = this.stopping;
    while (await sleep(ANNOUNCE_EVERY_MS, true, { signal }).catch(() => false)) {
      if (this.places.counts.bound > 0) await this.parts.store.bindings.announce().catch(this.context.reportFault);
    }
  }

  private async readInbox(): Promise<void> {
    for await (const notice of this.parts.store.inbox.read(this.stopping.signal)) this.actOn(notice);
  }

  private actOn(notice: Notice): void {
    if (notice.kind === 'due') this.parts.startTurn(notice);
    else if (notice.kind === 'check') this.sessions.get(notice.socket)?.check();
    else {
      this.transmit(notice, notice.body, notice.timeoutMs)
        .then((outcome) => this.parts.store.inbox.answer(notice, outcome))
        .catch(this.context.reportFault);
    }
  }
}
