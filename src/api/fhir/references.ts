// Points a written resource's references at the entries that they name, and notes each that leads nowhere or astray.
import { isObject, type JsonObject } from '../../fhir/json.js';
import { unpadded } from '../../fhir/padding.js';
import { localRef } from '../../fhir/reference.js';
import { atOnce, type Steps } from '../../fhir/steps.js';
import { listOf } from '../../fhir/tidy.js';
import type { Catalog } from '../../topics/catalog.js';
import { BundleTargets, type Resolution, type Target } from './bundle-targets.js';

export interface Doubt {
  /** Never for a message: a conditional reference holds a patient's number. */
  reference: string;
  element: string;
  message: string;
  /** `if-filtered` where the only harm is that a filter on this reference misses the event. */
  refuses: 'always' | 'if-filtered' | 'never';
}

/** What a resource came with. */
export interface Surroundings {
  kind: 'transaction' | 'batch' | 'alone';
  targets: BundleTargets;
  entry?: Target;
}

interface Site {
  reference: string;
  element: string;
  /** Whether the Reference also says by an identifier whom it means. */
  isIdentified: boolean;
  rewrite: (reference: string) => void;
}

type Verdict = Pick<Doubt, 'message' | 'refuses'>;

function collectSites(sites: Site[], value: unknown, element: string): void {
  if (Array.isArray(value)) {
    value.forEach((item, index) => collectSites(sites, item, `${element}[${index}]`));
  }
  // The references in a Bundle are about its own entries.
  if (!isObject(value) || value.resourceType === 'Bundle') return;
  const isIdentified = value.identifier !== undefined;
  for (const key of Object.keys(value)) {
    const child = value[key];
    // Topics read a reference that is padded, or wrapped in an array, as the plain one.
    const written = key === 'reference' ? [...new Set(listOf(child))] : [];
    const [reference] = written;
    if (typeof reference === 'string' && written.length === 1) {
      sites.push({ reference: unpadded(reference), element, isIdentified, rewrite: (text) => (value[key] = text) });
    } else if (typeof child === 'object') collectSites(sites, child, `${element}.${key}`);
  }
}

function ofEntry(
  site: Site,
  { target, isOtherVersion }: Extract<Resolution, { kind: 'entry' }>,
  { kind, entry }: Surroundings,
  { bases }: Catalog,
): Verdict | undefined {
  const asWritten = localRef(site.reference, bases);
  if (target.ref !== undefined && asWritten === target.ref) {
    if (kind !== 'batch' || target.index <= (entry?.index ?? 0)) return undefined;
    const message = `refers to what entry ${target.index} writes only afterwards, so an event carries the earlier version.`;
    return { message, refuses: 'never' };
  }
  if (kind === 'batch' || target.ref === undefined) {
    const message = `refers to entry ${target.index}, but a batch resolves no references between its entries. Send them as a transaction.`;
    // As written, a local reference names another resource than that entry's.
    return { message, refuses: asWritten === undefined ? 'if-filtered' : 'always' };
  }
  site.rewrite(target.ref);
  if (!isOtherVersion) return undefined;
  return {
    message: `names another version than that of entry ${target.index}, which serves for it.`,
    refuses: 'never',
  };
}

function ofFailedSearch(
  { isIdentified, element }: Site,
  { type, why }: Extract<Resolution, { kind: 'failed-search' }>,
  { kind }: Surroundings,
): Verdict {
  const advice = `Refer to it as ${type}/id, or by identifier.`;
  if (kind !== 'transaction') {
    const message = `is a conditional reference, which is resolved only among the entries of a transaction. ${advice}`;
    return { message, refuses: 'if-filtered' };
  }
  // An alert is held up only for a reference that leaves open whom the resource is about, or that routing needs.
  const refuses = !isIdentified && /^\w+\.(subject|patient)$/.test(element) ? 'always' : 'if-filtered';
  return { message: `is a conditional reference, but ${why}; stored resources are not searched. ${advice}`, refuses };
}

function settle(site: Site, around: Surroundings, catalog: Catalog): Verdict | undefined {
  const resolution = around.targets.resolve(site.reference, around.entry);
  switch (resolution.kind) {
    case 'entry':
      return ofEntry(site, resolution, around, catalog);
    case 'failed-search':
      return ofFailedSearch(site, resolution, around);
    case 'no-entry':
      return { message: 'is a urn: that is the fullUrl of no entry in the same transaction.', refuses: 'if-filtered' };
    case 'ambiguous': {
      const entries = resolution.targets.slice(0, 5).map(({ index }) => `entry ${index}`);
      const message = `could mean ${entries.join(', ')} or a stored resource. Give each entry a fullUrl of its own, and refer to it by all of that.`;
      return { message, refuses: 'always' };
    }
    case 'outside':
      return (
        resolution.lookalike && {
          message: `does not name entry ${resolution.lookalike.index}, which has the same id but another fullUrl. To mean that entry, refer to its fullUrl.`,
          refuses: 'never',
        }
      );
  }
}

/** Changes the resource in place, and only where a reference as written would not lead to the entry that it names. */
export function* resolvingReferences(resource: JsonObject, around: Surroundings, catalog: Catalog): Steps<Doubt[]> {
  const doubts: Doubt[] = [];
  const sites: Site[] = [];
  collectSites(sites, resource, String(resource.resourceType));
  for (const site of sites) {
    const { reference, element } = site;
    const verdict = settle(site, around, catalog);
    if (verdict) doubts.push({ reference, element, ...verdict, message: `${element} ${verdict.message}` });
    yield;
  }
  return doubts;
}

/** For a resource that comes in no Bundle. It is left as it is. */
export function doubtsAbout(resource: JsonObject, catalog: Catalog): Doubt[] {
  return atOnce(
    resolvingReferences(resource, { kind: 'alone', targets: new BundleTargets([], catalog.bases) }, catalog),
  );
}
