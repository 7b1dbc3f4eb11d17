// Fetches what a relayed event names but does not carry, from the configured upstream and from nowhere else.
import type { Obstacle } from '../../alerts/audience.js';
import { loginOf } from '../../config/login.js';
import type { Settings } from '../../config/settings.js';
import { gatherFor, TopicFailure } from '../../alerts/detect.js';
import { loaded, type Lookup } from '../../alerts/gather.js';
import { type JsonObject, objectOf, plainObject, writeJson } from '../../fhir/json.js';
import { quoted } from '../../fhir/outcome.js';
import { idOf, localRef, type Ref, splitReference, typeOf } from '../../fhir/reference.js';
import type { Outbound } from '../../network/outbound.js';
import type { CarriedResource, Snapshot } from '../../store/events/snapshot.js';
import { contradicts } from '../../topics/ruling.js';
import type { Topic } from '../../topics/topic.js';
import { Credentials } from '../../network/credentials.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import { Upstream } from '../upstream/upstream.js';
import { inOrderOfIncludes } from './includes.js';

export interface Completion {
  snapshot: Snapshot;
  obstacle?: Obstacle;
}

const LONGEST_WAIT_FOR_INCLUDES_MS = 300_000;

/** Answers that may be better at the next try. */
const TRANSIENT_STATUSES = [408, 429, 500, 502, 503, 504];

function isAbsence(error: unknown): boolean {
  return error instanceof UpstreamError && (error.status === 404 || error.status === 410);
}

function isForGood(error: unknown): boolean {
  return error instanceof UpstreamError && error.status !== undefined && !TRANSIENT_STATUSES.includes(error.status);
}

function obstacleOf({ status, message }: UpstreamError): Obstacle {
  const reason = `It could not be fetched from BROKER_RELAY_URL. ${message}`;
  if (status === 404) return { reason, kind: 'not-found' };
  return { reason, kind: status === 410 ? 'permanent' : 'transient' };
}

async function fetchText(upstream: Upstream, ref: Ref, reference: string): Promise<string> {
  const [, version] = /\/_history\/([A-Za-z0-9][A-Za-z0-9.-]*)$/.exec(reference) ?? [];
  const read = async (path: string): Promise<JsonObject> => {
    const { resource } = await upstream.read(path, typeOf(ref));
    if (resource.id !== idOf(ref)) throw new UpstreamError(`The server's answer for ${ref} has another id.`, 200);
    return resource;
  };
  if (version === undefined) return writeJson(await read(ref));
  try {
    return writeJson(await read(`${ref}/_history/${version}`));
  } catch (error) {
    if (!isAbsence(error)) throw error;
    // Not every server keeps old versions. But one whose reads lag behind must not have an older version taken for the event.
    const current = await read(ref);
    if (Number(objectOf(current.meta).versionId) < Number(version)) throw error;
    return writeJson(current);
  }
}

export class Completer {
  private readonly credentials: Credentials;
  /** The names that the upstream goes by. */
  private readonly bases: string[];

  constructor(
    private readonly settings: Settings,
    private readonly outbound: Outbound,
  ) {
    this.credentials = new Credentials(loginOf(settings, 'RELAY'), outbound);
    this.bases = [settings.BROKER_RELAY_URL ?? [], settings.BROKER_SOURCE_BASES].flat();
  }

  /** The snapshot with all its content, or as it was and with what stands in the way. `heldMs` is how long it has waited. */
  async complete(
    tenant: string,
    topic: Topic,
    snapshot: Snapshot,
    signal: AbortSignal,
    heldMs = 0,
  ): Promise<Completion> {
    const permanent = (reason: string): Completion => ({ snapshot, obstacle: { reason, kind: 'permanent' } });
    const [focus, ...context] = snapshot.resources;
    if (!focus) return permanent('The upstream named no resource. Subscribe there with id-only or full-resource.');
    const completed = (text: string | undefined, rest: CarriedResource[]): Completion => ({
      snapshot: { ...snapshot, resources: [{ ref: focus.ref, text }, ...rest] },
    });
    // What goes to nobody needs no includes, and must hold up no other alert while they are fetched.
    const isForNobody = (text: string | undefined): boolean =>
      text !== undefined && contradicts(topic, plainObject(text));
    // An alert whose focus has come is worth more than its includes: it waits for them only while they may still come.
    const asItCame = completed(focus.text, context);
    if (focus.awaited === undefined || isForNobody(focus.text)) return asItCame;
    const source = this.sourceOf(tenant, focus.awaited);
    if ('reason' in source) return focus.text === undefined ? permanent(source.reason) : asItCame;

    const upstream = new Upstream(source.base, this.credentials, this.outbound, signal);
    try {
      const text = focus.text ?? (await fetchText(upstream, focus.ref, focus.awaited));
      if (isForNobody(text)) return completed(text, []);
      const rest = await this.contextOf(upstream, topic, { ref: focus.ref, text }, context, focus.text !== undefined);
      const ordered = focus.text === undefined ? rest : inOrderOfIncludes(topic, rest);
      return completed(text, ordered);
    } catch (error) {
      if (focus.text !== undefined && heldMs > LONGEST_WAIT_FOR_INCLUDES_MS) return asItCame;
      if (error instanceof UpstreamError) return { snapshot, obstacle: obstacleOf(error) };
      if (!signal.aborted) throw error;
      return { snapshot, obstacle: { reason: 'The upstream has not answered yet.', kind: 'transient' } };
    }
  }

  /** Where this focus can be read, or why nowhere. */
  private sourceOf(tenant: string, focus: string): { base: string } | { reason: string } {
    const { BROKER_RELAY_URL: base, BROKER_RELAY_TENANT: relayTenant } = this.settings;
    if (base === undefined || tenant !== relayTenant)
      return { reason: 'The upstream sent only an id, and this tenant has no BROKER_RELAY_URL to fetch it from.' };
    // The same id under another base may be another patient's.
    if (localRef(focus, this.bases) !== undefined) return { base };
    const host = quoted(URL.parse(splitReference(focus)?.base ?? '')?.host ?? '');
    return { reason: `It lies under ${host}, a base that is neither BROKER_RELAY_URL nor in BROKER_SOURCE_BASES.` };
  }

  /** What the event named, and then what else the topic includes. What the upstream does not have is left out, or only named. */
  private async contextOf(
    upstream: Upstream,
    topic: Topic,
    focus: { ref: Ref; text: string },
    named: CarriedResource[],
    hasFocusCome: boolean,
  ): Promise<CarriedResource[]> {
    const fetchIfThere = (ref: Ref, reference: string): Promise<string | undefined> =>
      fetchText(upstream, ref, reference).catch((error: unknown) => {
        if (!isAbsence(error) && !(hasFocusCome && isForGood(error))) throw error;
        return undefined;
      });
    const context: CarriedResource[] = [];
    for (const { awaited, ...resource } of named) {
      const isOurs = awaited !== undefined && localRef(awaited, this.bases) !== undefined;
      const text = isOurs ? await fetchIfThere(resource.ref, awaited) : resource.text;
      if (text !== undefined) context.push({ ...resource, text });
      else if (isOurs && topic.rules.namesAbsentContext) context.push({ ...resource, awaited });
    }

    const lookUp: Lookup = async (ref) => {
      const text = named.some((each) => each.ref === ref) ? undefined : await fetchIfThere(ref, ref);
      return text === undefined ? undefined : loaded(text);
    };
    try {
      const { resources } = await gatherFor(topic, { ...focus, ...loaded(focus.text) }, { bases: this.bases }, lookUp);
      const isNew = ({ ref, uuid, text }: CarriedResource): boolean =>
        !context.some((each) => (uuid === undefined ? each.ref === ref : each.text === text));
      return [...context, ...resources.filter(isNew)];
    } catch (error) {
      if (error instanceof TopicFailure) return context;
      throw error;
    }
  }
}
