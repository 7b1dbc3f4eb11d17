// Stands between a socket and undici: tidies each answer's head, and notes the errors of connections that went stale.
import { subscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import type { buildConnector } from 'undici';
import { codeOf } from '../config/setup-error.js';
import { AnswerHead, MalformedAnswer } from './answer-head.js';

const CONNECTION_LOST = /^(ECONNRESET|ECONNABORTED|EPIPE|UND_ERR_SOCKET|ERR_SSL_UNEXPECTED_EOF_WHILE_READING)$/;

const connections = new WeakMap<object, Connection>();
const staleErrors = new WeakSet<Error>();

class Connection {
  /** From the sending of a request until its answer's head is whole. */
  private head: AnswerHead | undefined;
  private hasAnswered = false;

  constructor(socket: Socket) {
    // All that a socket receives enters its stream through `push`, after TLS; undici has no hook before its parser.
    const push = socket.push.bind(socket);
    socket.push = (chunk: Buffer | null): boolean => {
      if (!this.head) return push(chunk);
      try {
        const tidied = chunk ? this.head.take(chunk) : this.head.end();
        if (tidied) {
          this.head = undefined;
          this.hasAnswered = true;
        }
        const wantsMore = tidied ? push(tidied) : true;
        return chunk ? wantsMore : push(null);
      } catch (error) {
        if (!(error instanceof MalformedAnswer)) throw error;
        socket.destroy(error);
        return false;
      }
    };
    // This listener is added before undici's, which hands the same error to the request.
    socket.on('error', (error) => {
      if (this.hasAnswered && !this.head?.begun && CONNECTION_LOST.test(codeOf(error) ?? '')) staleErrors.add(error);
    });
  }

  expectAnswer(): void {
    this.head = new AnswerHead();
  }
}

subscribe('undici:client:sendHeaders', (message) => {
  if (message instanceof Object && 'socket' in message && message.socket instanceof Object) {
    connections.get(message.socket)?.expectAnswer();
  }
});

/** Makes connections as `connect` does, and looks after them. */
export function tended(connect: buildConnector.connector): buildConnector.connector {
  return (options, done) =>
    connect(options, (...result) => {
      const [, socket] = result;
      if (socket) connections.set(socket, new Connection(socket));
      done(...result);
    });
}

/** Whether the error is the loss of a connection that had carried an answer, before any byte of the next one. */
export function wentStale(error: Error): boolean {
  return staleErrors.has(error);
}
