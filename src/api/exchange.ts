// One request and its answer in their formats, so that a route deals in JSON alone.
import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { FHIR_JSON, FHIR_XML, type Format } from '../fhir/backport.js';
import { objectOf, readOwnJson, writingJson } from '../fhir/json.js';
import type { Finding } from '../fhir/outcome.js';
import type { Steps } from '../fhir/steps.js';
import { MORE_IN_TAGS, writingXml } from '../fhir/xml/write.js';
import { asContent, isBinaryPath } from './binary-content.js';
import { RequestBody } from './body.js';
import { type Choice, chooseFormat, wantsContent } from './negotiation.js';
import type { Reply, Route } from './route.js';
import { readTerms, type Terms } from './terms.js';
import { withWarnings } from './warning-header.js';

/** A reply as it goes on the wire. */
export interface Answer {
  status: number;
  headers: Record<string, string>;
  text: string | Buffer | undefined;
}

/** Turns a route's answer, which is always made as JSON, into XML for a client that has asked for that. */
function* asXml(reply: Reply, onLosses?: (losses: Finding[]) => void): Steps<Reply> {
  const { body, type = FHIR_JSON } = reply;
  if (body === undefined || type !== FHIR_JSON) return reply;
  const resource = objectOf(typeof body === 'string' ? readOwnJson(body) : body);
  // FHIR's XML allows no empty element, so a resource that has only its type, such as an empty Parameters, gets an id.
  const isEmpty = Object.values(resource).filter((value) => value !== undefined).length === 1;
  const { text, losses } = yield* writingXml(isEmpty ? { ...resource, id: randomUUID() } : resource);
  if (losses.length > 0) onLosses?.(losses);
  return withWarnings(
    { ...reply, type: FHIR_XML, body: text },
    losses.map(({ message }) => message),
    MORE_IN_TAGS,
  );
}

export class Exchange {
  readonly body: RequestBody;
  private readonly query: URLSearchParams;
  /** Only under /fhir is there a choice. */
  private choice: Choice | undefined;
  /** The Accept header, if the answer may be a Binary's content. `_format` always asks for the resource. */
  private readonly acceptOfContent: string;

  constructor(private readonly request: IncomingMessage) {
    const [path = '', ...query] = (request.url ?? '').split('?');
    // A request line may name the origin too.
    const isFhir = /^(\w+:\/\/[^/]*)?\/fhir/.test(path);
    this.query = new URLSearchParams(query.join('?'));
    const isBinary = isFhir && isBinaryPath(path);
    this.acceptOfContent = isBinary && !this.query.has('_format') ? (request.headers.accept ?? '') : '';
    this.body = new RequestBody(request, isFhir, isBinary);
    this.choice = isFhir ? chooseFormat(request, this.query) : undefined;
  }

  /** Final once the terms have been read. */
  get format(): Format | undefined {
    return this.choice?.format;
  }

  /** Refuses a request whose answer could not be served, before anything is done for it. */
  async terms(route: Route): Promise<Terms> {
    const terms = await readTerms(route, this.request, this.query, this.body);
    // `_format` may also have come in the body.
    if (this.choice && terms.query.has('_format')) this.choice = chooseFormat(this.request, terms.query);
    if (this.choice?.refusal && !wantsContent(this.acceptOfContent, '')) throw this.choice.refusal;
    return terms;
  }

  /** Gives a Binary that was read as its content, if the request has asked for that. */
  negotiated(reply: Reply): Reply {
    if (this.acceptOfContent === '' || !['GET', 'HEAD'].includes(this.request.method ?? '')) return reply;
    return asContent(reply, (type) => wantsContent(this.acceptOfContent, type)) ?? reply;
  }

  *answering(reply: Reply, onLosses?: (losses: Finding[]) => void): Steps<Answer> {
    const warned = withWarnings(reply, this.body.warnings, 'There are more warnings about the XML.');
    const isConverted = this.format === FHIR_XML && !Buffer.isBuffer(reply.body);
    const { status = 200, body, type, headers } = isConverted ? yield* asXml(warned, onLosses) : warned;
    const text = typeof body === 'object' && !Buffer.isBuffer(body) ? yield* writingJson(body) : body;
    const mediaType = type ?? (this.choice ? FHIR_JSON : 'application/json');
    return {
      status,
      text,
      headers: {
        'Cache-Control': 'no-store',
        ...(this.choice && { Vary: 'Accept' }),
        ...(text !== undefined && { 'Content-Type': `${mediaType}; charset=utf-8` }),
        ...headers,
      },
    };
  }
}
