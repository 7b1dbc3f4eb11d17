// Turns names into the keyed hashes that the index holds. Without the tenant's key, no number can be tried against them.
import { createHmac, type KeyObject } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { plainObject } from '../../fhir/json.js';
import { MIB } from '../../fhir/limits.js';
import { type Ref, typeOf } from '../../fhir/reference.js';
import { atOnce, type Steps } from '../../fhir/steps.js';
import { type Name, namesIn, namesOfPatient, patientNamedBy } from '../../search/names.js';
import type { CarriedResource, Snapshot } from '../events/snapshot.js';

/** In base64url: 72 bits, so that no two patients share one. parts/terms.lua has the same length. */
const VALUE_LENGTH = 12;
/** It only tells apart the systems in which one value occurs. */
const SCOPE_LENGTH = 6;

const NAMES_A_STEP = 100;

/** A name to look for, in any of these scopes; without them, in any scope at all. */
export interface Wanted extends Omit<Name, 'scope'> {
  scopes?: string[];
}

/** As much of a resource as there is. */
export type Content = Pick<CarriedResource, 'ref' | 'uuid' | 'text'>;

export interface IndexedAlert {
  /** Of its focus. */
  ref: Ref;
  terms: string;
}

interface Hashed {
  kind: Name['kind'];
  term: string;
}

export interface IndexKey {
  id: string;
  key: KeyObject;
}

/** Texts that name nobody, such as the definition and the Device that nearly every alert carries. */
const nameless = new LRUCache<string, true>({ max: 200, maxSize: MIB, sizeCalculation: (_, text) => text.length });

/** A term is the hash of a name's value followed by that of its scope. One instance serves one script, and reads each text once. */
export class Terms {
  private readonly known = new Map<string, Hashed[]>();

  constructor(private readonly index: IndexKey) {}

  get keyId(): string {
    return this.index.id;
  }

  /**
   * Those that name a patient; none if it is deleted. Like all lists of terms, it is joined by spaces.
   * What a Patient itself goes by stands before its id, and whomever else it names after that. Its stub relies on this.
   */
  *ofResource(resource: Content): Steps<string> {
    if (resource.text === undefined) return '';
    const own = typeOf(resource.ref) === 'Patient' ? Object.values(namesOfPatient(plainObject(resource.text))) : [];
    const named = (yield* this.within(resource)).filter(({ kind }) => kind !== 'account');
    return joined([...(yield* this.hashing(own.flat())), ...named].map(({ term }) => term));
  }

  /** An alert is found by its focus, and by the patients and cases in anything that it carries. */
  ofAlert(ref: Ref, carried: Content[]): IndexedAlert {
    const own = this.termOf({ kind: 'resource', value: ref, scope: '' });
    return {
      ref,
      terms: joined([own, ...carried.flatMap((each) => atOnce(this.within(each)).map(({ term }) => term))]),
    };
  }

  ofEvent({ resources }: Snapshot): IndexedAlert {
    return this.ofAlert(resources[0]?.ref ?? '', resources);
  }

  /** What a term of this name may start with. They all share the hash of the value. */
  startsOf({ kind, value, scopes }: Wanted): string[] {
    return scopes?.map((scope) => this.termOf({ kind, value, scope })) ?? [this.hash(VALUE_LENGTH, kind, value)];
  }

  private *within({ ref, uuid, text = '{}' }: Content): Steps<Hashed[]> {
    const inText = this.known.get(text) ?? (nameless.get(text) ? [] : yield* this.hashing(namesIn(plainObject(text))));
    this.known.set(text, inText);
    if (inText.length === 0) nameless.set(text, true);
    return uuid === undefined ? [...(yield* this.hashing(patientNamedBy(ref))), ...inText] : inText;
  }

  /** One resource can have tens of thousands of names. */
  private *hashing(names: Name[]): Steps<Hashed[]> {
    const hashed: Hashed[] = [];
    for (const name of names) if (hashed.push({ kind: name.kind, term: this.termOf(name) }) % NAMES_A_STEP === 0) yield;
    return hashed;
  }

  private termOf({ kind, value, scope }: Name): string {
    return this.hash(VALUE_LENGTH, kind, value) + this.hash(SCOPE_LENGTH, kind, value, scope);
  }

  private hash(length: number, ...parts: string[]): string {
    return createHmac('sha256', this.index.key).update(JSON.stringify(parts)).digest('base64url').slice(0, length);
  }
}

/** The part of a term that is the same in every scope. */
export function valueOfTerm(term: string): string {
  return term.slice(0, VALUE_LENGTH);
}

function joined(terms: string[]): string {
  return [...new Set(terms)].join(' ');
}
