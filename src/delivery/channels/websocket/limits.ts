// What websockets may cost one process. docs/websocket.md lists the same figures.
import { MIB } from '../../../fhir/limits.js';

export const LIMITS = {
  /** Sockets with a binding. A subscriber's share leaves room for the others. */
  boundSockets: 5000,
  boundSocketsPerOwner: 1000,
  /** Sockets that have not bound yet. They are counted apart, so that strangers take no place from a client. */
  waitingSockets: 500,
  waitingMs: 10_000,
  /** A bind is the only message, and has about a hundred bytes. */
  messageBytes: 4096,
  /** Messages, pings and pongs that answer nothing. As many binds may wait for the store. */
  framesPerSecond: 200,
  /** While this much is unsent to a slow reader, its events wait in the store. */
  bufferedBytes: MIB,
  /** Under the minute after which proxies close a quiet connection. */
  pingEveryMs: 20_000,
  pongMs: 10_000,
  /** How long a socket that the broker closes may take to answer, and so to confirm what it has. */
  closingMs: 3000,
};
