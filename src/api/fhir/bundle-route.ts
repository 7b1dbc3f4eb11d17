// Runs a transaction as one commit, or a batch as one for each entry, and builds the answer.
import { noteRefusal } from '../../alerts/waiting-room.js';
import { randomUUID } from 'node:crypto';
import { STATUS_CODES } from 'node:http';
import type { Committed } from '../../alerts/admit-changes.js';
import { type JsonObject, objectOf, objectsOf, readJson, textOf } from '../../fhir/json.js';
import { MAX_BUNDLE_BYTES, MAX_BUNDLE_ENTRIES } from '../../fhir/limits.js';
import { type Finding, operationOutcome, problem, Refusal, tooLarge, unreadable, warning } from '../../fhir/outcome.js';
import { mapPaced } from '../../fhir/pacing.js';
import type { Ref } from '../../fhir/reference.js';
import { isNotModified } from '../preconditions.js';
import type { Call, Route } from '../route.js';
import type { Uses } from '../services.js';
import { attemptsIn, type EntryRequest, type Read, readEntries } from './bundle-entries.js';
import { statusOf } from './changes.js';
import { allWarnings, applyDoubted } from './doubted-writes.js';
import { expectResource } from './incoming.js';
import { readResource } from './reading.js';
import { traceRefusal } from './refused-writes.js';
import { etag, outcomeOf, preferredReturn } from './replies.js';

type BundleServices = Uses<'catalog' | 'settings' | 'intake' | 'store' | 'audit' | 'metrics' | 'style'>;

/** Of a Bundle that is refused for having too many entries. */
const MAX_TRACED = 2 * MAX_BUNDLE_ENTRIES;

/** What any Bundle that cannot be read is on record as. It may have held accepts. */
const UNREAD_BUNDLE = 'Bundle/unreadable';

function statusLine(status: number): string {
  return `${status} ${STATUS_CODES[status]}`;
}

function failure(status: number, findings: Finding[], location?: Ref): object {
  return { response: { status: statusLine(status), location, outcome: operationOutcome(findings) } };
}

/** The fault may have come after the commit, and a second POST would then be a second resource with a second alert. */
function uncertainCreate({ status, findings }: Refusal, ref: Ref): object {
  const message = `It may have been stored as ${ref}. Repeat it as PUT ${ref}, with that id or none in the resource.`;
  return failure(status, [...findings, problem('transient', message)], ref);
}

function notTried(faultAt: number): object {
  const message = `Not tried, so that it cannot overtake entry ${faultAt}. Repeat the entries from that one on.`;
  return failure(503, [problem('transient', message)]);
}

/** What is wrong with a transaction as a whole is refused before anything is read from the store. */
function requireSound(requests: (EntryRequest | Refusal)[], entries: JsonObject[]): EntryRequest[] {
  const written = new Set<Ref>();
  const urns = new Set<string>();
  const objectionTo = (request: EntryRequest, fullUrl = ''): Refusal | undefined => {
    if (request.action === 'read') return undefined;
    if (written.has(request.ref)) return unreadable(`${request.ref} is changed by more than one entry.`);
    if (urns.has(fullUrl)) return unreadable('Another entry has the same fullUrl.');
    written.add(request.ref);
    if (fullUrl.startsWith('urn:')) urns.add(fullUrl);
    return undefined;
  };
  const refusals = requests.map((request, index) =>
    request instanceof Refusal ? request : objectionTo(request, textOf(entries[index]?.fullUrl)),
  );
  const first = refusals.find((refusal) => refusal !== undefined);
  if (!first) return requests.flatMap((request) => (request instanceof Refusal ? [] : request));
  const findings = refusals.flatMap((refusal, index) =>
    (refusal?.findings ?? []).map(({ code, message }) =>
      problem(code, `Entry ${index}: ${message}`, `Bundle.entry[${index}]`),
    ),
  );
  throw new Refusal(first.status === 404 ? 400 : first.status, findings);
}

/** One transaction or batch. */
class BundleCall {
  /** For the answer as a whole: `Retry-After`, if an entry's refusal has it. */
  headers: Record<string, string> = {};
  private answerBytes = 0;
  private readonly answered = new Set<string>();

  constructor(
    private readonly services: BundleServices,
    private readonly call: Call,
  ) {}

  /** Each entry stands alone, in order. After one that is to be repeated none is tried, which keeps the alerts' order. */
  async batch(entries: JsonObject[]): Promise<object[]> {
    const responses = [];
    let faultAt: number | undefined;
    const requests = await readEntries(this.services, this.call.principal.tenant, 'batch', entries);
    for (const [index, request] of requests.entries()) {
      if (faultAt !== undefined) {
        responses.push(notTried(faultAt));
        continue;
      }
      try {
        if (request instanceof Refusal) throw request;
        responses.push(...(await this.perform([request])));
      } catch (error) {
        const refusal = this.refusalOf(await this.traced(entries[index] ?? {}, error));
        const isFault = refusal.status >= 500;
        if (isFault) faultAt = index;
        const isUncertain = isFault && 'isCreate' in request && request.isCreate;
        responses.push(isUncertain ? uncertainCreate(refusal, request.ref) : failure(refusal.status, refusal.findings));
      }
    }
    return responses;
  }

  /** All of the writes or none, whatever their order. */
  async transaction(entries: JsonObject[]): Promise<object[]> {
    const requests = await readEntries(this.services, this.call.principal.tenant, 'transaction', entries);
    return this.perform(requireSound(requests, entries));
  }

  /** Reads come after the writes. */
  private async perform(requests: EntryRequest[]): Promise<object[]> {
    const writes = requests.filter((request) => request.action !== 'read');
    const committed = writes.length > 0 ? await applyDoubted(this.services, this.call.principal, writes) : [];
    const written = await mapPaced(committed, (each) => this.writeResponse(each));
    const responses = [];
    for (const request of requests) {
      responses.push(request.action === 'read' ? await this.readResponse(request) : (written.shift() ?? {}));
    }
    return responses;
  }

  /** If no trace can be left, that fault is the entry's answer, so that it is repeated. */
  private async traced(entry: JsonObject, error: unknown): Promise<unknown> {
    if (!(error instanceof Refusal)) return error;
    const attempts = attemptsIn(this.services.catalog, entry);
    return traceRefusal(this.services, this.call.principal, attempts, error).catch((fault: unknown) => fault);
  }

  private refusalOf(error: unknown): Refusal {
    const refusal = this.call.refusalOf(error);
    this.headers = { ...this.headers, ...refusal.headers };
    return refusal;
  }

  /** A read that fails says so in its entry, since the writes beside it are stored. */
  private async readResponse({ ref, preconditions, ignored }: Read): Promise<object> {
    try {
      if (this.answerBytes > MAX_BUNDLE_BYTES)
        throw tooLarge('The answer would be larger than a Bundle may be; read this one separately.');
      const { text, version } = await readResource(this.services, this.call.principal, ref);
      const tag = version === undefined ? undefined : etag(version);
      if (isNotModified(preconditions, tag)) return { response: { status: statusLine(304), etag: tag } };
      this.answerBytes += text.length;
      const passedOver = [warning('not-supported', `Ignored here: ${ignored.join(', ')}.`)];
      const outcome = ignored.length > 0 ? operationOutcome(passedOver) : undefined;
      const response = { status: statusLine(200), etag: tag, outcome };
      return this.entryWith(ref, text, response);
    } catch (error) {
      const { status, findings } = this.refusalOf(error);
      return failure(status, findings);
    }
  }

  private writeResponse(committed: Committed): object {
    const { after, warnings } = committed;
    const { ref, version, text } = after;
    const status = statusLine(statusOf(committed));
    const outcome = warnings.length > 0 ? operationOutcome(warnings) : undefined;
    if (text === undefined) return { response: { status, outcome } };
    const response = { status, location: `${ref}/_history/${version}`, etag: etag(version), outcome };
    const preference = preferredReturn(this.call);
    this.answerBytes += text.length;
    if (preference === 'minimal' || this.answerBytes > MAX_BUNDLE_BYTES) return { response };
    if (preference === 'operationoutcome') {
      return {
        response: { ...response, outcome: outcomeOf(allWarnings(this.services.catalog, committed), 'Stored.') },
      };
    }
    return this.entryWith(ref, text, response);
  }

  /** R4 lets only one entry have the fullUrl of a version, though several requests may be answered with that version. */
  private entryWith(ref: Ref, text: string, response: { etag: string | undefined }): object {
    const version = `${ref} ${response.etag}`;
    const fullUrl = this.answered.has(version) ? undefined : `${this.services.style.base}/${ref}`;
    this.answered.add(version);
    return { fullUrl, resource: readJson(text), response };
  }
}

export function bundleRoute(services: BundleServices): Route {
  return {
    method: 'POST',
    path: '/fhir',
    allow: ['publisher'],
    summary: 'Apply a transaction or batch Bundle',
    body: 'resource',
    handle: async (call) => {
      const { type, entry = [] } = expectResource(await call.json(MAX_BUNDLE_BYTES), 'Bundle');
      if (type !== 'transaction' && type !== 'batch')
        throw unreadable(
          'type must be transaction or batch. To store a Bundle as it is, send it to /fhir/Bundle.',
          'Bundle.type',
        );
      if (!Array.isArray(entry)) throw unreadable('entry must be an array.', 'Bundle.entry');
      if (entry.length > MAX_BUNDLE_ENTRIES)
        throw tooLarge(`A Bundle may have ${MAX_BUNDLE_ENTRIES} entries.`, 'Bundle.entry');
      const bundleCall = new BundleCall(services, call);
      const responses = await bundleCall[type](entry.map(objectOf));
      return {
        headers: bundleCall.headers,
        body: {
          resourceType: 'Bundle',
          id: randomUUID(),
          type: `${type}-response`,
          entry: responses.length > 0 ? responses : undefined,
        },
      };
    },
    onRefusal: async ({ principal, json }, refusal) => {
      const body = await json(MAX_BUNDLE_BYTES).catch(() =>
        noteRefusal(services, principal, { ref: UNREAD_BUNDLE, texts: [], topics: [undefined], refusal }),
      );
      // A resource that was sent here without a Bundle around it counts as its only entry.
      const { resourceType, entry } = objectOf(body);
      const entries = resourceType === 'Bundle' ? objectsOf([entry].flat()) : [{ resource: body }];
      const attempts = entries.slice(0, MAX_TRACED).flatMap((each) => attemptsIn(services.catalog, each));
      return traceRefusal(services, principal, attempts, refusal);
    },
  };
}
