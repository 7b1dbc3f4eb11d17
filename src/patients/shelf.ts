// Reads a patient's resources a few at a time: from the store or, if they only passed through the relay, from their events.
import { isObject, type JsonObject, plainObject, textOf } from '../fhir/json.js';
import { localRef, type Ref } from '../fhir/reference.js';
import { listOf, tidied } from '../fhir/tidy.js';
import { namesIn } from '../search/names.js';
import type { Holdings } from '../store/alerts/about.js';
import type { Store } from '../store/store.js';
import { isPatient } from './identify.js';

/** Each may have 2 MiB, and other work goes on between two steps. */
const STEP = 25;

export interface Shelved {
  ref: Ref;
  text: string;
  /** Tidied. */
  data: JsonObject;
}

export class Shelf {
  /** Those that were asked for and have passed their retention. */
  readonly stubs = new Set<Ref>();
  private readonly newestCarrier = new Map<Ref, string>();

  constructor(
    private readonly store: Store,
    private readonly tenant: string,
    private readonly holdings: Holdings,
  ) {
    for (const { id, refs } of holdings.events.filter(({ isErased }) => !isErased))
      for (const ref of refs) if (!this.newestCarrier.has(ref)) this.newestCarrier.set(ref, id);
  }

  /** All that may name the patient. */
  get refs(): Ref[] {
    return [...new Set([...this.holdings.resources, ...this.newestCarrier.keys()])];
  }

  /** Those that can be read, in the given order. */
  async *read(refs: Ref[]): AsyncGenerator<Shelved> {
    for (let from = 0; from < refs.length; from += STEP) {
      const step = refs.slice(from, from + STEP).map(async (ref) => ({ ref, text: await this.textOf(ref) }));
      for (const { ref, text } of await Promise.all(step))
        if (text !== undefined) yield { ref, text, data: tidied(plainObject(text)) };
    }
  }

  /** What has been stored and then deleted does not come back from an event. */
  private async textOf(ref: Ref): Promise<string | undefined> {
    const { state, version, text } = await this.store.resources.read(this.tenant, ref);
    if (state === 'stub') this.stubs.add(ref);
    if (state === 'live') return text;
    const carrier = version === 0 ? this.newestCarrier.get(ref) : undefined;
    return carrier === undefined ? undefined : this.store.events.carriedText(this.tenant, carrier, ref);
  }
}

export function namesAnyPatient({ ref, data }: Shelved): boolean {
  return isPatient(ref) || namesIn(data).some(({ kind }) => kind !== 'account');
}

/** The resources of ours that it points to, at any depth: by a Reference, or by the `url` of an attachment. */
export function referredToBy(object: JsonObject, bases: readonly string[]): Ref[] {
  const own = [object.reference, object.url].flatMap((value) => localRef(textOf(value) ?? '', bases) ?? []);
  const children = Object.values(object).flatMap(listOf).filter(isObject);
  return [...own, ...children.flatMap((child) => referredToBy(child, bases))];
}
