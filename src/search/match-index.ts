// Matches an event against thousands of filters at the cost of the few that could fit.
import type { Candidate, Criterion, Facet } from './criterion.js';

interface Entry {
  criteria: Criterion[];
  filedUnder: Criterion['equality'];
}

/**
 * Finds the ids whose criteria a resource meets. An id with an equality criterion is filed under that
 * criterion's terms, so a resource costs nothing for the ids that it cannot match.
 */
export class MatchIndex {
  private readonly entries = new Map<string, Entry>();
  private readonly unfiled = new Set<string>();
  private readonly filed = new Map<Facet, Map<string, Set<string>>>();

  get size(): number {
    return this.entries.size;
  }

  set(id: string, criteria: Criterion[]): void {
    this.delete(id);
    // The emptiest place keeps `risk=high&patient:identifier=…` from piling up under `high`.
    const filedUnder = criteria
      .flatMap(({ equality }) => equality ?? [])
      .sort((a, b) => this.crowding(a.facet, a.terms) - this.crowding(b.facet, b.terms))[0];
    this.entries.set(id, { criteria, filedUnder });
    if (!filedUnder) {
      this.unfiled.add(id);
      return;
    }
    const byTerm = this.filed.get(filedUnder.facet) ?? new Map<string, Set<string>>();
    this.filed.set(filedUnder.facet, byTerm);
    for (const term of filedUnder.terms) byTerm.set(term, (byTerm.get(term) ?? new Set<string>()).add(id));
  }

  delete(id: string): void {
    const filedUnder = this.entries.get(id)?.filedUnder;
    this.entries.delete(id);
    this.unfiled.delete(id);
    if (!filedUnder) return;
    const byTerm = this.filed.get(filedUnder.facet);
    for (const term of filedUnder.terms) {
      byTerm?.get(term)?.delete(id);
      if (byTerm?.get(term)?.size === 0) byTerm.delete(term);
    }
  }

  match(candidate: Candidate): string[] {
    const possible = new Set(this.unfiled);
    for (const [facet, byTerm] of this.filed) {
      for (const term of candidate.terms(facet)) byTerm.get(term)?.forEach((id) => possible.add(id));
    }
    return [...possible].filter((id) => this.entries.get(id)?.criteria.every(({ matches }) => matches(candidate)));
  }

  private crowding(facet: Facet, terms: ReadonlySet<string>): number {
    return [...terms].reduce((sum, term) => sum + (this.filed.get(facet)?.get(term)?.size ?? 0), 0);
  }
}
