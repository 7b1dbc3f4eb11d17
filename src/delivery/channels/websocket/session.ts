// The life of one socket: it takes binds, keeps its bindings in step with the store, and tells the client when one ends.
import { setTimeout as sleep } from 'node:timers/promises';
import type { WebSocket } from 'ws';
import { z } from 'zod';
import { hashToken } from '../../../access/tokens.js';
import { StoreUnavailable } from '../../../redis/unavailable.js';
import { type Ending, ENDINGS } from '../../../store/bindings/endings.js';
import type { Grant } from '../../../store/bindings/grants.js';
import type { Store } from '../../../store/store.js';
import type { SubscriptionKey } from '../../../store/subscriptions/subscription.js';
import { ENDING_TEXTS } from '../../../subscriptions/binding.js';
import { type AuditTrail, subscriptionTarget } from '../../../telemetry/audit.js';
import { type Farewell, farewellFor, notBindable, REFUSALS } from './farewells.js';
import { type Holding, Holdings, idsByTenant } from './holdings.js';
import { LIMITS } from './limits.js';
import { Peer } from './peer.js';

const STORE_RETRY_MS = 500;

export interface SessionContext {
  store: Pick<Store, 'bindings' | 'grants'>;
  audit: AuditTrail;
  /** Whether there is room for the socket to be bound with this grant. */
  admit: (session: Session, grant: Grant) => boolean;
  startTurn: (key: SubscriptionKey) => void;
  onLeaving: (reason: string) => void;
  reportFault: (fault: unknown) => void;
  stopping: AbortSignal;
}

/** The bind message in the Backport guide's form, which it also shows with a colon. */
const AS_TEXT = /^bind-with-token(?::\s*|\s+)(\S+)$/;

/** The bind message in Medplum's form. */
const asJson = z.object({ type: z.literal('bind-with-token'), payload: z.object({ token: z.string() }) });

/** Reads the one message that a client sends, in each of the forms that are in use. */
function tokenIn(message: string): string | undefined {
  try {
    return AS_TEXT.exec(message.trim())?.[1] ?? asJson.parse(JSON.parse(message)).payload.token;
  } catch {
    return undefined;
  }
}

export class Session {
  readonly peer: Peer;
  /** Resolves when the socket is closed and the store knows of it. */
  readonly ended: Promise<void>;
  private readonly holdings = new Holdings(() => this.enqueue(() => this.expire()));
  private readonly bindTimer = setTimeout(() => this.peer.close(REFUSALS.noBind), LIMITS.waitingMs);
  private readonly pingTimer = setInterval(() => this.checkUp(), LIMITS.pingEveryMs);
  /** All that changes the bindings runs in this one line, so that no step acts on what another has outdated. */
  private line = Promise.resolve();
  private bindsInLine = 0;

  constructor(
    readonly name: string,
    socket: WebSocket,
    private readonly context: SessionContext,
  ) {
    this.peer = new Peer(socket, {
      onMessage: (text) => this.onMessage(text),
      onLeaving: (reason) => this.onLeaving(reason),
    });
    this.ended = this.peer.closed.then(() => this.line);
  }

  /** The store may then know of a binding before `holds` does. */
  get isBinding(): boolean {
    return this.bindsInLine > 0;
  }

  holds(key: SubscriptionKey): boolean {
    return this.holdings.isValid(key);
  }

  /** Finds the bindings that have been ended elsewhere. If the store is away, the next round does. */
  check(): void {
    this.enqueue(() => this.dropEnded().catch(this.context.reportFault));
  }

  private checkUp(): void {
    this.peer.keepAlive();
    this.enqueue(() => this.expire());
    this.check();
  }

  private enqueue(step: () => Promise<void>): void {
    this.line = this.line.then(step).catch((fault: unknown) => {
      this.context.reportFault(fault);
      this.peer.close(fault instanceof StoreUnavailable ? REFUSALS.storeAway : REFUSALS.fault);
    });
  }

  private onMessage(text: string): void {
    if ((this.bindsInLine += 1) > LIMITS.framesPerSecond) this.peer.close(REFUSALS.flood);
    this.enqueue(async () => this.say(await this.bind(tokenIn(text)).finally(() => (this.bindsInLine -= 1))));
  }

  private onLeaving(reason: string): void {
    clearTimeout(this.bindTimer);
    clearInterval(this.pingTimer);
    this.context.onLeaving(reason);
    const ending = ENDINGS.find((each) => each === reason) ?? 'closed';
    this.enqueue(() => this.release(this.forget(this.holdings.all, ending), ending));
  }

  /** Returns what has been refused. */
  private async bind(token: string | undefined): Promise<Farewell[]> {
    const { store, audit, admit, startTurn } = this.context;
    if (!this.peer.isOpen) return [];
    if (token === undefined) return [REFUSALS.unreadable];
    const grant = await store.grants.find(hashToken(token));
    if (!grant) return [REFUSALS.badToken];
    if (!admit(this, grant)) return [REFUSALS.full];
    clearTimeout(this.bindTimer);

    const { revoked, bound } = await store.bindings.bind(this.name, grant).catch((fault: unknown) => {
      // It may have been bound all the same, so it is among what the closing socket releases.
      this.holdings.add(grant, grant.ids);
      throw fault;
    });
    if (revoked) return [REFUSALS.badToken];
    for (const holding of this.holdings.add(grant, bound)) {
      audit.action(grant, 'bind', subscriptionTarget({ id: holding.id, owner: grant.name }));
      startTurn(holding);
    }
    const isBound = new Set(bound);
    return grant.ids.filter((id) => !isBound.has(id)).map(notBindable);
  }

  private async expire(): Promise<void> {
    const expired = this.forget(this.holdings.expired, 'expired');
    this.say(expired.map(({ id }) => farewellFor('expired', id)));
    await this.release(expired, 'expired');
  }

  private async dropEnded(): Promise<void> {
    const held = this.holdings.all;
    const farewells: Farewell[] = [];
    for (const [tenant, ids] of idsByTenant(held)) {
      const ended = await this.context.store.bindings.findEnded(this.name, tenant, ids);
      for (const ending of new Set(ended.map((each) => each.ending))) {
        const own = new Set(ended.filter((each) => each.ending === ending).map(({ id }) => id));
        this.forget(
          held.filter((holding) => holding.tenant === tenant && own.has(holding.id)),
          ending,
        );
      }
      farewells.push(...ended.map(({ id, ending }) => farewellFor(ending, id)));
    }
    // That was not the client's doing, and a closed socket is what makes every client bind again.
    const lapse = farewells.find(({ issue }) => issue === 'transient');
    if (lapse) this.peer.close(lapse);
    else this.say(farewells);
  }

  /** A socket is open only for its bindings. So one that has none left is closed, and any other gets an OperationOutcome. */
  private say(farewells: Farewell[]): void {
    const [first] = farewells;
    if (!first) return;
    if (this.holdings.all.length === 0) this.peer.close(first);
    else this.peer.tell(farewells);
  }

  private forget(holdings: Holding[], ending: Ending): Holding[] {
    this.holdings.remove(holdings);
    for (const { id, grant } of holdings)
      this.context.audit.action(grant, 'unbind', subscriptionTarget({ id, owner: grant.name }), ENDING_TEXTS[ending]);
    return holdings;
  }

  /** It insists, or the subscriptions would be shown as bound. Those of a process that stops lapse by themselves. */
  private async release(holdings: Holding[], ending: Ending): Promise<void> {
    const { store, stopping, reportFault } = this.context;
    try {
      for (const [tenant, ids] of idsByTenant(holdings)) await store.bindings.release(this.name, tenant, ids, ending);
    } catch (fault) {
      reportFault(fault);
      if (stopping.aborted) return;
      await sleep(STORE_RETRY_MS);
      return this.release(holdings, ending);
    }
  }
}
