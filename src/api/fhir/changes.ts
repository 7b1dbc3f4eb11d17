// The writes that a publisher can ask for, alone or as entries of a Bundle.
import { randomUUID } from 'node:crypto';
import type { Principal } from '../../access/principal.js';
import { watches } from '../../config/settings.js';
import type { Draft, Intent, Outcome } from '../../alerts/draft.js';
import { auditDetail, type Committed } from '../../alerts/admit-changes.js';
import { conflict, gone, notFound, quoted, unreadable } from '../../fhir/outcome.js';
import { ID_RULE, isId, type Ref } from '../../fhir/reference.js';
import { accepted } from '../../maia/accept.js';
import type { StoredResource } from '../../store/resources/resources.js';
import type { Catalog } from '../../topics/catalog.js';
import type { Uses } from '../services.js';
import { expectResource } from './incoming.js';
import { provisionalRef } from './refused-writes.js';

const AUDITED_AS: Partial<Record<Outcome, string>> = { created: 'create', updated: 'update', deleted: 'delete' };

export interface Write extends Intent {
  action: 'write' | 'delete' | 'accept';
}

export function servedType({ servedTypes }: Catalog, type: string): string {
  if (!servedTypes.includes(type))
    throw notFound(`The type ${quoted(type)} is not served. Served: ${servedTypes.join(', ')}.`);
  return type;
}

export function refOf(catalog: Catalog, type: string, id: string): Ref {
  servedType(catalog, type);
  if (!isId(id)) throw unreadable(`The id is not valid. ${ID_RULE}`);
  return `${type}/${id}`;
}

export function liveText({ ref, state, text }: StoredResource): string {
  if (state === 'deleted') throw gone(`${ref} has been deleted.`);
  if (state === 'stub') throw gone(`${ref} has passed its retention; publish it again.`);
  if (text === undefined) throw notFound(`${ref} is not known.`);
  return text;
}

/** Without an id, a create. */
export function writing(
  catalog: Catalog,
  type: string,
  id: string | undefined,
  body: unknown,
  ifMatch?: string,
): Write {
  const ref = refOf(catalog, type, id ?? randomUUID());
  const resource = expectResource(body, type, id);
  const refusedAs = id === undefined ? (): Ref => provisionalRef(type, resource) : undefined;
  return { action: 'write', ref, ifMatch, refusedAs, next: () => resource };
}

export function deleting(ref: Ref, ifMatch: string | undefined): Write {
  return { action: 'delete', ref, ifMatch, next: () => undefined };
}

export function accepting(
  { settings, catalog }: Uses<'settings' | 'catalog'>,
  tenant: string,
  id: string,
  ifMatch: string | undefined,
): Write {
  if (watches(settings, tenant)) {
    throw conflict('This tenant follows a FHIR server, which is the truth; accept the evaluation there.');
  }
  return {
    action: 'accept',
    ref: refOf(catalog, 'RiskAssessment', id),
    ifMatch,
    next: (stored) => accepted(liveText(stored)),
  };
}

/** Commits the changes together, and notes who made them. */
export async function applyChanges(
  { intake, audit, catalog }: Uses<'intake' | 'audit' | 'catalog'>,
  principal: Principal,
  changes: Write[],
): Promise<Committed[]> {
  const ofTopic = changes.find(({ ref }) => catalog.servedAs(ref));
  if (ofTopic) throw conflict(`${ofTopic.ref} is a topic, which only its file can change.`);
  const drafts = await intake.takeChanges(principal.tenant, changes, { by: principal.name });
  drafts.forEach((draft, index) => {
    const action = changes[index]?.action === 'accept' ? 'accept' : AUDITED_AS[draft.outcome];
    if (action !== undefined) audit.action(principal, action, draft.after.ref, auditDetail(draft));
  });
  return drafts;
}

export function statusOf({ outcome, after }: Draft): 200 | 201 | 204 {
  if (after.text === undefined) return 204;
  return outcome === 'created' ? 201 : 200;
}
