// Binds the table of routes to Express: headers, the caller's role, the reply, and the request's metrics.
import express, { type Express, type NextFunction, type Request, type Response } from 'express';
import helmet from 'helmet';
import type { Gate } from '../access/gate.js';
import { hasRole, type Principal } from '../access/principal.js';
import { forbidden, notFound, problem, Refusal } from '../fhir/outcome.js';
import { atOnce, pausing } from '../fhir/steps.js';
import type { Logger } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';
import { lossReporter } from '../telemetry/xml-losses.js';
import { errorRefusals, refusalReply } from './errors.js';
import { type Answer, Exchange } from './exchange.js';
import { hasBody } from './negotiation.js';
import type { Call, RefusedCall, Reply, Route } from './route.js';
import { underTerms } from './terms.js';

/** The console loads its own files and talks to its own origin; nothing else is allowed. */
const CONTENT_SECURITY = {
  useDefaults: false,
  directives: {
    defaultSrc: ["'none'"],
    ...Object.fromEntries(['scriptSrc', 'styleSrc', 'imgSrc', 'connectSrc'].map((source) => [source, ["'self'"]])),
    ...Object.fromEntries(['baseUri', 'formAction', 'frameAncestors'].map((source) => [source, ["'none'"]])),
  },
};

export interface AppParts {
  routes: Route[];
  gate: Gate;
  metrics: Metrics;
  log: Logger;
  publicUrl: string;
}

/** A write by the wrong method is as lost as one that its route has refused. */
async function refusedAsMeant(offered: Route[], call: RefusedCall, refusal: Refusal): Promise<Refusal> {
  const meant = offered.find(
    ({ onRefusal, allow }) => onRefusal && allow !== 'anyone' && hasRole(call.principal, ...allow),
  );
  return (await meant?.onRefusal?.(call, refusal)) ?? refusal;
}

function sendReply(response: Response, { status, headers, text }: Answer): void {
  response.status(status).setHeaders(new Map(Object.entries(headers)));
  response.end(text);
}

/** `roots` are the first segments of the routes. A prefix may be named like one, and a URL that fits a route stays. */
function withoutPrefix(url: string, prefix: string, roots: Set<string | undefined>): string {
  if (!url.startsWith(prefix)) return url;
  const inner = url.slice(prefix.length);
  if (/^\/?(\?|$)/.test(inner)) return roots.has(prefix.slice(1)) ? url : inner.replace(/^\/?/, '/');
  return inner.startsWith('/') && roots.has(inner.split(/[/?]/)[1]) ? inner : url;
}

/** Gives a request's URL as the routes are written. */
export function urlReader(routes: Route[], publicUrl: string): (url: string) => string {
  const prefix = new URL(publicUrl).pathname.replace(/\/$/, '');
  const roots = new Set(routes.map(({ path }) => path.split('/')[1]));
  // A proxy may or may not strip the public URL's path, and some clients encode the `$` of an operation.
  return (url) => withoutPrefix(url, prefix, roots).replace(/^([^?]*\/)%24/, '$1$$');
}

/** Serves the routes. This is the one place where their rules are enforced, and nothing is served past it. */
export function createApp({ routes, gate, metrics, log, publicUrl }: AppParts): Express {
  const refusalOf = errorRefusals(log);
  const replyTo = (error: unknown): Reply => refusalReply(refusalOf(error));
  const reportLosses = lossReporter(metrics, log);
  const directory = routes.some(({ path }) => path === '/fhir/metadata') ? '/fhir/metadata' : '/';

  async function handle(
    route: Extract<Route, { handle: unknown }>,
    request: Request,
    exchange: Exchange,
    caller: Pick<Call, 'principal' | 'param'>,
  ): Promise<Reply> {
    const { json } = exchange.body;
    const header = (name: string): string | undefined => request.get(name);
    // A fault inside a 200 is counted as a request of its own, so that the alert on 5xx sees it.
    const refusalOfPart = (error: unknown): Refusal => {
      const refusal = refusalOf(error);
      const labels = { method: route.method, route: `${route.path}#entry`, tenant: caller.principal.tenant };
      if (refusal.status >= 500) metrics.apiRequests.inc({ ...labels, status: refusal.status });
      return refusal;
    };
    try {
      const terms = await exchange.terms(route);
      const reply = await route.handle({
        ...terms,
        ...caller,
        format: exchange.format,
        json,
        header,
        refusalOf: refusalOfPart,
      });
      return exchange.negotiated(underTerms(route, terms, reply));
    } catch (error) {
      throw route.onRefusal && error instanceof Refusal ? await route.onRefusal({ ...caller, json }, error) : error;
    }
  }

  async function serve(path: string, request: Request, response: Response): Promise<void> {
    const startedAt = performance.now();
    const method = request.method === 'HEAD' ? 'GET' : request.method;
    const offered = routes.filter((each) => each.path === path);
    const route = offered.find((each) => each.method === method);
    const exchange = new Exchange(request);
    const param = (name: string): string => String(request.params[name]);
    let principal: Principal | undefined;

    const answer = async (): Promise<Reply> => {
      if (route?.allow === 'anyone') {
        const terms = await exchange.terms(route);
        return underTerms(
          route,
          terms,
          await route.serve({ param, query: terms.query, header: (name) => request.get(name) }),
        );
      }
      principal = await gate.admit(request.headers.authorization, request.socket.remoteAddress ?? '');
      if (offered.length === 0) throw notFound(`There is nothing here. GET ${directory} lists what is served.`);
      if (!route) {
        const methods = offered.map((each) => each.method).join(', ');
        const refusal = new Refusal(405, [problem('not-supported', `This URL takes ${methods}.`)], { Allow: methods });
        const call = { principal, param, json: exchange.body.json };
        throw hasBody(request) ? await refusedAsMeant(offered, call, refusal) : refusal;
      }
      if (!hasRole(principal, ...route.allow))
        throw forbidden(`This needs the role ${[...route.allow, 'admin'].join(' or ')}.`);
      return handle(route, request, exchange, { principal, param });
    };
    const reply = await answer().catch(replyTo);

    // Labels and logs name the route's pattern: the real URL may hold a patient number.
    const labels = { route: path, tenant: principal?.tenant ?? '' };
    sendReply(
      response,
      await pausing(exchange.answering(reply, (losses) => reportLosses(labels.tenant, path, losses))),
    );
    const outcome = { method: route?.method ?? 'other', status: response.statusCode, ...labels };
    metrics.apiRequests.inc(outcome);
    metrics.apiDuration.observe(labels, (performance.now() - startedAt) / 1000);
    log.debug(outcome, 'request');
  }

  const app = express().enable('case sensitive routing').set('query parser', false);
  app.use(helmet({ contentSecurityPolicy: CONTENT_SECURITY }));
  const readUrl = urlReader(routes, publicUrl);
  app.use((request, _, next) => {
    request.url = readUrl(request.url);
    next();
  });
  for (const path of new Set(routes.map((route) => route.path))) {
    const isShared = routes.some((route) => route.path === path && route.leavesOtherMethods);
    app[isShared ? 'get' : 'all'](path, (request, response) => serve(path, request, response));
  }
  app.use((request, response) => serve('unknown', request, response));
  app.use((error: unknown, request: Request, response: Response, next: NextFunction) => {
    if (response.headersSent) next();
    else sendReply(response, atOnce(new Exchange(request).answering(replyTo(error))));
  });
  return app;
}
