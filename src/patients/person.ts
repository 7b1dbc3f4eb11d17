// Who is meant: the ids and numbers of one human being, as the index spells them.
import type { JsonObject } from '../fhir/json.js';
import type { Ref } from '../fhir/reference.js';
import { type Name, namesIn, patientNamedBy } from '../search/names.js';
import { TermSet } from '../store/alerts/term-set.js';
import type { Terms, Wanted } from '../store/alerts/terms.js';

/** Terms of one Patient resource. */
export interface PatientRecord {
  id: string[];
  numbers: string[];
  /** Of the records that it replaces, or is replaced by. */
  merged: string[];
}

export class Person {
  private readonly all = new TermSet();
  /** Those that make a Patient resource theirs. A shared number does not: it may be a placeholder, or a family's. */
  private readonly decisive = new TermSet();
  /** Their numbers without a system, which may as well be somebody else's. */
  private readonly doubtful = new Set<string>();

  constructor(
    private readonly terms: Terms,
    private readonly bases: readonly string[],
    asked: Wanted,
  ) {
    this.add(terms.startsOf(asked), []);
    this.noteDoubts([asked]);
  }

  get starts(): string[] {
    return this.all.terms;
  }

  /** An id is the same under each of our own bases. */
  termsOf(names: Name[]): string[] {
    const own = ['', ...this.bases];
    return names.flatMap(({ kind, value, scope }) =>
      this.terms.startsOf({ kind, value, scopes: kind === 'patient-id' && own.includes(scope) ? own : [scope] }),
    );
  }

  hasName(name: Wanted): boolean {
    return this.all.overlaps(this.terms.startsOf(name));
  }

  /** A Patient is theirs only if it is one of their own records, whomever it names. */
  isSubjectOf(ref: Ref, resource: JsonObject): boolean {
    const [id] = patientNamedBy(ref);
    return id ? this.hasName({ ...id, scopes: [''] }) : this.isNamedIn(resource);
  }

  /** Whether it names a patient by an id or a number that is not known to be theirs. */
  isAnotherNamedIn(resource: JsonObject): boolean {
    return namesIn(resource).some(
      ({ kind, value, scope }) => kind !== 'account' && !this.hasName({ kind, value, scopes: [scope] }),
    );
  }

  owns({ id, numbers, merged }: PatientRecord): boolean {
    return this.decisive.overlaps([...id, ...numbers]) || this.all.overlaps(merged);
  }

  adopt({ id, numbers, merged }: PatientRecord, names: Name[]): void {
    this.add([...id, ...merged], numbers);
    this.noteDoubts(names);
  }

  /** Gives up the numbers that somebody else's record has too, since they name either. Returns whether there were any. */
  disownShared({ numbers }: PatientRecord): boolean {
    const shared = numbers.filter((term) => this.all.has(term) && !this.decisive.has(term));
    for (const term of shared) this.all.delete(term);
    return shared.length > 0;
  }

  /** Whether one of their numbers is among these terms without its system, and is therefore not taken for theirs. */
  mayAlsoBe(terms: Set<string>): boolean {
    return [...this.doubtful].some((term) => terms.has(term) && !this.all.overlaps([term]));
  }

  private isNamedIn(resource: JsonObject): boolean {
    return namesIn(resource).some(({ kind, value, scope }) => this.hasName({ kind, value, scopes: [scope] }));
  }

  private add(decisive: string[], others: string[]): void {
    this.decisive.add(decisive);
    this.all.add([...decisive, ...others]);
  }

  private noteDoubts(names: Wanted[]): void {
    for (const { kind, value } of names.filter((name) => name.kind === 'patient'))
      for (const term of this.terms.startsOf({ kind, value, scopes: [''] })) this.doubtful.add(term);
  }
}
