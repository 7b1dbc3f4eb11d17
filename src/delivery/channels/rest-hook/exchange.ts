// Follows one HTTP request to its verdict, within bounds of time and size.
import type { Dispatcher } from 'undici';
import type { Verdict } from '../channel.js';
import { noAnswer } from '../no-answer.js';
import { SAMPLE_BYTES } from './answer-kind.js';
import { type Answer, verdictOnAnswer, verdictOnError } from './verdicts.js';

/** An answer's body is read only to tell its kind and to use the connection again, and only this far and this long. */
const MAX_ANSWER_BYTES = 64 * 1024;
const MAX_ANSWER_MS = 1000;

const DROPPED = new Error('The broker dropped the request.');

/** One POST, from the look-up to the end of the answer. A status, once it has come, outlasts whatever follows. */
export class Exchange implements Dispatcher.DispatchHandler {
  private controller: Dispatcher.DispatchController | undefined;
  private answer: Answer | undefined;
  private bytes = 0;
  private timer: NodeJS.Timeout;
  private over = false;

  constructor(
    timeoutMs: number,
    private readonly resolve: (verdict: Verdict | undefined) => void,
  ) {
    this.timer = setTimeout(() => this.drop({ kind: 'failed', cause: noAnswer('timeout') }), timeoutMs);
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.controller = controller;
    // A connection that comes after the timeout must not carry the request: its retry may be under way.
    if (this.over) controller.abort(DROPPED);
  }

  onResponseStart(_: unknown, status: number, headers: Answer['headers']): void {
    this.answer = { status, headers };
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.drop(), MAX_ANSWER_MS);
  }

  onResponseData(_: unknown, chunk: Buffer): void {
    const { answer } = this;
    if (answer && this.bytes < SAMPLE_BYTES)
      answer.sample = answer.sample ? Buffer.concat([answer.sample, chunk]) : chunk;
    this.bytes += chunk.length;
    if (this.bytes > MAX_ANSWER_BYTES) this.drop();
  }

  onResponseEnd(): void {
    this.finish();
  }

  onResponseError(_: unknown, error: unknown): void {
    this.finish(verdictOnError(error));
  }

  drop(otherwise?: Verdict): void {
    if (this.over) return;
    this.finish(otherwise);
    this.controller?.abort(DROPPED);
  }

  private finish(otherwise?: Verdict): void {
    if (this.over) return;
    this.over = true;
    clearTimeout(this.timer);
    this.resolve(this.answer ? verdictOnAnswer(this.answer) : otherwise);
  }
}
