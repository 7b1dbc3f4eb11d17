// Translates SMART's system scopes into the broker's roles.
import { type JsonObject, objectOf, textOf } from '../fhir/json.js';
import type { Role } from './principal.js';

/** SMART 1's permissions in SMART 2's letters. */
const V1_PERMISSIONS = new Map([
  ['read', 'rs'],
  ['write', 'cud'],
  ['*', 'cruds'],
]);

/** Where a provider allows no slash or star in a name, people write a dot or hyphen for the one and `all` for the other. */
const SYSTEM_SCOPE = /^system[/.-](\w+|\*)\.(read|write|\*|c?r?u?d?s?)$/;

function grantsIn(...claims: unknown[]): string[] {
  return claims
    .flat()
    .flatMap((value) => textOf(value)?.split(/\s+/) ?? [])
    .flatMap((grant) => (grant.includes('?') ? grant : grant.split(',')))
    .filter((grant) => grant !== '');
}

export function scopesOf({ scope, scp }: JsonObject): string[] {
  return grantsIn(scope, scp);
}

/** The roles that the provider has given the subject. Of Keycloak's for each client, only those for the broker count. */
export function assignedRolesOf(claims: JsonObject, audience: string): string[] {
  const { roles, role, realm_access: realm, resource_access: clients } = claims;
  return grantsIn(roles, role, objectOf(realm).roles, objectOf(objectOf(clients)[audience]).roles);
}

/**
 * The roles that SMART system scopes amount to. A scope narrowed by a query grants nothing, since the broker could not
 * hold it to that. Operating must be asked for by name: a wildcard meant for reading should not pause deliveries.
 */
export function rolesOfScopes(scopes: string[]): Role[] {
  const granted = new Map<string, string>();
  for (const scope of scopes) {
    const [, type, permissions = ''] = SYSTEM_SCOPE.exec(scope.replaceAll(/\ball\b/g, '*')) ?? [];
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
