// Runs a transaction as one commit, or a batch as one for each entry, and builds the answer.
import { randomUUID } from 'node:crypto';
import { STATUS_CODES } from 'node:http';
import type { Draft } from '../../detector/draft.js';
import { type JsonObject, objectOf, readJson, textOf } from '../../fhir/json.js';
import { MAX_BUNDLE_BYTES, MAX_BUNDLE_ENTRIES } from '../../fhir/limits.js';
import { operationOutcome, problem, Refusal, tooLarge, unreadable } from '../../fhir/outcome.js';
import type { Ref } from '../../fhir/reference.js';
import type { Call, Route } from '../route.js';
import type { Uses } from '../services.js';
import { type EntryRequest, readEntry, resolvePlaceholders } from './bundle-entries.js';
import { applyChanges, statusOf } from './changes.js';
import { asWarnings, conformanceFindings } from './conformance.js';
import { expectResource } from './incoming.js';
import { readResource } from './reading.js';
import { etag, outcomeOf, preferredReturn } from './replies.js';

type BundleServices = Uses<'catalog' | 'settings' | 'writer' | 'store' | 'audit' | 'style'>;

function statusLine(status: number): string {
  return `${status} ${STATUS_CODES[status]}`;
}

async function orRefusal(work: () => Promise<object>): Promise<object> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { response: { status: statusLine(error.status), outcome: operationOutcome(error.findings) } };
  }
}

/** One transaction or batch. */
class BundleCall {
  private answerBytes = 0;

  constructor(
    private readonly services: BundleServices,
    private readonly call: Call,
  ) {}

  /** Each entry stands alone, in order. */
  async batch(entries: JsonObject[]): Promise<object[]> {
    const responses = [];
    for (const entry of entries) {
      responses.push(
        await orRefusal(
          async () => (await this.perform([readEntry(this.services, this.call.principal.tenant, entry)]))[0] ?? {},
        ),
      );
    }
    return responses;
  }

  /** All of the writes or none, whatever their order. */
  transaction(entries: JsonObject[]): Promise<object[]> {
    const refusals: Refusal[] = [];
    const written = new Set<Ref>();
    const placeholders = new Map<string, Ref>();
    const requests = entries.flatMap((entry, index) => {
      try {
        const request = readEntry(this.services, this.call.principal.tenant, entry);
        const fullUrl = textOf(entry.fullUrl) ?? '';
        if (request.action === 'read') return request;
        if (written.has(request.ref)) throw unreadable(`${request.ref} is changed by more than one entry.`);
        if (placeholders.has(fullUrl)) throw unreadable('Another entry has the same fullUrl.');
        written.add(request.ref);
        if (fullUrl.startsWith('urn:')) placeholders.set(fullUrl, request.ref);
        return request;
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        const findings = error.findings.map(({ code, message }) =>
          problem(code, `Entry ${index}: ${message}`, `Bundle.entry[${index}]`),
        );
        refusals.push(new Refusal(error.status === 404 ? 400 : error.status, findings));
        return [];
      }
    });
    if (refusals[0])
      throw new Refusal(
        refusals[0].status,
        refusals.flatMap(({ findings }) => findings),
      );
    for (const { resource } of entries) resolvePlaceholders(resource, placeholders);
    return this.perform(requests);
  }

  /** Reads come after the writes. One that fails says so in its entry, since a 4xx must mean that nothing was stored. */
  private async perform(requests: EntryRequest[]): Promise<object[]> {
    const changes = requests.filter((request) => request.action !== 'read');
    const drafts = changes.length > 0 ? await applyChanges(this.services, this.call.principal, changes) : [];
    const responses = [];
    for (const { action, ref } of requests) {
      const draft = action === 'read' ? undefined : drafts.shift();
      responses.push(draft ? this.writeResponse(draft) : await orRefusal(() => this.readResponse(ref)));
    }
    return responses;
  }

  private async readResponse(ref: Ref): Promise<object> {
    if (this.answerBytes > MAX_BUNDLE_BYTES)
      throw tooLarge('The answer would be larger than a Bundle may be; read this one separately.');
    const { text, version } = await readResource(this.services, this.call.principal, ref);
    this.answerBytes += text.length;
    const response = { status: statusLine(200), etag: etag(version) };
    return { fullUrl: `${this.services.style.base}/${ref}`, resource: readJson(text), response };
  }

  private writeResponse(draft: Draft): object {
    const { ref, version, text } = draft.after;
    const status = statusLine(statusOf(draft));
    if (text === undefined) return { response: { status } };
    const response = { status, location: `${ref}/_history/${version}`, etag: etag(version) };
    const preference = preferredReturn(this.call);
    this.answerBytes += text.length;
    if (preference === 'minimal' || this.answerBytes > MAX_BUNDLE_BYTES) return { response };
    if (preference === 'operationoutcome') {
      return {
        response: {
          ...response,
          outcome: outcomeOf(asWarnings(conformanceFindings(this.services.catalog, text)), 'Stored.'),
        },
      };
    }
    return { fullUrl: `${this.services.style.base}/${ref}`, resource: readJson(text), response };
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
        throw unreadable('type must be transaction or batch.', 'Bundle.type');
      if (!Array.isArray(entry)) throw unreadable('entry must be an array.', 'Bundle.entry');
      if (entry.length > MAX_BUNDLE_ENTRIES)
        throw tooLarge(`A Bundle may have ${MAX_BUNDLE_ENTRIES} entries.`, 'Bundle.entry');
      const responses = await new BundleCall(services, call)[type](entry.map(objectOf));
      return {
        body: {
          resourceType: 'Bundle',
          id: randomUUID(),
          type: `${type}-response`,
          entry: responses.length > 0 ? responses : undefined,
        },
      };
    },
  };
}
