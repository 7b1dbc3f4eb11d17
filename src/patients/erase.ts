// Erases a patient. What leads to the rest goes last, so an erasure that broke off is completed by asking again.
import type { Intake } from '../alerts/intake.js';
import { firstAndMore } from '../fhir/listing.js';
import { tryLater } from '../fhir/outcome.js';
import { type Ref, typeOf } from '../fhir/reference.js';
import type { Holdings } from '../store/alerts/about.js';
import type { Wanted } from '../store/alerts/terms.js';
import { WatchedVersions } from './erase-watched.js';
import { type Identified, identify, isPatient, type PatientParts } from './identify.js';
import { namesAnyPatient, referredToBy, Shelf } from './shelf.js';
import { reviewSubscriptions } from './subscribers.js';

/** Each pass takes what was written during the one before. */
const MAX_PASSES = 10;

const SHARED_LISTED = 20;

const STILL_PUBLISHED =
  'Something keeps publishing about this patient, so the erasure is not complete. Stop that, and try again.';

const NOTHING_FOUND =
  'Nothing is held under this name. Unless it has been erased before, check the system, and whether it is an id or a number.';

type EraseParts = PatientParts & { intake: Intake };

export interface Erased {
  /** Stubs included. */
  resources: number;
  events: number;
  /** Alerts that the watcher or the relay held back, and versions of a catch-up. */
  held: number;
  refused: number;
}

export interface ErasureReport {
  /** For each event that stays for now, the subscriptions that it is owed to. */
  owed: string[][];
  /** The subscriptions whose filters still name the patient. */
  filtering: string[];
  warnings: string[];
}

class Erasure {
  readonly owed: string[][] = [];
  /** The resources that went whole, although they may be another patient's too. */
  readonly shared = new Set<Ref>();
  /** The alerts that have been dealt with and may stay in the index: those that are owed, and holds of others' records. */
  private readonly handled = new Set<string>();
  private readonly watched: WatchedVersions;

  constructor(
    private readonly parts: EraseParts,
    private readonly tenant: string,
    private readonly identified: Identified,
    private readonly idOnly: string[],
    private readonly erased: Erased,
  ) {
    this.watched = new WatchedVersions(parts, tenant, identified.person);
  }

  /** Returns whether it found anything. */
  async pass(holdings: Holdings): Promise<boolean> {
    const { erasures } = this.parts.store;
    const { person, strangers } = this.identified;
    const resources = holdings.resources.filter((ref) => !strangers.includes(ref));
    const alerts = holdings.alerts.filter(({ id }) => !this.handled.has(id));

    const inBacklog = await this.watched.eraseBacklog();
    this.erased.held += inBacklog;
    const shelf = new Shelf(this.parts.store, this.tenant, holdings);
    await this.eraseAttachments(shelf, await this.readThrough(shelf));
    const others = resources.filter((ref) => !isPatient(ref));
    this.erased.resources += await erasures.resources(this.tenant, others, person.starts);
    const otherAlerts = alerts.filter(({ ref }) => !isPatient(ref));
    await this.eraseAlerts(otherAlerts);
    // Only the Patient leads from an id to the numbers, so it waits for a pass that finds nothing else.
    if (inBacklog + others.length + otherAlerts.length > 0) return true;

    await this.eraseAlerts(alerts);
    this.erased.resources += await erasures.resources(this.tenant, resources.filter(isPatient), person.starts);
    return resources.length + alerts.length > 0;
  }

  private async eraseAlerts(alerts: Holdings['alerts']): Promise<void> {
    const ids: string[] = [];
    for (const { id, ref, waitsAs } of alerts) {
      const outcome = waitsAs === 'watched' ? await this.watched.eraseHold(ref) : 'event';
      if (outcome === 'event') ids.push(id);
      if (outcome === 'erased') this.erased.held += 1;
      // An alert that has left the waiting room meanwhile keeps its id, and the next pass must find its event.
      if (outcome === 'event' || outcome === 'not-theirs') this.handled.add(id);
    }
    const { events, held, refused, owed } = await this.parts.store.erasures.alerts(this.tenant, ids, this.idOnly);
    this.erased.refused += refused;
    this.erased.events += events;
    this.erased.held += held;
    for (const subscriptions of owed) this.owed.push(subscriptions);
  }

  /** Notes which of their resources are shared, and returns the Binaries that any of them points to. */
  private async readThrough(shelf: Shelf): Promise<Set<Ref>> {
    const { person } = this.identified;
    const binaries = new Set<Ref>();
    for await (const { ref, data } of shelf.read(shelf.refs)) {
      if (!person.isSubjectOf(ref, data)) continue;
      if (!isPatient(ref) && person.isAnotherNamedIn(data)) this.shared.add(ref);
      for (const target of referredToBy(data, this.parts.catalog.bases))
        if (typeOf(target) === 'Binary') binaries.add(target);
    }
    return binaries;
  }

  /** A Binary seldom says whose it is. One that names nobody belongs to the resource that points to it. */
  private async eraseAttachments(shelf: Shelf, binaries: Set<Ref>): Promise<void> {
    const { store, catalog } = this.parts;
    const { person } = this.identified;
    if (!catalog.servedTypes.includes('Binary')) return;
    for await (const binary of shelf.read([...binaries])) if (namesAnyPatient(binary)) binaries.delete(binary.ref);

    const starts = person.termsOf([...binaries].map((value) => ({ kind: 'resource', value, scope: '' })));
    const { alerts } = await store.about.holdings(this.tenant, starts);
    this.erased.resources += await store.erasures.resources(this.tenant, [...binaries]);
    await this.eraseAlerts(alerts.filter(({ id }) => !this.handled.has(id)));
  }
}

function heldWarnings({ held }: Erased): string[] {
  return held > 0 ? [`Alerts or versions that were held back have been erased, and will reach nobody: ${held}.`] : [];
}

function sharedWarnings(refs: Ref[]): string[] {
  if (refs.length === 0) return [];
  return [
    `These went whole, although they also name a patient by another id or number: ${firstAndMore(refs, SHARED_LISTED)}.`,
  ];
}

/** It counts in `erased`, so that the caller also knows what went before a failure. */
export async function erasePatient(
  parts: EraseParts,
  tenant: string,
  asked: Wanted,
  erased: Erased,
): Promise<ErasureReport> {
  const { about, erasures } = parts.store;
  const identified = await identify(parts, tenant, asked);
  const { person } = identified;
  const { filtering, idOnly } = await reviewSubscriptions(parts, tenant, person);
  const erasure = new Erasure(parts, tenant, identified, idOnly, erased);

  let passes = 0;
  let { holdings } = identified;
  while (passes < MAX_PASSES && (await erasure.pass(holdings))) {
    holdings = await about.holdings(tenant, person.starts);
    passes += 1;
  }
  // Also if nothing was found: the file may still have what a DELETE or retention has removed.
  await erasures.askForRewrite(tenant);
  if (passes === MAX_PASSES) throw tryLater(503, [STILL_PUBLISHED, ...heldWarnings(erased)].join(' '));
  const warnings = [
    ...identified.warnings,
    ...sharedWarnings([...erasure.shared]),
    ...heldWarnings(erased),
    ...(passes === 0 ? [NOTHING_FOUND] : []),
  ];
  return { owed: erasure.owed, filtering, warnings };
}
