// Sends a request once more when its kept-alive connection turns out to be dead, which says nothing about the server.
import type { IncomingHttpHeaders } from 'node:http';
import type { Dispatcher } from 'undici';
import { wentStale } from './connection.js';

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
 * The second try goes through `unpooled`, since whatever ended one idle connection has likely ended the others.
 * The caller sees one request, under its one timeout. A body must be bytes or text, not a stream.
 */
export function resendingThrough(unpooled: Dispatcher): Dispatcher.DispatcherComposeInterceptor {
  return (dispatch) => (request, handler) => dispatch(request, new FirstTry(request, handler, unpooled));
}
