// A set of terms in which one without its scope stands for the value in any scope.
import { valueOfTerm } from './terms.js';

export class TermSet {
  private readonly byValue = new Map<string, Set<string>>();

  constructor(terms: string[] = []) {
    this.add(terms);
  }

  get terms(): string[] {
    return [...this.byValue.values()].flatMap((terms) => [...terms]);
  }

  get values(): string[] {
    return [...this.byValue.keys()];
  }

  add(terms: string[]): void {
    for (const term of terms) {
      const value = valueOfTerm(term);
      this.byValue.set(value, (this.byValue.get(value) ?? new Set<string>()).add(term));
    }
  }

  delete(term: string): void {
    const value = valueOfTerm(term);
    const terms = this.byValue.get(value);
    terms?.delete(term);
    if (terms?.size === 0) this.byValue.delete(value);
  }

  /** In exactly this spelling. */
  has(term: string): boolean {
    return this.byValue.get(valueOfTerm(term))?.has(term) ?? false;
  }

  /** Whether one of these may be the same name as one in the set. */
  overlaps(terms: string[]): boolean {
    return terms.some((term) => {
      const value = valueOfTerm(term);
      return term === value ? this.byValue.has(value) : this.has(term) || this.has(value);
    });
  }
}
