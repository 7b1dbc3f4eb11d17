// Reads resources and pages from an upstream FHIR server, never leaving its configured base.
import { setTimeout as sleep } from 'node:timers/promises';
import { parse as parseMediaType } from 'content-type';
import { request } from 'undici';
import { codeOf } from '../../config/setup-error.js';
import { FHIR_JSON } from '../../fhir/backport.js';
import { type JsonObject, objectOf, readJson } from '../../fhir/json.js';
import { Refusal } from '../../fhir/outcome.js';
import { decodeText } from '../../fhir/text.js';
import { MalformedAnswer } from '../../network/answer-head.js';
import { type Credentials, NoToken } from '../../network/credentials.js';
import type { Outbound } from '../../network/outbound.js';
import { retryAfterMs } from '../../network/retry-after.js';
import { nextLink } from './links.js';
import { fitToShow, reasonIn } from './reasons.js';
import { UpstreamError } from './upstream-error.js';

const REQUEST_MS = 20_000;
const MAX_REFUSAL_BYTES = 64 * 1024;

/** A short wait is sat out in place: starting over might never get past a server's limit on pages. */
const MAX_WAIT_IN_PLACE_MS = 10_000;
const DEFAULT_WAIT_MS = 1000;
const MAX_TRIES = 3;

export interface Answer {
  resource: JsonObject;
  /** From the Date header; infinite without one. */
  serverTime: number;
}

export interface Page extends Answer {
  /** On our own base. */
  next: string | undefined;
}

/** The watched server, for the length of one run. */
export class Upstream {
  constructor(
    private readonly base: string,
    private readonly credentials: Credentials,
    private readonly outbound: Outbound,
    private readonly stopping: AbortSignal,
  ) {}

  /** `link` is relative to the base, or a link that the server gave. */
  async read(link: string, resourceType: string): Promise<Answer> {
    for (let tries = 1; ; tries += 1) {
      try {
        return await this.readOnce(this.onOwnBase(link), resourceType);
      } catch (error) {
        const failure = described(error);
        const mayWait = failure.status === 429 && failure.retryAfterMs <= MAX_WAIT_IN_PLACE_MS;
        if (tries === MAX_TRIES || !(mayWait || (failure.status === 401 && this.credentials.forget()))) throw failure;
        if (mayWait) await sleep(failure.retryAfterMs || DEFAULT_WAIT_MS, undefined, { signal: this.stopping });
      }
    }
  }

  /**
   * Returns where the server says that the resource is. It is sent once: the caller looks before it tries again.
   * The error for a refusal repeats the server's reason, so the resource must hold no patient's data.
   */
  async write(
    method: 'POST' | 'PUT' | 'DELETE',
    path: string,
    resource?: JsonObject,
    secretsInResource: string[] = [],
  ): Promise<string | undefined> {
    const url = new URL(`${this.base}/${path}`);
    const signal = AbortSignal.any([this.stopping, AbortSignal.timeout(REQUEST_MS)]);
    try {
      const login = await this.credentials.headers(signal);
      const { statusCode, headers, body } = await request(url, {
        method,
        headers: { accept: FHIR_JSON, ...(resource && { 'content-type': FHIR_JSON }), ...login },
        body: resource && JSON.stringify(resource),
        signal,
        dispatcher: this.outbound.toTrusted(url),
      });
      const text = await shortTextOf(body);
      if (statusCode < 300) return headers.location?.toString();
      if (statusCode === 401) this.credentials.forget();
      const secrets = [...secretsInResource, ...Object.values(login)];
      const reason = fitToShow(reasonIn(text, String(headers['content-type'])), secrets);
      throw new UpstreamError(
        `The server answered HTTP ${statusCode} to ${method} ${url.pathname}${reason ? `: "${reason}"` : ''}.`,
        statusCode,
      );
    } catch (error) {
      throw described(error);
    }
  }

  /** For a text that the server has written into one of the broker's own resources. */
  async fitToShow(text: string, secretsInResource: string[]): Promise<string> {
    const login = await this.credentials.headers(this.stopping).catch(() => ({}));
    return fitToShow(text, [...secretsInResource, ...Object.values<string>(login)]);
  }

  /** Only the lack of a `next` link ends a Bundle; an empty page does not. */
  async *pages(first: string): AsyncGenerator<Page> {
    const visited = new Set<string>();
    for (let link: string | undefined = first; link !== undefined;) {
      if (visited.has(link)) throw new UpstreamError("The server's next links go round in a circle.", 200);
      visited.add(link);
      const answer: Answer = await this.read(link, 'Bundle');
      link = nextLink(answer.resource, link, this.base);
      yield { ...answer, next: link };
    }
  }

  /** A server behind a proxy often links to its inner name and path. Whatever a link says, it is followed on our base. */
  private onOwnBase(link: string): URL {
    const own = new URL(`${this.base}/`);
    const { pathname, search } = new URL(link, own);
    const tail = /(\/[A-Z][A-Za-z]+)?(\/_\w+)?$/.exec(pathname)?.[0] ?? '';
    const isOurs = `${pathname}/`.startsWith(own.pathname);
    return Object.assign(own, { pathname: isOurs ? pathname : own.pathname.slice(0, -1) + tail, search });
  }

  private async readOnce(url: URL, resourceType: string): Promise<Answer> {
    const signal = AbortSignal.any([this.stopping, AbortSignal.timeout(REQUEST_MS)]);
    // HAPI, for one, otherwise answers a repeated search from a cache.
    const asked = { accept: FHIR_JSON, 'cache-control': 'no-cache', ...(await this.credentials.headers(signal)) };
    const { statusCode, headers, body } = await request(url, {
      headers: asked,
      signal,
      dispatcher: this.outbound.toTrusted(url),
    });
    const bytes = Buffer.from(await body.arrayBuffer());
    if (statusCode !== 200) {
      const wait = retryAfterMs(headers['retry-after']?.toString(), Date.now());
      const isTooCostly = statusCode === 413 || (statusCode !== 429 && bytes.includes('"too-costly"'));
      throw new UpstreamError(
        `The server answered HTTP ${statusCode} for ${url.pathname}.`,
        statusCode,
        wait,
        isTooCostly,
      );
    }
    const { charset } = parseMediaType(String(headers['content-type'])).parameters;
    const resource = objectOf(readJson(decodeText(bytes, charset)));
    if (resource.resourceType !== resourceType)
      throw new UpstreamError(`The server's answer for ${url.pathname} is no ${resourceType}.`, 200);
    return { resource, serverTime: Date.parse(String(headers.date)) || Infinity };
  }
}

/** Empty if it is long or breaks off. A part of it could end in the middle of a secret, which would then not be masked. */
async function shortTextOf(body: AsyncIterable<Buffer>): Promise<string> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of body) {
      if ((bytes += chunk.length) > MAX_REFUSAL_BYTES) return '';
      chunks.push(chunk);
    }
  } catch {
    return '';
  }
  return Buffer.concat(chunks).toString();
}

function described(error: unknown): UpstreamError {
  if (error instanceof UpstreamError) return error;
  if (error instanceof NoToken) return new UpstreamError(error.message);
  if (error instanceof Refusal) return new UpstreamError(`The server's answer cannot be read. ${error.message}`, 200);
  if (error instanceof MalformedAnswer)
    return new UpstreamError(`The server's answer cannot be read: ${error.message}.`);
  return new UpstreamError(`The server cannot be reached (${codeOf(error) ?? 'no answer'}).`);
}
