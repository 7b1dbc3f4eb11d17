// Translates SMART's system scopes into the broker's roles.
import type { Role } from './principal.js';

/** SMART 1's permissions in SMART 2's letters. */
const V1_PERMISSIONS = new Map([
  ['read', 'rs'],
  ['write', 'cud'],
  ['*', 'cruds'],
]);

/**
 * The roles that SMART system scopes amount to. A scope narrowed by a query grants nothing, since the broker could not
 * hold it to that. Operating must be asked for by name: a wildcard meant for reading should not pause deliveries.
 */
export function rolesOfScopes(scopes: string[]): Role[] {
  const granted = new Map<string, string>();
  for (const scope of scopes) {
    const [, type, permissions = ''] = /^system\/(\w+|\*)\.(read|write|\*|c?r?u?d?s?)$/.exec(scope) ?? [];
    if (type !== undefined)
      granted.set(type, (granted.get(type) ?? '') + (V1_PERMISSIONS.get(permissions) ?? permissions));
  }
  const mayWrite = (type: string): boolean => /[cu]/.test((granted.get(type) ?? '') + (granted.get('*') ?? ''));
  const roles: Role[] = [];
  if (mayWrite('Subscription')) roles.push('subscriber');
  if (mayWrite('RiskAssessment')) roles.push('publisher');
  if (granted.get('AuditEvent')?.includes('r')) roles.push('operator');
  return roles;
}
